"""Defines what an experience study returns, and lays out its figures as text, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from twolives.basis.basis import Basis
from twolives.basis.dependence import SEXES
from twolives.io.pages.sections import Section, counted, label

FEWEST_DEATHS = 30
"""The fewest deaths from which a factor is proposed. With fewer, a ratio is not known to within about a third."""
TOO_FEW = "too few deaths to tell"
_MOST_ROWS = 120
_Z = 1.959964
"""The normal quantile for a two-sided 95% interval."""


@dataclass(frozen=True, repr=False)
class Experience:
    """A book's actual and expected deaths, as `experience` returns them."""

    table: pl.DataFrame
    """The figures by group, `sex`, `state` and `age`.

    They are `exposure`, `deaths`, `expected`, `death_amount` and `expected_amount`.
    """
    factors: pl.DataFrame
    """Deaths over expected as `factor`, and its `standard_error`, by `sex` and `state` over all groups."""
    rejected: int
    """How many rows were left out as bad."""
    rejects: pl.DataFrame
    """The bad rows, as `Result.rejects` has them."""
    warnings: list[str]
    provenance: dict[str, Any]
    """The record of the basis and the inputs, as a summary has it, with the study's `start` and `end`."""

    def __repr__(self) -> str:
        return f"<Experience: {self.table['deaths'].sum():,.0f} deaths, {self.table['expected'].sum():,.1f} expected>"


def in_order(figures: pl.DataFrame) -> pl.DataFrame:
    """Sort figures as the study's table is: by sex (M, F, unknown), and then by state (single, married, widowed)."""
    keys = pl.col("sex").is_null(), pl.col("sex") == "F", pl.col("state") != "single", pl.col("state")
    return figures.sort(keys, maintain_order=True)


def totals_of(table: pl.DataFrame, figures: Sequence[str], by: Sequence[str] = ()) -> pl.DataFrame:
    """Add up a study's table over its ages, and over all groups but those of `by`. The rows stay in its order."""
    totals = table.group_by(*by, "sex", "state", maintain_order=True).agg(pl.sum(*figures))
    return totals if by else in_order(totals)


def factors(totals: pl.DataFrame) -> pl.DataFrame:
    """Return actual over expected deaths for each sex and state, with its standard error.

    They are the maximum likelihood estimates, with deaths as Poisson counts. Without a death there is no standard
    error, and without expected deaths there is no factor.
    """
    deaths = pl.col("deaths")
    expected = pl.when(pl.col("expected") > 0).then("expected")
    error = pl.when(deaths > 0).then(deaths.sqrt() / expected)
    return totals.select("sex", "state", factor=deaths / expected, standard_error=error)


def ratio(deaths: float, expected: float) -> list[str]:
    """Return two cells of text: actual over expected, and its 95% interval by Byar's approximation to Poisson's."""
    if not expected > 0:
        return ["n/a", ""]
    low = deaths * max(1 - 1 / (9 * deaths) - _Z / (3 * math.sqrt(deaths)), 0) ** 3 if deaths else 0
    high = (deaths + 1) * (1 - 1 / (9 * (deaths + 1)) + _Z / (3 * math.sqrt(deaths + 1))) ** 3
    return [f"{deaths / expected:.1%}", f"{low / expected:.0%} to {high / expected:.0%}"]


def _by_amounts(row: dict[str, Any]) -> list[str]:
    """Return the cells for the ratio by amounts and its 95% interval, from one row of totals.

    The sum of the amounts at death has the mean and the variance of a Poisson count of deaths that all have the amount
    Σa²μ / Σaμ, where a is a life's amount and μ its expected deaths. So the amounts are counted in that unit.
    """
    unit = row["expected_square"] / row["expected_amount"] if row["expected_square"] > 0 else math.inf
    return ratio(row["death_amount"] / unit, row["expected_amount"] / unit)


def headline(experience: Experience) -> str:
    """Return one sentence, without its full stop, with the study's dates, deaths, exposure and expected deaths."""
    table = experience.table
    provenance = experience.provenance
    sentence = (
        f"From {provenance['start']} to {provenance['end']}: {counted(round(table['deaths'].sum()), 'death')} in "
        f"{table['exposure'].sum():,.0f} years of exposure, where the tables expect {table['expected'].sum():,.1f}"
    )
    if experience.rejected:
        sentence += f"; {counted(experience.rejected, 'row')} rejected"
    return sentence


