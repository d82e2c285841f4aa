"""Values one batch of policies under a basis and its scenarios."""
