"""The cells that `[input] missing` declares to be empty, such as 1900-01-01 for no date."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.io.reading import cells
from twolives.io.reading.cells import Column


def _spellings(value: Any) -> set[str]:
    text = str(value).strip().lower()
    return {text, text.removesuffix(".0")}


def blanked(array: pa.Array, missing: Sequence[Any], column: Column) -> pa.Array:
    """The array with nulls in the cells that are spelled as one of `missing`, letter case aside."""
    stored_as_number = pa.types.is_floating(array.type) or pa.types.is_integer(array.type)
    if not missing or pa.types.is_nested(array.type) or array.null_count == len(array):
        return array
    values = cells.series(array)
    if stored_as_number and column.kind == "number":  # the rest are found by their value, once they are read
        is_nan = pa.types.is_floating(array.type) and any("nan" in _spellings(each) for each in missing)
        return values.fill_nan(None).to_arrow() if is_nan else array
    if values.dtype.is_temporal():
        return array
    text = values.cast(pl.String).str.strip_chars().str.to_lowercase()
    if not cells.is_text(array.type):
        text = text.str.replace(r"\.0+$", "")
    found = text.is_in(sorted(set().union(*map(_spellings, missing)))).fill_null(False)
    if not found.any():
        return array
    if cells.is_text(array.type):
        return values.set(found, None).to_arrow()
    return array.take(pa.array(np.arange(len(array)), mask=found.to_numpy()))
