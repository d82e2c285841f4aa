"""What a study returns, and its figures as labelled rows of text, for the terminal and the report alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from twolives.io.pages.sections import Section, counted

FEWEST_DEATHS = 30
"""With fewer, a ratio is not known to within about a third."""
TOO_FEW = "too few deaths to tell"
_Z = 1.959964


@dataclass(frozen=True, repr=False)
class Experience:
    """What `experience` returns."""

    table: pl.DataFrame
    """By group, `sex`, `state` and `age`: `exposure`, `deaths`, `expected`, `death_amount` and `expected_amount`."""
    factors: pl.DataFrame
    """By `sex` and `state`, over all groups: deaths over expected as `factor`, and its `standard_error`."""
    rejected: int
    rejects: pl.DataFrame
    """The bad rows, as `Result.rejects` has them."""
    warnings: list[str]
    provenance: dict[str, Any]
    """As in a summary, with the study's `start` and `end`."""

    def __repr__(self) -> str:
        return f"<Experience: {self.table['deaths'].sum():,.0f} deaths, {self.table['expected'].sum():,.1f} expected>"


def in_order(figures: pl.DataFrame) -> pl.DataFrame:
    """Of sex and state, as the table has them."""
    keys = pl.col("sex").is_null(), pl.col("sex") == "F", pl.col("state") != "single", pl.col("state")
    return figures.sort(keys, maintain_order=True)


def factors(totals: pl.DataFrame) -> pl.DataFrame:
    """The maximum likelihood estimates, with deaths as Poisson counts. Without a death there is no standard error."""
    deaths, expected = pl.col("deaths"), pl.when(pl.col("expected") > 0).then("expected")
    error = pl.when(deaths > 0).then(deaths.sqrt() / expected)
    return totals.select("sex", "state", factor=deaths / expected, standard_error=error)


def ratio(deaths: float, expected: float) -> list[str]:
    """And its 95% interval, by Byar's approximation to Poisson's."""
    if not expected > 0:
        return ["n/a", ""]
    low = deaths * max(1 - 1 / (9 * deaths) - _Z / (3 * math.sqrt(deaths)), 0) ** 3 if deaths else 0
    high = (deaths + 1) * (1 - 1 / (9 * (deaths + 1)) + _Z / (3 * math.sqrt(deaths + 1))) ** 3
    return [f"{deaths / expected:.1%}", f"{low / expected:.0%} to {high / expected:.0%}"]


def _by_amounts(row: dict[str, Any]) -> list[str]:
    """The sum of amounts varies as so many deaths would that all had the amount Σa²μ / Σaμ."""
    unit = row["expected_square"] / row["expected_amount"] if row["expected_square"] > 0 else math.inf
    return ratio(row["death_amount"] / unit, row["expected_amount"] / unit)


def headline(found: Experience) -> str:
    table, origin = found.table, found.provenance
    rejected = f"; {counted(found.rejected, 'row')} rejected" * bool(found.rejected)
    return (
        f"From {origin['start']} to {origin['end']}: {counted(round(table['deaths'].sum()), 'death')} in "
        f"{table['exposure'].sum():,.0f} years of exposure, "
        f"where the tables expect {table['expected'].sum():,.1f}{rejected}"
    )


def ratios(totals: pl.DataFrame) -> Section:
    """`totals` has the figures by sex and state."""
    rows = [
        [
            row["sex"] or "any",
            row["state"],
            f"{row['deaths']:,.0f}{'*' * (row['deaths'] < FEWEST_DEATHS)}",
            f"{row['expected']:,.1f}",
            *ratio(row["deaths"], row["expected"]),
            *_by_amounts(row),
        ]
        for row in totals.iter_rows(named=True)
    ]
    header = ["sex", "state", "deaths", "expected", "by lives", "95% interval", "by amounts", "95% interval"]
    few = [f"* Under {FEWEST_DEATHS}: {TOO_FEW}."] * bool((totals["deaths"] < FEWEST_DEATHS).any())
    return Section("Actual over expected", header, rows, few, labels=2)


def dependence_lines(totals: pl.DataFrame) -> Iterator[str]:
    """The section that would match the ratios by lives. A factor that is left out is 1."""
    yield from ("[dependence]", 'model = "markov"')
    for state in ("married", "widowed"):
        own = totals.filter(state=state)
        sexes = ["M", "F"] if not own["sex"].has_nulls() else [None]
        sums = {sex: (own.filter(sex=sex) if sex else own).select("deaths", "expected").sum().row(0) for sex in sexes}
        known = {sex: f"{d / e:.3f}" for sex, (d, e) in sums.items() if d >= FEWEST_DEATHS and e > 0}
        by_sex = "{ " + ", ".join(f"{sex} = {factor}" for sex, factor in known.items()) + " }"
        lacking = "".join(f"  # {sex}: {TOO_FEW}" for sex in sexes if sex not in known)
        yield f"{state} = {known.get(None, by_sex)}{lacking}" if known else f"# {state}: {TOO_FEW}"
