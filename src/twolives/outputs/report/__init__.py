"""Puts a valuation into words and tables, for the terminal and the report."""
