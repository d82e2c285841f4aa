"""Reads and writes the formats of files, frames and pages. Nothing here knows insurance."""
