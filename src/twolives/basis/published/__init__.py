"""Reads mortality tables, improvement scales and spot curves in the layouts that their publishers give them.

Start at `tables.py` for tables and scales, at `spot.py` for one curve, and at `many_curves.py` for a file of many.
A file that could be read in two ways is refused, or read with a warning. Either message says which key of the basis
settles the matter; `choices.py` lists those keys.
"""
