"""Gives `diff`: what changed between two runs' results, in total and for the policies that moved most.

The results are matched by `policy_id`, one bucket of ids at a time, so neither has to fit in memory.
"""

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from twolives.basis.changes import changed_assumptions
from twolives.errors import PortfolioError, UsageError, first_line
from twolives.portfolio.keys import as_text
from twolives.valuation.pricing.schema import BENEFIT_PREFIX
from twolives.valuation.request import PathLike
from twolives.valuation.stored import benefit_figures, has_expenses, scan_results, stored_provenance
from twolives.valuation.workers.matching import Chunks, Matching, joined

FIGURES = ("benefit_pv", "premium_pv", "reserve")
"""The results' columns that are compared."""
GROSS_FIGURES = ("benefit_pv", "premium_pv", "expense_pv", "reserve")
"""Takes the place of `FIGURES` where both results have expenses."""
_BATCH_ROWS = 100_000
_ROW_NUMBERS = ("row", "row_right")
"""A policy's row in the old results and in the new, once the two are joined."""


@dataclass(frozen=True)
class Difference:
    """The change between two runs' results, as `diff` returns it."""

    totals: pl.DataFrame
    """The policies and figures of each `part`: old total, new, ended, continuing, new total.

    The first four figures add up to the last.
    """
    movers: pl.DataFrame
    """The policies whose figure changed most: `policy_id`, `part`, `old`, `new` and `change`."""
    notes: list[str]
    """What else a reader should know, such as the assumptions that changed, or rows that a run rejected."""
    benefits: pl.DataFrame | None = None
    """The change in `benefit_pv` with a row for each `benefit` and a column for each part, if both runs have benefits.

    A benefit that one run lacks is worth 0 in it.
    """


def _are_row_numbers(ids: pl.Series, rows: pl.Series) -> bool:
    """Tell whether every id is its row's number, as it is when a portfolio has no `policy_id`."""
    countable = ids.dtype.is_numeric() or ids.dtype == pl.String
    return countable and bool((ids.cast(pl.Int64, strict=False) == rows).all(ignore_nulls=False))


