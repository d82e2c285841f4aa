"""Defines the commands `explain`, `diff` and `tariff`."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import say, show_frame, show_value, table
from twolives.errors import UsageError

if TYPE_CHECKING:
    from twolives.analysis.explain import Explanation

_MOST_VALUES = 10_000
"""How many numbers one range in `--ages` or `--terms` may stand for."""
_NOT_COLUMNS = {"product", "status", "ages", "terms", "age_gap", "assumed_partner", "plot", "bases"}
"""The arguments of `twolives.tariff` that `--set` can't give."""


_SUMMED = ("benefits", "premiums", "expenses", "surrenders", "benefit_pv", "premium_pv", "expense_pv")
"""The columns of an explanation that get a total."""
_ABOUT_Q = (
    "  Each q is for the year from that exact age, with the rating and any improvement.\n"
    "  The model of dependence is not in it: no married or widowed factor, bereavement, shock, copula or frailty."
)
_ABOUT_LEVEL = "  A level is before shares and probabilities, as the year starts or as the benefit begins within it."


def _show_terms(title: str, terms: Mapping[str, object]) -> None:
    """Print the terms that have a value, under a title."""
    say(title)
    table([], [[name, show_value(value)] for name, value in terms.items() if value is not None], left=2)


def _show_workings(explanation: "Explanation") -> None:
    """Print the lives' q and the level year by year, and then each benefit's terms and payments."""
    lives = explanation.lives
    if "level" in explanation.years.columns:
        lives = lives.join(explanation.years.select("year", "level"), on="year", how="left", maintain_order="left")
    if len(lives):
        say("\nYear by year")
        show_frame(lives.select(column.name for column in lives if column.count()))
        say(f"{_ABOUT_Q}\n{_ABOUT_LEVEL}")
    for name, benefit in explanation.benefits.items():
        _show_terms(f"\nBenefit {name}", benefit.terms | {"present value": benefit.present_value})
        if len(benefit.years):
            say()
            show_frame(benefit.years, total=_SUMMED)


def explain(
    portfolio: Annotated[str, typer.Argument(metavar="PORTFOLIO", help="A file, folder or glob.")],
    policy_id: Annotated[str, typer.Argument(metavar="POLICY_ID", help="Without that column, the row's number.")],
    basis: options.BasisName = None,
    period: Annotated[str, typer.Option(metavar="year|payment", help="What a line of the table covers.")] = "year",
    row: Annotated[int | None, typer.Option(metavar="N", help="Choose among rows that have the same id.")] = None,
    valuation_date: options.ValuationDate = None,
    out: options.OutFile = None,
) -> None:
    """Show one policy's terms, probabilities, payments and discount factors."""
    import twolives

    if period not in ("year", "payment"):
        raise UsageError(f"--period is {period!r}: it must be year or payment")
    loaded = options.read_basis(basis, valuation_date, warn=True)
    explanation = twolives.explain(portfolio, loaded, policy_id, row=row)
    for warning in explanation.warnings:
        logging.getLogger("twolives").warning("%s", warning)
    periods = explanation.years if period == "year" else explanation.periods
    options.write_frame(out, periods, portfolio, *loaded.paths)
    _show_terms("Terms", explanation.terms)
    say("\nExpected payments" + (", with the states at the start of each year" if period == "year" else ""))
    last = max(position for position, name in enumerate(periods.columns) if name in _SUMMED)
    show_frame(periods[:, : last + 1], total=_SUMMED)  # the further columns are shown in tables of their own
    _show_workings(explanation)
    say("\nResults")
    table([], [[name, show_value(value)] for name, value in explanation.result.items()])


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier results: a file or a folder of parts.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later results.")],
    top: Annotated[int, typer.Option(metavar="N", min=0, help="How many movers to list.")] = 10,
    column: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="What ranks them: reserve, benefit_pv, benefit_pv_NAME, premium_pv or expense_pv."
        ),
    ] = "reserve",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the movers: .parquet, .csv or .xlsx.")] = None,
) -> None:
    """Split the change between two results into new, ended and continuing policies."""
    import twolives

    difference = twolives.diff(old, new, top=top, column=column)
    options.write_frame(out, difference.movers, old, new)
    show_frame(difference.totals)
    if difference.benefits is not None:
        say("\nChange in benefit_pv, by benefit")
        show_frame(difference.benefits)
    if len(difference.movers):
        say(f"\nLargest changes in {column}")
        show_frame(difference.movers)
    for note in difference.notes:
        say(f"note: {note}")


