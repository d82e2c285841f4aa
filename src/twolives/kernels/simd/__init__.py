"""Vectors of eight years, elementary functions on them, and quadratics within a piece."""
