"""The *tasks* in which a batch is valued, and the order that puts like ones side by side.

A *bundle* is some adjacent rows that have the same lives and the same monthly dates; mostly it is one row. A *pair* is
two bundles on the same lives, of which only the covariance is wanted.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twolives.arrays import Flags, Integers
from twolives.kernels.policies import Policies
from twolives.kernels.schedule.terms import likeness, years_of_cover

_LAST_AGE = 115
"""About where a life's horizon lies. It only serves the order."""
_MOST_YEARS = 127
_LENGTHS = (_MOST_YEARS + 1) ** 2
"""`_length` is below this."""
_POSITION_BITS = 32


@dataclass(frozen=True)
class Tasks:
    """Some bundles, or some pairs. Both arrays are by task, and then by its first and its second bundle."""

    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]
    pairs: bool = False

    @classmethod
    def of_bundles(cls, starts: Integers, sizes: Integers | int) -> Self:
        """Make bundles that start at these rows."""
        own_starts, own_sizes = np.zeros((2, len(starts), 2), np.int64)
        own_starts[:, 0] = starts
        own_sizes[:, 0] = sizes
        return cls(own_starts, own_sizes)

    @classmethod
    def of_rows(cls, rows: int) -> Self:
        """Make a bundle of each of so many rows."""
        return cls.of_bundles(np.arange(rows), 1)

    def paired(self, first: Integers, second: Integers) -> Self:
        """Make pairs of the bundles at these positions. The first's monthly dates must not be the later."""
        both = np.column_stack([first, second])
        return type(self)(self.starts[both, 0], self.sizes[both, 0], pairs=True)

    def __len__(self) -> int:
        return len(self.starts)

    def any_row(self, flags: Flags) -> Flags:
        """Tell for each task whether any of its rows is flagged."""
        if not self.pairs and len(self) == len(flags):
            return flags
        flagged_before = np.append(0, np.cumsum(flags))
        found = flagged_before[self.starts + self.sizes] > flagged_before[self.starts]
        either: Flags = found[:, 0] | found[:, 1]
        return either

    def order(self, policies: Policies) -> NDArray[np.int64]:
        """Return the tasks' positions by size, kind and length, since eight tasks take as long as the longest."""
        kind, length = likeness(policies).astype(np.int64), _length(policies)
        if not self.pairs and len(self) == len(policies):
            keys = kind * _LENGTHS + length
            # Sorting numbers that end in their own positions is several times as quick as a stable `argsort`.
            return np.sort((keys << _POSITION_BITS) + np.arange(len(self))) & ((1 << _POSITION_BITS) - 1)
        first = self.starts[:, 0]
        last = self.starts[:, int(self.pairs)] + self.sizes[:, int(self.pairs)] - 1
        size = self.sizes[:, 0] + self.sizes[:, 1]
        return np.lexsort((np.maximum(length[first], length[last]), kind[last], kind[first], size))


def _length(policies: Policies) -> Integers:
    """Return a number that sorts policies by the years until their last death, and then by those until the first."""
    x, y = policies.age.T
    cover = years_of_cover(policies)
    longer = np.fmin(np.fmin(_LAST_AGE - np.fmin(x, y), cover), _MOST_YEARS).clip(0).astype(np.int16)
    shorter = np.fmin(np.fmin(_LAST_AGE - np.fmax(x, y), cover), _MOST_YEARS).clip(0).astype(np.int16)
    return longer * (_MOST_YEARS + 1) + shorter
