"""A basis in words, figures and charts, for people to check."""
