"""What every output says: what it needs of a batch, how its parts add up, and how it is written."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import polars as pl

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.doubts import Doubt
from twolives.errors import UsageError
from twolives.io.pages.page import html_section
from twolives.io.pages.sections import Money, Section, money
from twolives.kernels.engine import Alternative, Engine, Wanted
from twolives.valuation.payments.cells import Needs
from twolives.valuation.payments.expected import Payments
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.schema import Summary
from twolives.valuation.pricing.valued import Valued
from twolives.valuation.request import PathLike, Request
from twolives.valuation.workers.sums import Grouping, Sums

MOST_GROUPS = 1000


def check_groups(keys: pl.DataFrame, what: str) -> None:
    """For an output that holds each group's payments until the run ends."""
    if len(keys) > MOST_GROUPS:
        raise UsageError(f"{what} can be split into at most {MOST_GROUPS} groups")


def refuse_names(by: Iterable[str], taken: Sequence[str], what: str) -> None:
    for name in (each for each in by if each in taken):
        raise UsageError(f"can't group by {name!r}: {what} have that name too")


class Batch(NamedTuple):
    """The good rows of one batch, once they are valued."""

    valued: Valued
    groups: Grouping
    """Without `by`, all rows are in one."""
    summands: list[list[Floats]]
    """By basis, total and policy."""


class Gathered(NamedTuple):
    """What an output makes of a batch."""

    sums: Mapping[str, Sums] = {}
    """Those of one name are added up over the batches, key by key."""
    columns: Mapping[str, Floats] = {}
    """For the results."""


@dataclass
class Findings:
    """What a run found. Its outputs add to this, and read it back to show it."""

    basis: Basis
    summary: Summary
    sums: Mapping[str, Sums] = field(default_factory=dict)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    remarks: list[Doubt] = field(default_factory=list)
    needs: Needs = field(default_factory=Needs)
    """Of all the run's outputs together."""
    scenario_groups: Sequence[list[Summary]] = ()


class Style(NamedTuple):
    """By default, the terminal's."""

    money: Money = money
    most_rows: int = 12
    longest_label: int = 60


class Output:
    """It goes to every thread or worker, so it holds only its settings. It overrides the steps that it needs."""

    leads = False
    """Whether its part of the report comes straight after the reserve."""

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """None if the request doesn't need it. The base's pricer comes first."""
        raise NotImplementedError

    def warnings(self) -> list[str]:
        """About its own settings and inputs."""
        return []

    def files(self) -> Mapping[str, PathLike]:
        """Where those of its `tables` go that are to be written."""
        return {}

    def least_rows(self, groups: int, months: int) -> Mapping[str, int]:
        """Of those tables, for a book that pays for at least so many months."""
        return {}

    def wants(self, wanted: Wanted) -> Wanted:
        """What the engine's one pass must give."""
        return wanted

    def alternatives(self, base: Pricer, engine: Engine) -> dict[str, Alternative]:
        """Return further assumptions for that pass, by the names under which `Valued.further` has their figures."""
        return {}

    def needs(self) -> Needs | None:
        """None unless it reads the expected payments."""
        return None

    def of_payments(self, payments: Payments) -> Mapping[str, Sums]:
        """They are as fine as any output `needs` them, and may come a few groups at a time."""
        return {}

    def of_batch(self, batch: Batch) -> Gathered:
        return Gathered()

    def finish(self, found: Findings) -> None:
        """Turn its sums into tables, or into keys of the summary."""

    @classmethod
    def merge(cls, merged: Summary, parts: Sequence[Summary], members: Sequence[Sequence[Summary]]) -> None:
        """Add its keys to the summary of a book's parts. `members` are the parts' groups behind each of its groups."""

    def sections(self, found: Findings, style: Style) -> Iterable[Section]:
        """For the terminal."""
        return ()

    def report(self, found: Findings, style: Style) -> Iterable[str]:
        """As HTML."""
        return map(html_section, self.sections(found, style))
