"""Writes files safely, so that they appear whole or not at all."""
