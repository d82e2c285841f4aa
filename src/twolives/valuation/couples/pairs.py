"""Lists the pairs within couples, and refuses more pairs of groups than a summary can hold.

The summary has a covariance for each two groups that share a couple, so a couple in n groups gives n(n − 1)/2 of them.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from twolives.arrays import Integers
from twolives.errors import UsageError

MOST_PAIRS = 1_500_000
"""The summary may have so many covariances between groups, beside those that grow in step with the book."""
PAIRS_PER_POLICY = 10
_FEW_GROUPS = 2 * PAIRS_PER_POLICY + 1
"""A couple in up to so many groups gives at most `PAIRS_PER_POLICY` pairs for each of its policies."""
_PAIRS_AT_ONCE = 200_000
_ADVICE = "give --by a column with fewer values, or check that couple_id is the same only for the same two lives"


def pairs_within(couple: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Given the couple of each item, in order, yield the positions of every two of one couple, in bounded lots."""
    first = np.searchsorted(couple, couple)
    earlier_ones = np.arange(len(first)) - first
    lots = np.cumsum(earlier_ones) // _PAIRS_AT_ONCE
    for items in np.split(np.arange(len(first)), np.flatnonzero(np.diff(lots)) + 1):
        later = np.repeat(items, earlier_ones[items])
        if len(later):
            yield first[later] + np.arange(len(later)) - np.searchsorted(later, later), later


def refuse_wide_couples(couple: Integers, group: Integers, ids: pl.Series) -> None:
    """Refuse couples that each lie in many groups, if they link too many pairs of those. All three are by row."""
    groups = int(group.max()) + 1
    if groups * (groups - 1) // 2 <= MOST_PAIRS:
        return
    owner, member = np.divmod(np.unique(couple * groups + group), groups)
    widths = np.bincount(owner)
    wide = widths[owner] > _FEW_GROUPS
    owner, member, linked = owner[wide], member[wide], pl.Series(dtype=pl.Int64)
    for earlier, later in pairs_within(owner):
        linked = linked.append(pl.Series(member[earlier] * groups + member[later])).unique()
        if len(linked) > MOST_PAIRS:
            widest = ids[int(np.searchsorted(couple, widths.argmax()))]
            raise UsageError(
                f"the rows of couple {widest!r} lie in {widths.max():,} groups, and the summary would list "
                f"the covariances of more than {MOST_PAIRS:,} pairs of groups, which is the limit: {_ADVICE}"
            )


def refuse_many_pairs(pairs: int, policies: int) -> None:
    """Refuse a whole book whose couples link too many pairs of groups, before the summary lists them."""
    if pairs > (most := MOST_PAIRS + PAIRS_PER_POLICY * policies):
        raise UsageError(
            f"the summary would list the covariances of {pairs:,} pairs of groups that share a couple, "
            f"and the limit for {policies:,} policies is {most:,}: {_ADVICE}"
        )
