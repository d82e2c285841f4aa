"""A portfolio that has been opened and surveyed, and is ready to be read in batches."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from twolives.basis.basis import Basis
from twolives.basis.plausibility import basis_warnings
from twolives.doubts import Doubt
from twolives.errors import PortfolioError, UsageError
from twolives.io.reading.text import plain
from twolives.io.sources.opening import open_source
from twolives.io.sources.pieces import Piece
from twolives.portfolio.columns import PortfolioLayout
from twolives.portfolio.keys import common_type
from twolives.portfolio.layout import find_column
from twolives.portfolio.likeness import CURRENCY_COLUMNS
from twolives.valuation.output import refuse_names
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.schema import COMPARE_COLUMNS, check_kept, totals
from twolives.valuation.running.kept import find_kept
from twolives.valuation.running.plan import Place, Plan
from twolives.valuation.running.survey import survey
from twolives.valuation.workers.threads import Runner, Task, Threads


@dataclass(frozen=True)
class Book:
    plan: Plan
    tasks: list[Task]
    files: list[tuple[str, int]]
    warnings: list[str]
    unused: list[str]
    """The input's columns that nothing reads."""

    @property
    def rows(self) -> int:
        return sum(rows for _, rows in self.files)

    def digests(self) -> dict[str, str | None]:
        """The SHA-256 of each input that is a file."""
        return {name: piece.sha256() for name, piece in {task.piece.name: task.piece for task in self.tasks}.items()}

    @property
    def names(self) -> list[Mapping[str, str]]:
        """Each piece's name for each column of ours that is read."""
        return [task.context.reading.names for task in self.tasks]

    @property
    def has_dates(self) -> bool:
        layout = self.plan.layout
        return any(layout.gives(name, self.names) for name, column in layout.columns.items() if column.kind == "date")


def check_basis(basis: object) -> Basis:
    if not isinstance(basis, Basis):
        raise UsageError(f"the basis must be a Basis, as load_basis returns, not a {type(basis).__name__}")
    return basis


def pricers_of(basis: Basis) -> list[Pricer]:
    """The base's, and then each scenario's."""
    entries = PortfolioLayout(basis).entries
    scenarios = (Pricer(each, entries, f"under scenario {name}: ") for name, each in basis.scenarios.items())
    return [Pricer(basis, entries), *scenarios]


def _type(pieces: Sequence[Piece], name: str, found: Sequence[str | None]) -> Any:
    return common_type(name, [piece.schema.field(each).type for piece, each in zip(pieces, found, strict=True) if each])


def _grouping(name: str, pieces: Sequence[Piece], layout: PortfolioLayout) -> tuple[Any, list[str | None]]:
    """A grouping column's type, or None if its cells are read as ours; and its name in each piece."""
    refuse_names(
        [name], ("policies", *totals(bool(layout.tables["expense_table"])), *COMPARE_COLUMNS), "a group's totals"
    )
    if name in layout.columns and plain(layout.renamed.get(name, name)) in layout.ignored:
        raise UsageError(f"can't group by {name!r}: ignore under [input] switches it off")
    found = [find_column(layout.renamed.get(name, name), piece) for piece in pieces]
    given = name in layout.defaults or name in layout.by_product
    if not any(found) and not given and name != "policy_id":
        raise UsageError(f"can't group by {name!r}: the portfolio has only {', '.join(pieces[0].schema.names)}")
    by_meaning = layout.labels(name) is not None or (name in layout.columns and layout.columns[name].kind == "number")
    unread = any(found) and not any(name in layout.names_in(piece) for piece in pieces)
    return None if by_meaning and not unread else _type(pieces, name, found), found


def open_book(
    source: Any,
    basis: Basis,
    runner: Runner,
    by: Sequence[str] = (),
    filesystem: Any = None,
    couples: bool = True,
    keep: Sequence[str] = (),
    layout: PortfolioLayout | None = None,
) -> Book:
    """Without `couples`, each row stands alone."""
    layout = layout or PortfolioLayout(check_basis(basis))
    wanted = layout.wanted | {plain(name) for name in (*by, *keep)} | CURRENCY_COLUMNS
    opened = open_source(source, wanted, basis.input, filesystem, layout.wanted)
    pieces = [piece for piece in opened.pieces if piece.rows != 0] or opened.pieces
    layout.check_present(
        pieces,
        layout.required,
        [name for defaults in basis.products.values() for name in defaults if name != "product"],
    )
    names = [layout.names_in(piece) for piece in pieces]
    layout.check_dates(names)
    id_type, couple_type = (
        _type(pieces, name, [each.get(name) for each in names]) for name in ("policy_id", "couple_id")
    )
    couple_type = couple_type if couples else None
    groups = {name: _grouping(name, pieces, layout) for name in by}
    check_kept(keep, bool(basis.expenses))
    kept = {name: find_kept(name, pieces, layout.renamed) for name in keep}
    found = survey(pieces, layout, couple_type, runner)

    files: Counter[str] = Counter()
    tasks = []
    for i, (piece, rows, reading) in enumerate(zip(pieces, found.rows, found.readings, strict=True)):
        grouping = {name: in_pieces[i] for name, (_, in_pieces) in groups.items()}
        place = Place(piece.name, reading, grouping, {name: in_pieces[i] for name, in_pieces in kept.items()})
        carried = [*grouping.values(), *(column.name for column in place.kept.values())]
        columns = list(dict.fromkeys([*reading.names.values(), *filter(None, carried)]))
        few_valued = [name for ours, name in reading.names.items() if layout.columns[ours].kind == "choice"]
        tasks.append(Task(piece, columns, few_valued, files.total() + 1, place))
        files[piece.name] += rows
    if not files.total():
        raise PortfolioError(f"{pieces[0].name}: it has no rows")

    warnings = [*basis_warnings(basis), *opened.warnings, *layout.near_misses(pieces, by)]
    warnings += layout.unit_warnings(names)
    for ours in layout.columns:
        lacking = [piece.name for piece, each in zip(pieces, names, strict=True) if ours not in each]
        if 0 < len(lacking) < len(pieces):
            text = f"only some files have the column {ours}: in others, such as {lacking[0]}, it counts as empty"
            warnings.append(Doubt("missing-column", text))
    by_type, on_threads = {name: kind for name, (kind, _) in groups.items()}, isinstance(runner, Threads)
    plan = Plan(basis, layout, pricers_of(basis), id_type, couple_type, by_type, found.shared, on_threads)
    shapes = {tuple(piece.schema.names): piece for piece in pieces}.values()
    unused = list(dict.fromkeys(name for piece in shapes for name in layout.unused(piece, [*by, *keep])))
    warnings += layout.count_warnings(unused, names)
    for name, currencies in found.currencies.items():
        if len(currencies) > 1 and plain(name) not in map(plain, by):
            text = (
                f"the column {name!r} holds several currencies ({', '.join(sorted(currencies)[:6])}), "
                "and the totals add them up as they stand: convert the amounts, or value each currency on its own"
            )
            warnings.append(Doubt("currencies", text))
    return Book(plan, tasks, list(files.items()), warnings, unused)
