"""Brings together the policies of each couple, for their covariances."""