class _RunResults:
    """One run's results, which are read once, a batch at a time."""

    def __init__(self, source: PathLike | pl.DataFrame, side: str) -> None:
        self.side = side
        """Either "old" or "new"."""
        self.name = f"the {side} results" if isinstance(source, pl.DataFrame) else os.fspath(source)
        self.numbered = True
        """Whether every id that has been read is its row's number."""
        self.repeated = 0
        """How many of the rows that `by_id` has seen repeat an id."""
        with self._reading():
            rows = source.lazy() if isinstance(source, pl.DataFrame) else scan_results(Path(source))
            schema = rows.collect_schema()
            self.figures = GROSS_FIGURES if has_expenses(schema.names()) else FIGURES
            missing = {"policy_id", *self.figures} - set(schema.names())
            if missing:
                raise PortfolioError(
                    f"{self.name}: it is not a result of twolives, since it has no column {min(missing)}"
                )
            self.id_type = schema["policy_id"]
            self.count = int(rows.select(pl.len()).collect().item())
            self.provenance = {} if isinstance(source, pl.DataFrame) else stored_provenance(Path(source))
            self.benefits = benefit_figures(rows)
            """The columns that split `benefit_pv` by benefit."""
        self._rows = rows

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn a failure to read the results into an error that names them."""
        try:
            yield
        except (pl.exceptions.PolarsError, OSError) as error:
            raise PortfolioError(f"{self.name}: it can't be read as results ({first_line(error)})") from None

    def _check_finite(self, frame: pl.DataFrame, row_numbers: pl.Series) -> None:
        """Refuse a batch in which a figure is empty or not finite."""
        finite = frame.select(pl.all_horizontal(pl.col(self.figures).is_finite().fill_null(False))).to_series()
        bad_rows = row_numbers.filter(~finite)
        if len(bad_rows):
            raise PortfolioError(f"{self.name}, row {bad_rows[0]}: a figure is empty or not finite")

    def batches(self, ids_as_text: bool, benefits: Mapping[str, str]) -> Iterator[pl.DataFrame]:
        """Yield the ids and figures, with each `row`'s number from 1.

        `benefits` maps the benefits' columns to the names that they get here.
        The first batch is empty, so that results without rows still give their columns.
        """
        by_benefit = {
            alias: pl.col(name).cast(pl.Float64) if name in self.benefits else pl.lit(0.0)
            for name, alias in benefits.items()
        }
        rows = self._rows.select("policy_id", pl.col(self.figures).cast(pl.Float64), **by_benefit)
        rows_read = 0
        with self._reading():
            empty = pl.DataFrame(schema=rows.collect_schema())
            for frame in itertools.chain([empty], rows.collect_batches(chunk_size=_BATCH_ROWS)):
                row_numbers = pl.int_range(rows_read + 1, rows_read + len(frame) + 1, eager=True)
                rows_read += len(frame)
                self._check_finite(frame, row_numbers)
                ids = as_text(frame["policy_id"]) if ids_as_text else frame["policy_id"]
                self.numbered = self.numbered and _are_row_numbers(ids, row_numbers)
                yield frame.with_columns(ids, row=row_numbers)

    def by_id(self, chunks: Chunks) -> pl.DataFrame:
        """Return a row for each id of one bucket, with its count of `policies`, their figures and its
        first `row`.
        """
        frame = joined(chunks).with_columns(policies=pl.lit(1, pl.Int64))
        repeated = len(frame) - frame["policy_id"].n_unique()
        if not repeated:
            return frame
        self.repeated += repeated
        return frame.group_by("policy_id", maintain_order=True).agg(pl.exclude("row").sum(), pl.min("row"))

    def notes_on_rejects(self, shown_as: str) -> list[str]:
        """Return a note if the run rejected rows. `shown_as` is the part of the totals that their policies fall in."""
        # A folder's parts are written before the rejects are counted, so there the count follows from the rows.
        rows_without_result = self.provenance.get("rows", self.count) - self.count
        count = self.provenance.get("rejected", rows_without_result)
        if count <= 0:
            return []
        may_have_left = "rejected" not in self.provenance and "left" in self.provenance["basis"].get("input", {})
        what = "rejected, or passed over as left," if may_have_left else "rejected"
        return [
            f"the {self.side} run {what} {count:,} row(s): they are missing from its results, "
            f"so those that the other run valued show as {shown_as}"
        ]


def _notes_on_provenance(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Return notes on the assumptions, valuation date and version that differ, if both results record them."""
    if not (old and new):
        return []
    notes = []
    sources = (old.get("sources", {}), new.get("sources", {}))
    all_changes = changed_assumptions(old["basis"], new["basis"], sources)
    for section, changes in itertools.groupby(all_changes, lambda change: change.section):
        notes.append(f"the {section} differs")
        notes += ["{}: {}, then {}".format(*change.shown()) for change in changes]
    for key in ("valuation_date", "version"):
        if old[key] != new[key]:
            notes.append(f"{key}: {old[key]}, then {new[key]}")
    return notes


def _notes(old: _RunResults, new: _RunResults) -> list[str]:
    """Return all the notes on two results, which must have been read to their ends."""
    notes = [
        f"{results.name}: {results.repeated:,} row(s) repeat a policy_id, and the rows of each id are added together"
        for results in (old, new)
        if results.repeated
    ]
    if old.figures != new.figures:
        gross = "old" if old.figures == GROSS_FIGURES else "new"
        notes.append(f"only the {gross} results have expenses, so the change in the reserve includes all of them")
    if bool(old.benefits) != bool(new.benefits):
        notes.append(f"only the {'old' if old.benefits else 'new'} results are split by benefit")
    elif old.benefits:
        for own, other in ((old, new), (new, old)):
            alone = [name.removeprefix(BENEFIT_PREFIX) for name in own.benefits if name not in other.benefits]
            notes += [f"only the {own.side} results have the benefit {name}" for name in alone]
    if old.count != new.count and old.numbered and new.numbered:
        notes.append("the ids run from 1 in both: if they are row numbers, they may not match the same policies")
    notes += old.notes_on_rejects(shown_as="new")
    notes += new.notes_on_rejects(shown_as="ended")
    return notes + _notes_on_provenance(old.provenance, new.provenance)


