"""Lays out tables, charts and HTML pages. It depends on none of the packages that deal with insurance."""
