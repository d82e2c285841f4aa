"""Opens and surveys a portfolio, so that it is ready to be read in batches."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from twolives.basis.basis import Basis
from twolives.errors import PortfolioError, UsageError
from twolives.io.reading.text import plain
from twolives.io.sources.opening import open_source
from twolives.io.sources.partitions import Partition
from twolives.io.sources.watching import Watch
from twolives.named_warnings import NamedWarning
from twolives.portfolio.headings import count_warnings, unit_warnings
from twolives.portfolio.keys import common_type
from twolives.portfolio.layout import find_column
from twolives.portfolio.likeness import CURRENCY_COLUMNS
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.output import refuse_names
from twolives.valuation.pricing.prepared import Prepared, prepared
from twolives.valuation.pricing.schema import COMPARE_COLUMNS, check_kept, totals
from twolives.valuation.running.kept import find_kept
from twolives.valuation.running.plan import PartitionPlan, Plan
from twolives.valuation.running.survey import survey
from twolives.valuation.summary_types import Input
from twolives.valuation.workers.threads import Runner, Task, Threads


@dataclass(frozen=True)
class Book:
    """A portfolio that has been opened: the plan of its run, and a task for each partition of its input."""

    plan: Plan
    tasks: list[Task]
    files: list[tuple[str, int]]
    """The name of each input, with its number of rows."""
    warnings: list[str]
    unused: list[str]
    """The input's columns that nothing reads."""
    watch: Watch | None = None
    """What watches the input's files for changes, and finds their hashes."""

    @property
    def rows(self) -> int:
        """The number of rows in all inputs."""
        return sum(rows for _, rows in self.files)

    def inputs(self, hashed: bool) -> list[Input]:
        """Return the record of each input. If it is to be `hashed`, this waits until all files have their hashes."""
        hashes = self.watch.hashes() if hashed and self.watch else {}
        snapshots = {task.partition.name: task.partition.snapshot for task in self.tasks}
        records = []
        for name, rows in self.files:
            record = Input(name=name, rows=rows)
            if name in hashes:
                record["sha256"] = hashes[name]
            if snapshot := snapshots[name]:
                record["snapshot"] = snapshot
            records.append(record)
        return records

    @property
    def names(self) -> list[Mapping[str, str]]:
        """For each partition, its own name for each of our columns that it has."""
        return [task.context.reading.names for task in self.tasks]

    @property
    def has_dates(self) -> bool:
        """Whether the portfolio has any column of dates."""
        layout = self.plan.layout
        return any(layout.gives(name, self.names) for name, column in layout.columns.items() if column.kind == "date")


def _common_type(partitions: Sequence[Partition], name: str, own_names: Sequence[str | None]) -> Any:
    """Return one type for a column, given its name in each partition that has it."""
    pairs = zip(partitions, own_names, strict=True)
    return common_type(name, [partition.schema.field(own).type for partition, own in pairs if own])


def _grouping(
    name: str, partitions: Sequence[Partition], layout: PortfolioLayout, basis: Basis
) -> tuple[Any, list[str | None]]:
    """Return a grouping column's type, and its name in each partition.

    The type is None for a column of ours that is grouped by what its cells mean, so that "M" and "male" are one group.
    """
    figures = ("policies", *totals(basis), *COMPARE_COLUMNS)
    refuse_names([name], figures, "a group's totals")
    theirs = layout.renamed.get(name, name)
    if name in layout.columns and name not in layout.unread and plain(theirs) in layout.ignored:
        raise UsageError(f"can't group by {name!r}: ignore under [input] switches it off")
    found = [find_column(theirs, partition) for partition in partitions]
    from_basis = name in layout.defaults or name in layout.by_product
    if not any(found) and not from_basis and name != "policy_id":
        raise UsageError(f"can't group by {name!r}: the portfolio has only {', '.join(partitions[0].schema.names)}")
    by_meaning = layout.labels(name) is not None or (name in layout.columns and layout.columns[name].kind == "number")
    unread = any(found) and not any(name in layout.names_in(partition) for partition in partitions)
    if by_meaning and not unread:
        return None, found
    return _common_type(partitions, name, found), found


