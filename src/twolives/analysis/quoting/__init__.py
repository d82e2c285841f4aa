"""Gives `quote`: the amount that a premium buys, or the premium for an amount, with a margin and a loading for risk.

`equation.py` has the mathematics, `grid.py` the repeating of rows, and `quotes.py` takes a portfolio through both.
"""