def _read_range(item: str) -> list[float]:
    """Return the numbers that `N`, `FIRST:LAST` or `FIRST:LAST:STEP` stands for. The word "life" is infinity.

    The list is empty if the item has none of those forms, or stands for no numbers or too many.
    """
    try:
        parts = [math.inf if part.strip() == "life" else float(part) for part in item.split(":")]
        if len(parts) > 3:
            return []
        first = parts[0]
        step = parts[2] if len(parts) == 3 else 1
        count = 1 if len(parts) == 1 else math.floor((parts[1] - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        return []
    if count > _MOST_VALUES:
        return []
    return [round(first + i * step, 9) for i in range(count)]


def _numbers(option: str, text: str) -> list[float]:
    """Read an option's list of numbers and ranges, such as `20,25:60:5`. A range includes its end."""
    numbers: list[float] = []
    for item in text.split(","):
        in_item = _read_range(item)
        if not in_item:
            raise UsageError(f"{option} is {text!r}: give numbers or rising ranges, as in 40,50 or 25:90:5")
        numbers += in_item
    return numbers


def tariff(
    product: Annotated[str, typer.Option(metavar="NAME", help="As in a portfolio.")],
    status: Annotated[str, typer.Option(metavar="NAME", help="As in a portfolio.")],
    ages: Annotated[str, typer.Option(metavar="LIST", help="Of x, as 40,50 or FIRST:LAST:STEP.")] = "25:90:5",
    terms: Annotated[str | None, typer.Option(metavar="LIST", help="As --ages. Default: for life.")] = None,
    age_gap: Annotated[float, typer.Option(metavar="YEARS", help="How much younger y is.")] = 0,
    assumed_partner: Annotated[
        bool, typer.Option("--assumed-partner", help="y is the partner that the basis assumes.")
    ] = False,
    columns: Annotated[
        list[str] | None, typer.Option("--set", metavar="COLUMN=VALUE", help="Any other column; can be repeated.")
    ] = None,
    basis: Annotated[list[str] | None, typer.Option(metavar="FILE", help="A basis; can be repeated.")] = None,
    valuation_date: options.ValuationDate = None,
    out: options.OutFile = None,
    plot: options.PlotFile = None,
) -> None:
    """Tabulate and plot a product's premiums over ages or terms, with the bounds."""
    import twolives
    from twolives.basis.loading.basis_file import DEFAULT_BASIS

    settings = options.assignments("--set", columns)
    taken = _NOT_COLUMNS & set(settings)
    if taken:
        raise UsageError(f"--set can't give {min(taken)}, which has an option of its own")
    files = basis or [DEFAULT_BASIS]
    stems = [Path(file).stem for file in files]
    names = stems if len(set(stems)) == len(stems) else files
    bases = {name: options.read_basis(file, valuation_date) for name, file in zip(names, files, strict=True)}
    premiums = twolives.tariff(
        bases,
        product=product,
        status=status,
        ages=_numbers("--ages", ages),
        terms=None if terms is None else _numbers("--terms", terms),
        age_gap=age_gap,
        assumed_partner=assumed_partner,
        plot=plot,
        **settings,
    )
    files_read = [path for loaded in bases.values() for path in loaded.paths]
    options.write_frame(out, premiums, *files_read)
    shown = premiums.drop("tariff_loading", "dependence_effect")
    show_frame(shown.select(column for column in shown if column.null_count() < len(column)))