def _compare(
    before: pl.DataFrame, after: pl.DataFrame, figures: list[str], column: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return one bucket's totals by part, and its policies whose figure in `column` changed.

    In the join of the two, the new results' columns end in "_right".
    """
    both = before.join(after, on="policy_id", how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")
    is_new = pl.col("policies").is_null()
    is_ended = pl.col("policies_right").is_null()
    part = pl.when(is_new).then(pl.lit("new")).when(is_ended).then(pl.lit("ended")).otherwise(pl.lit("continuing"))
    change = {name: pl.col(f"{name}_right").fill_null(0) - pl.col(name).fill_null(0) for name in figures}
    both = both.with_columns(part=part)
    changes = both.select("part", policies=pl.coalesce("policies_right", "policies"), **change)
    parts = {name: changes.filter(part=name) for name in ("new", "ended", "continuing")}
    totals = pl.concat(
        frame.select(pl.lit(name).alias("part"), pl.sum("policies", *figures))
        for name, frame in {"old total": before, **parts, "new total": after}.items()
    )
    movers = both.select("policy_id", "part", *_ROW_NUMBERS, old=column, new=f"{column}_right", change=change[column])
    return totals, movers.filter(pl.col("change") != 0)


def _largest(movers: list[pl.DataFrame], top: int) -> pl.DataFrame:
    """Return the `top` largest changes. Equal ones stay in the order of the old results, and then of the new."""
    return pl.concat(movers).sort(-pl.col("change").abs(), *_ROW_NUMBERS, nulls_last=True).head(top)


def _by_benefit(total: pl.DataFrame, benefits: Mapping[str, str]) -> pl.DataFrame | None:
    """Turn the benefits' columns of the totals into rows, or return None if there are none."""
    if not benefits:
        return None
    names = pl.Series("benefit", [name.removeprefix(BENEFIT_PREFIX) for name in benefits])
    return total.select(benefits.values()).transpose(column_names=total["part"].to_list()).insert_column(0, names)


def diff(
    old: PathLike | pl.DataFrame, new: PathLike | pl.DataFrame, *, top: int = 10, column: str = "reserve"
) -> Difference:
    """Match two runs' results by `policy_id`, and say what changed. The `top` movers are ranked by the change in
    `column`.
    """
    if top < 0:
        raise UsageError(f"top is {top}: it must not be negative")
    before = _RunResults(old, "old")
    after = _RunResults(new, "new")
    figures = [name for name in before.figures if name in after.figures]
    split = dict.fromkeys(before.benefits + after.benefits if before.benefits and after.benefits else [])
    # The benefits go by numbers meanwhile, since a name such as "right" could clash with a column of the join.
    benefits = {name: f"benefit {position}" for position, name in enumerate(split)}
    if column not in figures and column not in benefits:
        known = ", ".join([*figures, *benefits])
        raise UsageError(f"the column is {column!r}: it must be one that both results have: {known}")
    compared, ranked = [*figures, *benefits.values()], benefits.get(column, column)
    totals: list[pl.DataFrame] = []
    movers: list[pl.DataFrame] = []
    with contextlib.closing(Matching(max(before.count, after.count))) as matching:
        for results in (before, after):
            for frame in results.batches(ids_as_text=before.id_type != after.id_type, benefits=benefits):
                matching.add(results.side, frame)
        for old_chunks, new_chunks in matching.drain():
            bucket_totals, bucket_movers = _compare(before.by_id(old_chunks), after.by_id(new_chunks), compared, ranked)
            totals.append(bucket_totals)
            movers.append(bucket_movers)
            if sum(map(len, movers)) > 2 * top:
                movers = [_largest(movers, top)]
    total = pl.concat(totals).group_by("part", maintain_order=True).sum()
    largest = _largest(movers, top).drop(_ROW_NUMBERS)
    return Difference(total.drop(benefits.values()), largest, _notes(before, after), _by_benefit(total, benefits))
