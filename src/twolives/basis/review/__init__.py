"""Puts a basis into words, figures and charts, for people to check."""
