"""Reads schedules from a file of values by year."""

from twolives.basis.published.choices import Choices
from twolives.basis.published.headings import open_grid


def read_schedules(data: bytes, choices: Choices) -> dict[str, list[float]]:
    """Return the values of each column from year 1 on, by heading. A file with one such column has the heading ""."""
    grid = open_grid(data, choices, len)
    rows = range(1, len([row for row in grid.rows if any(row)]))
    headings = grid.rows[0][1:] if len(grid.rows[0]) > 2 else [""]
    return dict(zip(headings, grid.numbers(rows, range(1, len(headings) + 1)), strict=True))
