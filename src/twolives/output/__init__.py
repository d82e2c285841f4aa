"""Files that runs write and compare: results, summaries, plots and the report."""
