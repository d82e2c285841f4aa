"""Turns each id into 64 well-mixed bits, by which repeated ids are found without keeping them."""

from typing import TypeAlias

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from twolives.io.reading.text import text_bytes

Hashes: TypeAlias = NDArray[np.uint64]
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
"""At position n, the mask that keeps the first n bytes of a word of eight."""


def _mixed(bits: Hashes) -> Hashes:
    """Scramble some words, so that their leading bits depend on all of their bits. No two words come out alike."""
    bits = bits * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0xD6E8FEB86659FD93)
    return bits


def _of_text(ids: pl.Series) -> Hashes:
    """Hash ids that are text: start from each one's length, and mix in its bytes eight at a time."""
    content, bounds = text_bytes(ids.fill_null("").rechunk().to_arrow().cast(pa.large_string()))
    padded = np.append(content, np.zeros(8, np.uint8))
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))  # the eight bytes from each position on
    start, left = bounds[:-1], np.diff(bounds)
    hashes = _mixed(left.astype(np.uint64))
    rows: slice | NDArray[np.intp] = slice(None)  # those that have bytes left
    while len(left):
        bits = _mixed(hashes[rows] ^ (words[start] & _FIRST_BYTES.take(left, mode="clip")))
        hashes[rows] = bits ^ (bits >> np.uint64(29))
        if not (longer := left > 8).all():
            rows = np.flatnonzero(longer) if isinstance(rows, slice) else rows[longer]
            start, left = start[longer], left[longer]
        start, left = start + 8, left - 8
    return hashes


def hashed(ids: pl.Series) -> Hashes:
    """Return hashes that are the same in every process, whatever the versions of its libraries."""
    if ids.dtype.is_float():
        return _mixed((ids.cast(pl.Float64).fill_null(0).to_numpy() + 0.0).view(np.uint64))  # −0 becomes 0
    ids = ids.to_physical()
    if not ids.dtype.is_integer():
        return _of_text(ids.cast(pl.String)) if len(ids) else np.zeros(0, np.uint64)
    return _mixed((ids.fill_null(0) if ids.has_nulls() else ids).to_numpy().astype(np.uint64))


def hashed_here(ids: pl.Series) -> Hashes:
    """Return hashes that can be compared only within this process.

    That is faster on text, since it can use Polars' hash, which changes with its version.
    """
    return hashed(ids) if ids.dtype.is_integer() else ids.hash(1).to_numpy()
