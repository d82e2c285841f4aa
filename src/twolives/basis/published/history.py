"""Reads the monthly levels of a price index."""

from twolives.basis.published.choices import Choices
from twolives.basis.published.headings import open_grid


def read_history(data: bytes, choices: Choices) -> dict[str, float]:
    """Return an index's levels by month, with the months written as in "2026-10"."""
    grid = open_grid(data, choices, len)
    rows = range(1, len([row for row in grid.rows if any(row)]))
    (levels,) = grid.numbers(rows, [1])
    return {grid.cell(row, 0): level for row, level in zip(rows, levels, strict=True)}
