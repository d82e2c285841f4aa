"""Holds the assumptions of a valuation as frozen objects, reads them from files, and puts them into words."""
