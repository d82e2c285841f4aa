"""Shows quotes: as a table, as a rate card for each policy, and as charts."""

from collections.abc import Iterator

import polars as pl
import pyarrow as pa

from twolives.analysis.quoting.grid import QuoteGrid
from twolives.errors import UsageError
from twolives.io.pages.plots import ChartLine, Panel
from twolives.io.pages.sections import Section, counted, label, money

MOST_CARDS = 12
MOST_KEPT = 100_000
"""Only the first so many quotes are kept to be shown."""
_MOST_ROWS, _MOST_COLUMNS, _MOST_LINES = 60, 12, 12


class FirstQuotes:
    """Keeps the first quotes of a run, and counts them all."""

    def __init__(self) -> None:
        self.count = 0
        self._tables: list[pa.Table] = []

    def add(self, table: pa.Table) -> None:
        """Take the next lot's table."""
        if self.count < MOST_KEPT:
            self._tables.append(table.slice(0, MOST_KEPT - self.count))
        self.count += len(table)

    @property
    def table(self) -> pl.DataFrame:
        """The quotes that were kept."""
        return pl.DataFrame(pa.concat_tables(self._tables))


def _text(value: object) -> str:
    """Return an id or a value of the grid as a label."""
    return f"{value:,.10g}" if isinstance(value, float) else label(value, 30)


def _figure(value: float | None) -> str:
    """Return a sum of money as text. What is 0 but for rounding errors, as a profit often is, is shown as 0."""
    return money(None if value is None else round(value, 4) + 0.0)


def _card(quotes: pl.DataFrame, figure: str, down: str, across: str) -> Section:
    """Return one policy's rate card: a figure by the grid's first column down, and its second across."""
    rows, columns = (quotes[name].unique(maintain_order=True).to_list() for name in (down, across))
    answers = {(row, column): answer for row, column, answer in quotes.select(down, across, figure).iter_rows()}
    notes = []
    if len(rows) > _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        notes.append(f"The card is cut to {_MOST_ROWS} rows and {_MOST_COLUMNS} columns: write it whole with --out.")
    columns = columns[:_MOST_COLUMNS]
    cells = [[_text(row), *(_figure(answers.get((row, column))) for column in columns)] for row in rows[:_MOST_ROWS]]
    title = f"Policy {_text(quotes['policy_id'][0])}: {figure} by {down} and {across}"
    return Section(title, [f"{down} \\ {across}", *map(_text, columns)], cells, notes)


def sections(first: FirstQuotes, unknown: str, grid: QuoteGrid) -> Iterator[Section]:
    """Yield rate cards if the grid has two columns, and otherwise a table of the first quotes."""
    quotes = first.table
    if len(grid.columns) != 2:
        labels = quotes.columns.index("amount")
        shown = quotes.head(_MOST_ROWS).iter_rows()
        rows = [[*map(_text, row[:labels]), *map(_figure, row[labels:])] for row in shown]
        notes = [f"These are the first of {counted(first.count, 'quote')}: write them all with --out."]
        yield Section("Quotes", quotes.columns, rows, notes if first.count > len(rows) else [], labels)
        return
    policies = _by_policy(quotes, grid)
    for own in policies[:MOST_CARDS]:
        for figure in (unknown, "tariff_quote"):
            if figure in own.columns:
                yield _card(own, figure, *grid.columns)
    if len(policies) > MOST_CARDS or first.count > min(len(quotes), (MOST_CARDS + 1) * grid.size):
        yield Section("", [], [], [f"These are the first of {counted(first.count, 'quote')}: write them with --out."])


def _by_policy(quotes: pl.DataFrame, grid: QuoteGrid) -> list[pl.DataFrame]:
    """Split quotes by policy, as far as one more than `MOST_CARDS`. Rows that have the same id stay apart.

    A quote that comes twice, as when two of a grid's ranges meet, is kept once.
    """
    repeat = pl.int_range(pl.len()).over("policy_id", *grid.columns).alias("repeat")
    distinct = quotes.head((MOST_CARDS + 1) * grid.size).unique(maintain_order=True)
    return distinct.with_columns(repeat).partition_by("policy_id", "repeat")


def check_plot(grid: QuoteGrid) -> None:
    """Refuse a plot of a grid that it can't show."""
    sizes = [len(values) for values in grid.columns.values()]
    if len(sizes) not in (1, 2) or max(sizes[1:], default=1) > _MOST_LINES or grid.size * MOST_CARDS > MOST_KEPT:
        raise UsageError(
            f"--plot needs one --grid column, or two of which the second has at most {_MOST_LINES} values, "
            f"and at most {MOST_KEPT // MOST_CARDS:,} quotes for each policy"
        )


def panels(first: FirstQuotes, unknown: str, grid: QuoteGrid) -> list[Panel]:
    """Return a chart for each of the first policies, along the grid's first column, with a line for each of the
    second's.

    Numbers lie in their order along the axis. If a value is text or infinite, all are labels, in the grid's order.
    """
    along, *across = grid.columns
    table = first.table
    numbers = table[along].dtype.is_numeric() and table[along].is_finite().fill_null(False).all()
    charts = []
    for own in _by_policy(table, grid)[:MOST_CARDS]:
        lines = []
        for quotes in own.partition_by(across) if across else [own]:
            points = quotes.sort(along) if numbers else quotes
            x = points[along].to_list() if numbers else list(map(_text, points[along]))
            name = f"{across[0]} {_text(points[across[0]][0])}" if across else unknown
            lines.append(ChartLine(name, x, points[unknown].to_list()))
            if "tariff_quote" in points.columns and not across:
                lines.append(ChartLine("tariff_quote", x, points["tariff_quote"].to_list(), "dashed"))
        charts.append(Panel(f"Policy {_text(own['policy_id'][0])}", along, unknown.replace("_", " "), lines))
    return charts
