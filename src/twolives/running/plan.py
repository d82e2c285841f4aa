"""What a run hands to each batch, and what it gets back."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.couples.linked import Linked
from twolives.portfolio.columns import PortfolioLayout
from twolives.portfolio.faults import REJECTS
from twolives.portfolio.hashing import Hashes
from twolives.portfolio.keys import KeyType
from twolives.portfolio.layout import Reading
from twolives.pricing.pricer import Pricer
from twolives.risk.design import Design, Lot
from twolives.risk.systematic import Changes, Sample
from twolives.running.kept import Kept
from twolives.running.survey import SharedCouples
from twolives.workers.sums import Sums


@dataclass(frozen=True)
class Plan:
    """All that is the same for every batch of a run."""

    basis: Basis
    layout: PortfolioLayout
    pricers: list[Pricer]
    """The base first, then the scenarios."""
    id_type: KeyType
    couple_type: KeyType | None
    tariff: Pricer | None = None
    """Set when the totals are to be compared with other couplings."""
    compare_columns: bool = False
    scenario_columns: bool = False
    design: Design | None = None
    """Set when the risk is to cover uncertain mortality."""
    by: Mapping[str, KeyType | None] = field(default_factory=dict)
    """Each grouping column's type, or None for a column of ours that is grouped by its meaning."""
    periods_a_year: int = 0
    cashflows_by_group: bool = False
    profile: bool = False
    """Whether to gather the sums by product and age."""
    shared: SharedCouples = field(default_factory=SharedCouples)
    excluded: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=REJECTS))
    """Rows already known to be bad, in order."""
    valuing: bool = True
    one_process: bool = False
    """Whether all batches are valued in this process, and so by the same version of each library."""
    extract: Callable[..., Any] | None = None
    """Gives a batch's results in place of a valuation, from its place, cells, first row, values, faults and groups."""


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
    results: Any = None
    counts: Counter[str] = field(default_factory=Counter)
    totals: list[list[float]] = field(default_factory=list)
    """`TOTALS` under each basis; then, with a comparison, `COMPARE_TOTALS`."""
    blanks: Counter[tuple[str, str]] = field(default_factory=Counter)
    tables: set[tuple[str, int]] = field(default_factory=set)
    """These two are as `count_blanks` and `tables_used` give them."""
    largest: list[float] = field(default_factory=list)
    groups: Sums | None = None
    cashflows: Sums | None = None
    profile: Floats | None = None
    changes: Changes | None = None
    lot: Lot | None = None
    sample: Sample | None = None