def ratios(totals: pl.DataFrame, by: Sequence[str] = ()) -> Section:
    """Return the table of actual over expected, by lives and by amounts.

    `totals` has the figures by sex and state, and by any grouping columns `by`. Only its first rows are shown.
    """
    header = [*by, "sex", "state", "deaths", "expected", "by lives", "95% interval", "by amounts", "95% interval"]
    rows = []
    notes = []
    for row in totals.head(_MOST_ROWS).iter_rows(named=True):
        deaths = f"{row['deaths']:,.0f}"
        if row["deaths"] < FEWEST_DEATHS:
            deaths += "*"
            notes = [f"* Under {FEWEST_DEATHS}: {TOO_FEW}."]
        keys = [*(label(row[name], 40) for name in by), row["sex"] or "any", row["state"]]
        by_lives = ratio(row["deaths"], row["expected"])
        rows.append([*keys, deaths, f"{row['expected']:,.1f}", *by_lives, *_by_amounts(row)])
    if len(totals) > _MOST_ROWS:
        notes.append(f"The first {_MOST_ROWS} of {len(totals):,} rows; --out has all groups.")
    title = f"Actual over expected, by {', '.join(by)}" if by else "Actual over expected"
    return Section(title, header, rows, notes, labels=len(by) + 2)


def _factor(totals: pl.DataFrame) -> float | None:
    """Return the ratio by lives of some totals together, or None if they have too few deaths to tell."""
    deaths, expected = totals.select("deaths", "expected").sum().row(0)
    return deaths / expected if deaths >= FEWEST_DEATHS and expected > 0 else None


def _factor_text(totals: pl.DataFrame) -> str | None:
    """Write that ratio to three decimals."""
    factor = _factor(totals)
    return None if factor is None else f"{factor:.3f}"


def _factor_line(state: str, totals: pl.DataFrame) -> str:
    """Return the line of TOML for one state, from its totals, such as `married = { M = 0.892, F = 0.949 }`.

    If any life's sex is unknown, the line has one factor for all. A comment stands in for a factor with too few deaths.
    """
    too_few = f"# {state}: {TOO_FEW}"
    if totals["sex"].has_nulls():
        factor = _factor_text(totals)
        return f"{state} = {factor}" if factor else too_few
    by_sex = []
    comment = ""
    for sex in ("M", "F"):
        factor = _factor_text(totals.filter(sex=sex))
        if factor:
            by_sex.append(f"{sex} = {factor}")
        else:
            comment += f"  # {sex}: {TOO_FEW}"
    return f"{state} = {{ {', '.join(by_sex)} }}{comment}" if by_sex else too_few


def _dependence_lines(totals: pl.DataFrame) -> list[str]:
    """Return the lines of a basis's `[dependence]` that would match the ratios by lives. A factor left out is 1."""
    factors = [_factor_line(state, totals.filter(state=state)) for state in ("married", "widowed")]
    return ["[dependence]", 'model = "markov"', *factors]


def _single_lines(singles: pl.DataFrame, basis: Basis) -> list[str]:
    """Return the lines that would make each sex's mortality entry match its single lives' ratio."""
    if set(SEXES) & set(basis.entries):
        by_entry = {sex: singles.filter(sex=sex) for sex in SEXES if sex in basis.entries}
    else:
        by_entry = {next(iter(basis.entries)): singles} if len(basis.entries) == 1 else {}
    lines = []
    for name, totals in by_entry.items():
        factor = _factor(totals)
        if factor is not None:
            matching = factor * basis.entries[name].force_factor
            lines += [
                f"[mortality.{name}]",
                f"force_factor = {matching:.3f}  # the single lives' factor is {factor:.3f}",
            ]
        elif len(totals):
            lines.append(f"# [mortality.{name}]: {TOO_FEW}")
    if not by_entry:
        factor = _factor(singles)
        lines.append(f"# multiply each entry's force_factor by {factor:.3f}" if factor else f"# single: {TOO_FEW}")
    return lines


def proposals(totals: pl.DataFrame, basis: Basis) -> Iterator[tuple[str, list[str]]]:
    """Yield the lines of a basis that would match the ratios by lives, each set after a sentence that introduces it.

    The couples get the Markov model's factors. Those don't apply to single lives, who get a `force_factor`.
    """
    singles = totals.filter(state="single")
    has_couples = len(singles) < len(totals)
    if has_couples:
        words = "In place of the basis's [dependence], these lines would match the ratios by lives:"
        yield words, _dependence_lines(totals)
    if len(singles) and (not has_couples or _factor(singles) is not None):
        words = "No factor under [dependence] applies to single lives. These lines would match their ratios by lives"
        if has_couples:
            words += ". They scale the couples too, so then divide married and widowed by the single lives' factor"
        yield words + ":", _single_lines(singles, basis)
