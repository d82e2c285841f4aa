"""Defines what a run hands to each batch, and what it gets back."""

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from twolives.basis.basis import Basis
from twolives.io.reading.faults import no_rejects
from twolives.portfolio.keys import KeyType
from twolives.portfolio.layout import Reading
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.couples.linked import Linked
from twolives.valuation.output import Output
from twolives.valuation.payments.cells import PaymentNeeds
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.risk.design import Design, Lot
from twolives.valuation.risk.systematic import RiskChanges, Sample
from twolives.valuation.running.kept import Kept
from twolives.valuation.running.survey import SharedCouples
from twolives.valuation.workers.hashing import Hashes
from twolives.valuation.workers.sums import Sums


@dataclass(frozen=True)
class Plan:
    """All that is the same for every batch of a run."""

    basis: Basis
    layout: PortfolioLayout
    pricers: list[Pricer]
    """The pricer of the base, and then that of each scenario."""
    id_type: KeyType
    couple_type: KeyType | None
    by: Mapping[str, KeyType | None]
    """Each grouping column's type, or None for a column of ours that is grouped by its meaning."""
    shared: SharedCouples
    one_process: bool
    """Whether all batches are valued in this process, and so by the same version of each library."""
    outputs: Sequence[Output] = ()
    levels: Sequence[float] = ()
    """The levels of the risk's quantiles, beside the usual ones."""
    design: Design | None = None
    """The nodes and the sample for `[uncertainty]`, or None where mortality is certain."""
    excluded: pl.DataFrame = field(default_factory=no_rejects)
    """The rows that an earlier pass found to be bad, in order."""
    valuing: bool = True
    """False for a run that only checks the rows."""
    extract: Callable[..., Any] | None = None
    """A bridge sets this, to get each batch's checked cells in place of a valuation.

    It is called with the partition's plan, the batch, its first row, its values, its faults and its groups.
    """

    @functools.cached_property
    def needs(self) -> PaymentNeeds | None:
        """What the outputs together must know of the expected payments, or None if none reads them."""
        return PaymentNeeds.of_all(output.needs() for output in self.outputs)


@dataclass(frozen=True)
class PartitionPlan:
    """What a batch must know of the partition of the input that it comes from."""

    name: str
    reading: Reading
    """Which of its columns are ours, and how their text is read."""
    by: Mapping[str, str | None]
    """Its own name for each grouping column, or None if it lacks one."""
    kept: Mapping[str, Kept]


@dataclass
class BatchResult:
    """All that one batch gives back to its run."""

    rows: int
    rejects: pl.DataFrame
    warnings: dict[str, tuple[int, int]]
    """For each warning, how many rows it is about, and the first of them."""
    id_hashes: Hashes | None = None
    """The hashes of the policies' ids, by which repeated ones are found."""
    linked: Linked | None = None
    """The rows that wait for the last pass, since their couples may have other rows."""
    further_policies: int = 0
    """How many rows were finished as a further policy of a couple."""
    results: Any = None
    """The table of results, or what a `Shipper` made of it."""
    counts: Counter[str] = field(default_factory=Counter)
    sums: list[tuple[str, Sums]] = field(default_factory=list)
    """The "totals" under each basis, and the outputs' sums, by name."""
    blanks: Counter[tuple[str, str]] = field(default_factory=Counter)
    """The counts of empty and filled cells, from `count_blanks`."""
    tables: set[tuple[str, int]] = field(default_factory=set)
    """The section and the position of each of the basis's tables that a row names."""
    largest: list[float] = field(default_factory=list)
    """The largest loss variances among its finished couples."""
    changes: RiskChanges | None = None
    """Under `[uncertainty]`, how its figures move with mortality. A large book's `lot` and `sample` complete that."""
    lot: Lot | None = None
    sample: Sample | None = None
