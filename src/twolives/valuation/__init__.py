"""Values a whole portfolio, from a request to its results and totals. `job` is where a run starts."""
