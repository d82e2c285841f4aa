"""Brings the policies of each couple together, and finds the covariances between them."""
