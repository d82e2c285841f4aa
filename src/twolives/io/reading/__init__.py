"""Reads text, numbers, dates and workbooks as people save them. It knows nothing of insurance."""
