"""What a run hands to each batch, and what it gets back."""

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from twolives.basis.basis import Basis
from twolives.io.reading.faults import REJECTS
from twolives.portfolio.columns import PortfolioLayout
from twolives.portfolio.keys import KeyType
from twolives.portfolio.layout import Reading
from twolives.valuation.couples.linked import Linked
from twolives.valuation.output import Output
from twolives.valuation.payments.cells import Needs
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.risk.design import Design, Lot
from twolives.valuation.risk.systematic import Changes, Sample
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
    """The base first, then the scenarios."""
    id_type: KeyType
    couple_type: KeyType | None
    by: Mapping[str, KeyType | None]
    """Each grouping column's type, or None for a column of ours that is grouped by its meaning."""
    shared: SharedCouples
    one_process: bool
    """Whether all batches are valued in this process, and so by the same version of each library."""
    outputs: Sequence[Output] = ()
    levels: Sequence[float] = ()
    """Of the risk, beside the usual ones."""
    design: Design | None = None
    """Set when the risk is to cover uncertain mortality."""
    excluded: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=REJECTS))
    """Rows already known to be bad, in order."""
    valuing: bool = True
    extract: Callable[..., Any] | None = None
    """Gives a batch's results in place of a valuation, from its place, cells, first row, values, faults and groups."""

    @functools.cached_property
    def needs(self) -> Needs | None:
        return Needs.of_all(output.needs() for output in self.outputs)


@dataclass(frozen=True)
class Place:
    """What a batch needs to know of its piece."""

    name: str
    reading: Reading
    by: Mapping[str, str | None]
    kept: Mapping[str, Kept]


@dataclass
class Part:
    rows: int
    rejects: pl.DataFrame
    doubts: dict[str, tuple[int, int]]
    """Each warning's count of rows, and the first of them."""
    id_hashes: Hashes | None = None
    linked: Linked | None = None
    further_policies: int = 0
    """The rows that were finished as a further policy of a couple."""
    results: Any = None
    counts: Counter[str] = field(default_factory=Counter)
    sums: list[tuple[str, Sums]] = field(default_factory=list)
    """Under "totals", those of each basis; and those of the outputs."""
    blanks: Counter[tuple[str, str]] = field(default_factory=Counter)
    tables: set[tuple[str, int]] = field(default_factory=set)
    """These two are as `count_blanks` and `tables_used` give them."""
    largest: list[float] = field(default_factory=list)
    changes: Changes | None = None
    lot: Lot | None = None
    sample: Sample | None = None
