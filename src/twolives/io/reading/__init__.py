"""Text, numbers, dates and workbooks as people save them. Knows nothing of insurance."""
