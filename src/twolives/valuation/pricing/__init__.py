"""Values one batch of policies under a basis and its scenarios, and names the figures that come of it."""
