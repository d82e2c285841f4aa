"""Policies are checked as columns, which NumPy is quick on, and valued as records, which the kernels are."""

from typing import Any, TypeAlias

import numpy as np

from twolives.kernels.records import POLICY
from twolives.kernels.run import Records

Policies: TypeAlias = dict[str, Any] | Records
"""Either form: both are indexed by the names of POLICY's fields."""
_CACHED_ROWS = 3000


def empty_columns(rows: int) -> dict[str, Any]:
    """Room for the fields that have a value for each life. The others are 0 until they are replaced."""
    return {name: np.zeros((2, rows), POLICY[name].base).T if POLICY[name].shape else 0 for name in POLICY.names or ()}


def pack(columns: dict[str, Any]) -> Records:
    records = np.empty(len(columns["age"]), POLICY)
    pairs = [(records[name], values) for name, values in columns.items() if values.ndim == 1]
    pairs += [(records[name][:, i], v[:, i]) for name, v in columns.items() if v.ndim == 2 for i in (0, 1)]
    with np.errstate(invalid="ignore"):  # a bad row may hold anything
        for start in range(0, len(records), _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            for field, values in pairs:
                field[rows] = values[rows]
    return records


def take(records: Records, rows: Any) -> Records:
    """`records[rows]`, copied whole rather than field by field, which is many times faster."""
    rows = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
    taken: Records = records.view(np.uint8).reshape(-1, records.itemsize).take(rows, axis=0).view(records.dtype)[:, 0]
    return taken
