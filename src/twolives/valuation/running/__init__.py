"""Takes a whole book through its passes, to a summary. `passes` has their order."""
