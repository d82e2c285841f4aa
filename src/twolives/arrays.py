"""Gives short names to the types of NumPy's arrays."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer]
Flags: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[np.void]


def join_records(arrays: Sequence[Records]) -> Records:
    """Put arrays of one type of record end to end. `np.concatenate` would close the gaps between the fields."""
    return np.concatenate([each.view(np.uint8) for each in arrays]).view(arrays[0].dtype)
