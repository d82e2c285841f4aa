"""The commands `explain`, `diff` and `tariff`."""

import logging
import math
from pathlib import Path
from typing import Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import say, show_frame, show_value, table
from twolives.errors import UsageError

_MOST_VALUES = 10_000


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
    found = twolives.explain(portfolio, loaded, policy_id, row=row)
    for warning in found.warnings:
        logging.getLogger("twolives").warning("%s", warning)
    periods = found.years if period == "year" else found.periods
    options.write_frame(out, periods, portfolio, *loaded.paths)
    say("Terms")
    table([], [[name, show_value(value)] for name, value in found.terms.items() if value is not None], left=2)
    say("\nExpected payments" + (", with the states at the start of each year" if period == "year" else ""))
    show_frame(periods, total=("benefits", "premiums", "expenses", "benefit_pv", "premium_pv", "expense_pv"))
    say("\nResults")
    table([], [[name, show_value(value)] for name, value in found.result.items()])


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier results: a file or a folder of parts.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later results.")],
    top: Annotated[int, typer.Option(metavar="N", min=0, help="How many movers to list.")] = 10,
    column: Annotated[
        str, typer.Option(metavar="NAME", help="What ranks them: reserve, benefit_pv, premium_pv or expense_pv.")
    ] = "reserve",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the movers: .parquet, .csv or .xlsx.")] = None,
) -> None:
    """Split the change between two results into new, ended and continuing policies."""
    import twolives

    found = twolives.diff(old, new, top=top, column=column)
    options.write_frame(out, found.movers, old, new)
    show_frame(found.totals)
    if len(found.movers):
        say(f"\nLargest changes in {column}")
        show_frame(found.movers)
    for note in found.notes:
        say(f"note: {note}")


def _numbers(option: str, text: str) -> list[float]:
    """From a list such as 20,25:60:5, in which a range includes its end."""
    numbers: list[float] = []
    for item in text.split(","):
        try:
            first, *rest = (math.inf if each.strip() == "life" else float(each) for each in item.split(":"))
            (step,) = rest[1:] or [1]
            count = math.floor((rest[0] - first) / step + 1e-9) + 1 if rest else 1
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= _MOST_VALUES:
            raise UsageError(f"{option} is {text!r}: give numbers or rising ranges, as in 40,50 or 25:90:5")
        numbers += [round(first + i * step, 9) for i in range(count)]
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

    given, settings = basis or [DEFAULT_BASIS], options.assignments("--set", columns)
    if taken := sorted(
        {"product", "status", "ages", "terms", "age_gap", "assumed_partner", "plot", "bases"} & set(settings)
    ):
        raise UsageError(f"--set can't give {taken[0]}, which has an option of its own")
    stems = [Path(name).stem for name in given]
    names = stems if len(set(stems)) == len(stems) else given
    bases = {name: options.read_basis(each, valuation_date) for name, each in zip(names, given, strict=True)}
    found = twolives.tariff(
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
    options.write_frame(out, found, *(path for each in bases.values() for path in each.paths))
    shown = found.drop("tariff_loading", "dependence_effect")
    show_frame(shown.select(column for column in shown if column.null_count() < len(column)))
