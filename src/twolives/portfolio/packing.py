"""Policies are checked as columns, which NumPy is quick on, and valued as records, which the kernels are."""

from typing import Any, TypeAlias

import numpy as np

from twolives.kernels.records import POLICY
from twolives.kernels.run import Records

Policies: TypeAlias = dict[str, Any] | Records
"""Either form: both are indexed by the names of POLICY's fields."""
_CACHED_ROWS = 3000


def empty_columns(rows: int) -> dict[str, Any]:
    """Every field at 0."""
    return {
        name: np.broadcast_to(POLICY[name].base.type(0), (rows, *POLICY[name].shape)) for name in POLICY.names or ()
    }


def set_life(columns: dict[str, Any], name: str, life: int, values: Any) -> None:
    """Set one life's half of a field. A field that is the same in all rows takes no memory."""
    both = columns[name]
    if not both.flags.writeable:
        lean = np.ndim(values) == 0
        pair = both[:1].copy() if lean else np.array(both, order="F")
        pair[:, life] = values
        columns[name] = np.broadcast_to(pair, both.shape) if lean else pair
    else:
        both[:, life] = values


def pack(columns: dict[str, Any]) -> Records:
    records, constants = np.empty(len(columns["age"]), POLICY), np.zeros(1, POLICY)
    fields = [(records[name], constants[name], each) for name, each in columns.items() if each.ndim == 1]
    for name, each in columns.items():
        fields += [(records[name][:, i], constants[name][:, i], each[:, i]) for i in range(2 * (each.ndim == 2))]
    with np.errstate(invalid="ignore"):  # a bad row may hold anything
        varying = [(field, values) for field, _, values in fields if values.strides != (0,)]
        for _, constant, values in fields:
            constant[:] = values[:1]
        for start in range(0, len(records), _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            _as_bytes(records)[rows] = _as_bytes(constants)
            for field, values in varying:
                field[rows] = values[rows]
    return records


def _as_bytes(records: Records) -> Any:
    return records.view(np.uint8).reshape(-1, records.itemsize)


def take(records: Records, rows: Any) -> Records:
    """`records[rows]`, copied whole rather than field by field, which is many times faster."""
    rows = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
    taken: Records = _as_bytes(records).take(rows, axis=0).view(records.dtype)[:, 0]
    return taken
