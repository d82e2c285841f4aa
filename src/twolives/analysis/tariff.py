"""Gives `tariff`: the premiums of one product over a range of ages and terms, under several bases."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl
import pyarrow as pa

from twolives.analysis.single import assumptions_only, check_columns
from twolives.api import execute
from twolives.basis.basis import Basis
from twolives.errors import PortfolioError, UsageError
from twolives.io.pages import plots
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.job import Job
from twolives.valuation.pricing.schema import COMPARE_COLUMNS, EXPENSE_COLUMNS
from twolives.valuation.request import PathLike, Request

_FROM_ARGUMENTS = {"policy_id", "couple_id", "age_x", "age_y", "birth_date_x", "birth_date_y", "term"}
"""The columns that a caller can't set by keyword, since they follow from the tariff's own arguments."""
_MOST_PANELS = 12


def _tariff_rows(name: str, basis: Basis, book: pl.DataFrame) -> pl.DataFrame:
    """Value the grid of policies under one basis. A bad row is reported by its age, as a mistake in the arguments."""
    try:
        _, delivery = execute(Job(book, basis, Request(compare=True), couples=False))
    except PortfolioError as error:
        if error.rejects is None:
            raise
        row, _, column, _, reason = error.rejects.row(0)
        raise UsageError(f"under {name}, at age {book['age_x'][row - 1]:g}: {column} {reason}") from None
    results = pl.DataFrame(pa.concat_tables(delivery.tables))
    figures = ["benefit_pv", "net_premium"]
    if basis.expenses:
        figures += EXPENSE_COLUMNS
    keys = book.select(pl.lit(name).alias("basis"), "age_x", "age_y", "term")
    return keys.hstack(results.select(*figures, *COMPARE_COLUMNS))


def _panel(rows: pl.DataFrame, along: str, heading: str) -> plots.Panel:
    """Chart each basis's single premium `along` a column. The bounds and the independent value are the first
    basis's.
    """
    by_basis = rows.partition_by("basis")
    first = by_basis[0]
    x = first[along].to_list()
    lines = [plots.ChartLine(of_basis["basis"][0], x, of_basis["benefit_pv"].to_list()) for of_basis in by_basis]
    lines.append(plots.ChartLine("independent, same marginals", x, first["independent_pv"].to_list(), "dashed"))
    band = None
    if not first["lower_pv"].has_nulls():
        band = ("Fréchet bounds", x, first["lower_pv"].to_list(), first["upper_pv"].to_list())
    return plots.Panel(heading, along.replace("_", " of "), "net single premium", lines, band)


def _panels(table: pl.DataFrame, title: str) -> list[plots.Panel]:
    """Return a chart by age for each term; or, if there are more terms than ages, a chart by term for
    each age.
    """
    if table["term"].n_unique() > table["age_x"].n_unique():
        along, across = "term", "age_x"
    else:
        along, across = "age_x", "term"
    if table[across].n_unique() > _MOST_PANELS:
        raise UsageError(f"a plot has room for {_MOST_PANELS} values of {across}")
    panels = []
    for (fixed,), rows in table.sort(along, maintain_order=True).group_by(across, maintain_order=True):
        heading = title if fixed is None else f"{title}, {across} {fixed:g}"
        panels.append(_panel(rows, along, heading))
    return panels


def tariff(
    bases: Basis | Mapping[str, Basis],
    *,
    product: str,
    status: str,
    ages: Iterable[float],
    terms: Iterable[float] | None = None,
    age_gap: float = 0,
    assumed_partner: bool = False,
    plot: PathLike | None = None,
    **columns: Any,
) -> pl.DataFrame:
    """Return a row for each basis, age of x and term, with the premiums and the columns of `compare`.

    y is `age_gap` years younger than x, or with `assumed_partner` is as each basis assumes.
    Further keywords are portfolio columns; by default the amount is 1, x is a man and y a woman.
    `premium_term="term"` follows the term. `plot` names a .png, .svg or .pdf file.
    """
    named = bases if isinstance(bases, Mapping) else {"basis": bases}
    named = {name: assumptions_only(basis) for name, basis in named.items()}
    grid = list(itertools.product(ages, [None] if terms is None else terms))
    if not grid or not named:
        raise UsageError("a tariff needs at least one basis, age and term")
    first_basis = next(iter(named.values()))
    check_columns(columns, set(PortfolioLayout(first_basis).columns) - _FROM_ARGUMENTS)
    constants = {"product": product, "status": status, "amount": 1, "sex_x": "M", "sex_y": "F", **columns}
    book = pl.DataFrame(grid, schema={"age_x": pl.Float64, "term": pl.Float64}, orient="row").with_columns(
        age_y=pl.col("age_x") - age_gap, **{name: pl.lit(constant) for name, constant in constants.items()}
    )
    if assumed_partner:
        if age_gap or not all(basis.partner for basis in named.values()):
            raise UsageError("an assumed partner needs [partner] in every basis, which also gives the age gap")
        book = book.with_columns(age_y=pl.lit(None, pl.Float64), sex_y=pl.lit(columns.get("sex_y"), pl.String))
    if columns.get("premium_term") == "term":
        book = book.with_columns(premium_term=pl.col("term").fill_null(float("inf")))

    table = pl.concat([_tariff_rows(name, basis, book) for name, basis in named.items()], how="diagonal")
    if plot is not None:
        plots.save(plot, _panels(table, f"{product}, {status}"))
    return table