def _task(partition: Partition, own: PartitionPlan, layout: PortfolioLayout, first_row: int) -> Task:
    """Return the task of reading one partition: the columns that are valued, grouped by or kept."""
    names = own.reading.names
    carried = [*own.by.values(), *(column.name for column in own.kept.values())]
    columns = list(dict.fromkeys([*names.values(), *filter(None, carried)]))
    few_valued = [theirs for ours, theirs in names.items() if layout.columns[ours].kind == "choice"]
    return Task(partition, columns, few_valued, first_row, own)


def _partly_missing(partitions: Sequence[Partition], layout: PortfolioLayout) -> Iterator[NamedWarning]:
    """Yield a warning for each of our columns that only some of the files have."""
    if len(partitions) == 1:
        return
    names = [layout.names_in(partition) for partition in partitions]
    for ours in layout.columns:
        if ours in layout.advisory:
            continue
        lacking = [partition.name for partition, own in zip(partitions, names, strict=True) if ours not in own]
        if 0 < len(lacking) < len(partitions):
            text = f"only some files have the column {ours}: in others, such as {lacking[0]}, it counts as empty"
            yield NamedWarning("missing-column", text)


def _mixed_currencies(currencies: Mapping[str, set[str]], by: Sequence[str]) -> Iterator[NamedWarning]:
    """Yield a warning for each column that holds several currencies, unless the run is grouped by it."""
    for name, found in currencies.items():
        if len(found) > 1 and plain(name) not in map(plain, by):
            text = (
                f"the column {name!r} holds several currencies ({', '.join(sorted(found)[:6])}), "
                "and the totals add them up as they stand: convert the amounts, or value each currency on its own"
            )
            yield NamedWarning("currencies", text)


def open_book(
    source: Any,
    basis: Basis,
    runner: Runner,
    by: Sequence[str] = (),
    filesystem: Any = None,
    couples: bool = True,
    keep: Sequence[str] = (),
    layout: PortfolioLayout | None = None,
    watch: Watch | None = None,
    of_basis: Prepared | None = None,
) -> Book:
    """Open a portfolio, check its headings, and survey its rows.

    Without `couples`, each row stands alone. A `layout` replaces the columns that a valuation reads. `of_basis` is the
    prepared basis, if the caller has it already.
    """
    layout = layout or PortfolioLayout(basis)
    wanted = layout.wanted | {plain(name) for name in (*by, *keep)} | CURRENCY_COLUMNS
    opened = open_source(source, wanted, basis.input, filesystem, layout.wanted, watch)
    partitions = [partition for partition in opened.partitions if partition.rows != 0] or opened.partitions

    given_by_product = [name for defaults in basis.products.values() for name in defaults if name != "product"]
    layout.check_present(partitions, layout.required, given_by_product)
    names = [layout.names_in(partition) for partition in partitions]
    layout.check_dates(names)
    id_type = _common_type(partitions, "policy_id", [own.get("policy_id") for own in names])
    couple_type = _common_type(partitions, "couple_id", [own.get("couple_id") for own in names])
    if not couples:
        couple_type = None
    groups = {name: _grouping(name, partitions, layout, basis) for name in by}
    check_kept(keep, basis)
    kept = {name: find_kept(name, partitions, layout.renamed) for name in keep}

    surveyed = survey(partitions, layout, couple_type, runner)
    files: Counter[str] = Counter()
    tasks = []
    for i, partition in enumerate(partitions):
        own_groups = {name: own_names[i] for name, (_, own_names) in groups.items()}
        own_kept = {name: columns[i] for name, columns in kept.items()}
        own = PartitionPlan(partition.name, surveyed.readings[i], own_groups, own_kept)
        tasks.append(_task(partition, own, layout, first_row=files.total() + 1))
        files[partition.name] += surveyed.rows[i]
    if not files.total():
        raise PortfolioError(f"{partitions[0].name}: it has no rows")

    of_basis = of_basis or prepared(basis)
    unused = layout.unused_in_any(partitions, [*by, *keep])
    warnings = [
        *of_basis.warnings,
        *opened.warnings,
        *layout.near_misses(partitions, by),
        *unit_warnings(layout, names),
        *_partly_missing(partitions, layout),
        *count_warnings(layout, unused, names),
        *_mixed_currencies(surveyed.currencies, by),
    ]
    plan = Plan(
        basis,
        layout,
        list(of_basis.pricers),
        id_type,
        couple_type,
        by={name: kind for name, (kind, _) in groups.items()},
        shared=surveyed.shared,
        one_process=isinstance(runner, Threads),
    )
    return Book(plan, tasks, list(files.items()), warnings, unused, watch)
