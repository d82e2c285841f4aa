"""Compiled arithmetic: records in, arrays out. `records` and `run` are the only modules to import from outside."""
