"""Empties the cells that `[input] missing` declares to be placeholders, such as 1900-01-01 for no date."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.io.reading import cells
from twolives.io.reading.cells import Column


def _spellings(placeholders: Sequence[Any]) -> set[str]:
    """Return the placeholders as text in lower case. One such as 999.0 is also spelled 999."""
    texts = {str(placeholder).strip().lower() for placeholder in placeholders}
    return texts | {text.removesuffix(".0") for text in texts}


def blanked(array: pa.Array, missing: Sequence[Any], column: Column) -> pa.Array:
    """Return the array with nulls in the cells that are spelled as one of `missing`, letter case aside.

    Numbers and dates that are stored as such are left alone, except NaN. They are found by their value, once read.
    """
    if not missing or pa.types.is_nested(array.type) or array.null_count == len(array):
        return array
    values = cells.series(array)
    spellings = _spellings(missing)
    stored_as_number = pa.types.is_floating(array.type) or pa.types.is_integer(array.type)
    if stored_as_number and column.kind == "number":
        if pa.types.is_floating(array.type) and "nan" in spellings:
            return values.fill_nan(None).to_arrow()
        return array
    if values.dtype.is_temporal():
        return array
    text = values.cast(pl.String).str.strip_chars().str.to_lowercase()
    if not cells.is_text(array.type):
        text = text.str.replace(r"\.0+$", "")
    is_placeholder = text.is_in(sorted(spellings)).fill_null(False)
    if not is_placeholder.any():
        return array
    if cells.is_text(array.type):
        return values.set(is_placeholder, None).to_arrow()
    positions = pa.array(np.arange(len(array)), mask=is_placeholder.to_numpy())
    return array.take(positions)  # a null position gives a null cell, and the type stays
