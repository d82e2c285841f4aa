"""Defines `Output`, the interface of all that a run can give beside its results and totals.

The outputs themselves, such as the cash flows, are in the package `outputs`. A run takes each through these steps:

    asked                         before the run    Is it wanted, and are its settings right?
    wants, alternatives, needs    before a batch    What must the kernels work out for it?
    of_batch, of_payments         in each batch     Which sums and columns does it make of that?
    finish                        after the last    Which tables and keys of the summary come of the sums?
    sections, report              at the end        How is it shown?
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import polars as pl

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.errors import UsageError
from twolives.io.pages.page import html_section
from twolives.io.pages.sections import Money, Section, money
from twolives.kernels.engine import Alternative, Engine, Wanted
from twolives.named_warnings import NamedWarning
from twolives.valuation.payments.cells import PaymentNeeds
from twolives.valuation.payments.expected import Payments
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.valued import Valued
from twolives.valuation.request import PathLike, Request
from twolives.valuation.summary_types import JsonObject
from twolives.valuation.workers.sums import Grouping, Sums

MOST_GROUPS = 1000


def check_groups(keys: pl.DataFrame, what: str) -> None:
    """Refuse too many groups, for an output that holds each group's payments until the run ends."""
    if len(keys) > MOST_GROUPS:
        raise UsageError(f"{what} can be split into at most {MOST_GROUPS} groups")


def refuse_names(by: Iterable[str], taken: Sequence[str], what: str) -> None:
    """Refuse a grouping column whose name is `taken` by a column or key of `what` is being made."""
    for name in by:
        if name in taken:
            raise UsageError(f"can't group by {name!r}: {what} have that name too")


class ValuedBatch(NamedTuple):
    """The good rows of one batch, once they are valued."""

    valued: Valued
    groups: Grouping
    """The group of each row. Without `by`, all rows are in one."""
    summands: list[list[Floats]]
    """What each row adds to the totals: by basis, then by the names of `schema.totals`, then by row."""


class Gathered(NamedTuple):
    """What an output makes of a batch."""

    sums: Mapping[str, Sums] = {}
    """Sums of one name are added up over all batches, key by key, and reach `finish` in `Findings.sums`."""
    columns: Mapping[str, Floats] = {}
    """Further columns for the policies' results."""


@dataclass
class Findings:
    """What a run found. Its outputs add to this, and read it back to show it."""

    basis: Basis
    summary: JsonObject
    sums: Mapping[str, Sums] = field(default_factory=dict)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    remarks: list[NamedWarning] = field(default_factory=list)
    needs: PaymentNeeds = field(default_factory=PaymentNeeds)
    """What all the run's outputs together needed to know of the expected payments."""
    scenario_groups: Sequence[list[JsonObject]] = ()
    """For each scenario, the totals of its groups."""


class Style(NamedTuple):
    """How figures are shown. The defaults are the terminal's."""

    money: Money = money
    most_rows: int = 12
    longest_label: int = 60


class Output:
    """One thing that a run can give. A subclass overrides the steps that it needs.

    An output is sent to every thread or worker, so it holds its settings and never any figures.
    """

    leads = False
    """Whether its part of the report comes straight after the reserve."""
    finishes_first = False
    """Whether other outputs add to the keys that its `finish` puts in the summary."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output, or return None if the request doesn't ask for it. The base's pricer comes first."""
        raise NotImplementedError

    def warnings(self) -> list[str]:
        """Return the warnings about its own settings and inputs."""
        return []

    def provenance(self) -> JsonObject:
        """Return the keys that it sets in the run's provenance."""
        return {}

    def files(self) -> Mapping[str, PathLike]:
        """Return the path of each of its tables that is to be written, by its name in `Findings.tables`."""
        return {}

    def least_rows(self, groups: int, months: int) -> Mapping[str, int]:
        """Return how many rows each of its tables has at least, for a book that pays for so many months."""
        return {}

    def wants(self, wanted: Wanted) -> Wanted:
        """Add what it needs from the kernels to what is `wanted` already."""
        return wanted

    def alternatives(self, base: Pricer, engine: Engine) -> dict[str, Alternative]:
        """Return further assumptions to value a batch under. `Valued.further` has their figures by these names."""
        return {}

    def needs(self) -> PaymentNeeds | None:
        """Return what it must know of the expected payments, or None if it doesn't read them."""
        return None

    def of_payments(self, payments: Payments) -> Mapping[str, Sums]:
        """Make sums of a batch's expected payments.

        The payments are split as finely as any of the run's outputs needs, and may come a few groups at a time.
        """
        return {}

    def of_batch(self, batch: ValuedBatch) -> Gathered:
        """Make sums and columns of a batch's figures."""
        return Gathered()

    def finish(self, found: Findings) -> None:
        """Turn its sums into tables, or into keys of the summary."""

    @classmethod
    def merge(cls, merged: JsonObject, parts: Sequence[JsonObject], members: Sequence[Sequence[JsonObject]]) -> None:
        """Add its keys to the `merged` summary of a book's parts.

        `members` has, for each group of the merged summary, the parts' groups that it is the sum of.
        """

    def sections(self, found: Findings, style: Style) -> Iterable[Section]:
        """Return its tables for the terminal."""
        return ()

    def report(self, found: Findings, style: Style) -> Iterable[str]:
        """Return its part of the report, as fragments of HTML."""
        return map(html_section, self.sections(found, style))
