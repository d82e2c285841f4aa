"""The analysis of change: why the reserve moved from one valuation to the next."""
