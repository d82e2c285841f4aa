"""The arrays in which Python hands a batch to the kernels, and gets its results back. Nothing here needs Numba."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twolives.arrays import Flags, Floats, Integers
from twolives.kernels.declaring import Record
from twolives.kernels.records import Copula, Curve, Interest, Lives, Markov, SemiMarkov, Tables
from twolives.kernels.schedule.terms import TermMatrix

Model = Markov | SemiMarkov | Copula


class Figure(IntEnum):
    """What the kernels give for one policy. The four variances are in the order of the legs."""

    BENEFIT_PV = 0
    PREMIUM_ANNUITY = 1
    EXPENSE_PV = 2
    NET_PREMIUM = 3
    GROSS_PREMIUM = 4
    CHARGED = 5
    BENEFIT_VARIANCE = 6
    PREMIUM_ANNUITY_VARIANCE = 7
    EXPENSE_VARIANCE = 8
    COMMISSION_VARIANCE = 9
    COVARIANCE = 10
    LOSS_VARIANCE = 11


FIGURES = len(Figure)
SUM_VARIANCES = 4
"""A sum of policies has the variance of its benefits, that of its premiums, their covariance, and its loss's
variance."""
NEEDS_FIGURES, NEEDS_COMPARISON = 1, 2
"""The bits that say what a row still lacks."""


class Variant(Record):
    """One set of assumptions: the base, a scenario, or the tariff. Its first fields are positions in `Assumptions`."""

    model: int
    """Variants have the same model exactly if they have the same lives and curves too."""
    lives: int
    first_curve: int
    first_interest: int
    end_interest: int
    first_table: int
    position: int
    """Where its results go. The variant at position 0 prices the policies, and the others charge its premiums."""
    legs: int
    """Only so many of the legs are wanted."""
    variances: bool


class Assumptions(NamedTuple):
    """The records of all variants, end to end. What variants have in common is there only once."""

    variants: Sequence[Variant]
    models: Sequence[Model]
    lives: Sequence[Sequence[Lives]]
    """By set of lives, and then by row."""
    curves: Sequence[Curve]
    interest: Sequence[Interest]
    tables: Sequence[Tables]


class Batch(NamedTuple):
    """The policies, and the `Tasks` that they are valued in."""

    terms: TermMatrix
    premiums: Floats
    """By row. A NaN is replaced by the premium that is charged, once the row is priced."""
    leg_scales: Floats
    """By variant, leg and row: what a leg is multiplied by in a sum of policies. It is empty if all are 1."""
    cells: Integers
    """By row: where its cash flows are added up."""
    due_by: Floats
    """By row: the time, in months since issue, up to which the payments that fall due are wanted."""
    starts: Integers
    """By task: the first row of its bundle, and that of its second bundle."""
    sizes: Integers
    """By task: how many rows each of the two has."""
    rows_left: NDArray[np.uint8]
    """By variant and row: `NEEDS_FIGURES` and `NEEDS_COMPARISON`. The kernels clear what they find accurately."""
    sums_left: Flags
    """By variant and task: whether the covariances between its policies are still wanted."""


class Results(NamedTuple):
    """What the kernels fill in. What isn't wanted is empty. All but the first two are for the variant at position 0."""

    figures: Floats
    """By variant, `Figure` and row. The kernels fill them in by variant, row and `Figure`, which is quicker.

    After the variances comes the mean of each benefit, if the policies have several.
    """
    covariances: Floats
    """By variant, each of the `SUM_VARIANCES`, and task: the sum over every two of its policies, each two once."""
    comparison: Floats
    """By how much the benefit's mean changes with independent lives, at its least and at its greatest; and by row."""
    flows: Floats
    """The expected payments, by account, cell, plane and month."""
    itemised: Floats
    """The expected benefits once more, by benefit, cell, timing and month."""
    surrenders: Floats
    """The expected surrender values once more, by cell, timing and month."""
    in_force: Floats
    """The expected number of policies, by cell, one plane, and month."""
    months: Integers
    """One number: how many months of the last four are filled."""
    legs: Floats
    """By row, leg and column: its covariance with each leg, and then its mean."""
    due: Floats
    """What falls due by `due_by`: as it is paid and then discounted, by account, and by row."""
    states: Floats
    """By row; on its monthly dates and then on whole months; by state; and by date."""


class Options(NamedTuple):
    """How one call values its tasks."""

    pairs: bool
    careful: bool
    """Whether a solver that has a slower and more accurate way should take it."""
    discounted: bool
    """Whether the cash flows are present values."""
    stop: Flags
    """One flag. The kernels give up within one block's time when it is set."""
