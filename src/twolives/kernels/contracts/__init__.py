"""What a policy pays, as a function of the times of death. Nothing here knows a model."""
