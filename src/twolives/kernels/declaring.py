"""How the records that the kernels share are declared.

A record is a class that lists its fields, and has no instances of its own. Its `dtype` is that of a NumPy structured
array, and an element of such an array is what a kernel gets. So the class tells a reader and mypy what an argument
holds, and tells Numba how it lies in memory:

    class Reserves(Record):
        by_year: Annotated[Floats, vectors(100)]
        horizon: Vector
        years: int
"""

import mmap
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar, cast, get_origin, get_type_hints

import numpy as np

from twolives.arrays import Floats

LANES = 8
"""How many numbers the processor works on at once. Together they are a *vector*."""
_CACHE_LINE = 8 * LANES
_SCALARS = {float: "f8", int: "i8", bool: "?"}


def vectors(count: int) -> np.dtype[Any]:
    """Describe a field that holds this many vectors, one after another."""
    return np.dtype(("f8", (count * LANES,)))


def floats(*shape: int) -> np.dtype[Any]:
    """Describe a field that holds an array of floats."""
    return np.dtype(("f8", shape))


def integers(*shape: int) -> np.dtype[Any]:
    """Describe a field that holds an array of integers, or of flags: Numba has no arrays of booleans in records."""
    return np.dtype(("i8", shape))


def records(kind: type["Record"], *shape: int) -> np.dtype[Any]:
    """Describe a field that holds an array of other records."""
    return np.dtype((kind.dtype, shape))


Vector: TypeAlias = Annotated[Floats, vectors(1)]
"""A field that holds one number for each lane."""


def _field_type(hint: Any) -> np.dtype[Any]:
    """Return the NumPy type of a field that has this annotation."""
    if get_origin(hint) is Annotated:
        return np.dtype(hint.__metadata__[0])
    if hint in _SCALARS:
        return np.dtype(_SCALARS[hint])
    return np.dtype(hint.dtype)


def _round_up(size: int, multiple: int) -> int:
    """Return the least multiple of a number that is at least `size`."""
    return -(-size // multiple) * multiple


class Record:
    """The base of every record. A field that is whole vectors long starts on a cache line, where it loads fastest."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        fields = {name: _field_type(hint) for name, hint in hints.items() if name not in Record.__annotations__}
        hidden = [name for name in fields if hasattr(np.record, name)]
        if hidden:
            raise TypeError(f"{cls.__name__} can't have the fields {hidden}: NumPy's own would hide them outside Numba")
        offsets = []
        size = 0
        widest = 8
        for kind in fields.values():
            alignment = _CACHE_LINE if kind.itemsize % _CACHE_LINE == 0 else min(kind.base.itemsize, 8)
            offsets.append(_round_up(size, alignment))
            size = offsets[-1] + kind.itemsize
            widest = max(widest, alignment)
        layout = {"names": list(fields), "formats": list(fields.values()), "offsets": offsets}
        cls.dtype = np.dtype(cast(Any, layout | {"itemsize": _round_up(size, widest)}))


R = TypeVar("R", bound=Record)


def allocate(kind: type[R]) -> R:
    """Make one record of zeros. A private mapping starts on a cache line, and takes memory only where it is used."""
    memory = mmap.mmap(-1, kind.dtype.itemsize, access=mmap.ACCESS_COPY)
    return cast(R, np.frombuffer(memory, kind.dtype).view(np.recarray)[0])
