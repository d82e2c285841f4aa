"""Reads a basis file, and the files that it names."""
