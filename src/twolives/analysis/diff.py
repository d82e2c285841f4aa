"""What changed between two runs' results."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from twolives.basis.changes import changed_assumptions
from twolives.errors import PortfolioError, UsageError, first_line
from twolives.portfolio.keys import as_text
from twolives.valuation.request import PathLike
from twolives.valuation.stored import has_expenses, scan_results, stored_provenance
from twolives.valuation.workers.matching import Chunks, Matching, joined

FIGURES = ("benefit_pv", "premium_pv", "reserve")
GROSS_FIGURES = ("benefit_pv", "premium_pv", "expense_pv", "reserve")
"""In place of `FIGURES`, where both results have expenses."""
_BATCH_ROWS = 100_000
_PLACES = ("row", "row_right")


@dataclass(frozen=True)
class Difference:
    """What `diff` returns."""

    totals: pl.DataFrame
    """By `part`: old total, new, ended, continuing, new total. The first four add up to the last."""
    movers: pl.DataFrame
    """The policies whose figure changed most: `policy_id`, `part`, `old`, `new` and `change`."""
    notes: list[str]


def _are_rows(ids: pl.Series, rows: pl.Series) -> bool:
    countable = ids.dtype.is_numeric() or ids.dtype == pl.String
    return countable and bool((ids.cast(pl.Int64, strict=False) == rows).all(ignore_nulls=False))


class _Results:
    """One run's results, which are read once, a batch at a time."""

    def __init__(self, source: PathLike | pl.DataFrame, side: str) -> None:
        self.side, self.name = side, f"the {side} results" if isinstance(source, pl.DataFrame) else os.fspath(source)
        self.numbered, self.repeated = True, 0
        with self._reading():
            rows = source.lazy() if isinstance(source, pl.DataFrame) else scan_results(Path(source))
            schema = rows.collect_schema()
            self.figures = GROSS_FIGURES if has_expenses(schema.names()) else FIGURES
            if missing := {"policy_id", *self.figures} - set(schema.names()):
                raise PortfolioError(
                    f"{self.name}: it is not a result of twolives, since it has no column {min(missing)}"
                )
            self.id_type, self.count = schema["policy_id"], int(rows.select(pl.len()).collect().item())
            self.provenance = {} if isinstance(source, pl.DataFrame) else stored_provenance(Path(source))
        self._rows = rows.select("policy_id", pl.col(self.figures).cast(pl.Float64))

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, OSError) as error:
            raise PortfolioError(f"{self.name}: it can't be read as results ({first_line(error)})") from None

    def batches(self, ids_as_text: bool) -> Iterator[pl.DataFrame]:
        """With each row's number. The first is empty."""
        done = 0
        with self._reading():
            empty = pl.DataFrame(schema=self._rows.collect_schema())
            for frame in itertools.chain([empty], self._rows.collect_batches(chunk_size=_BATCH_ROWS)):
                rows = pl.int_range(done + 1, done + len(frame) + 1, eager=True)
                finite = frame.select(pl.all_horizontal(pl.col(self.figures).is_finite().fill_null(False))).to_series()
                for row in rows.filter(~finite)[:1]:
                    raise PortfolioError(f"{self.name}, row {row}: a figure is empty or not finite")
                ids, done = as_text(frame["policy_id"]) if ids_as_text else frame["policy_id"], done + len(frame)
                self.numbered = self.numbered and _are_rows(ids, rows)
                yield frame.with_columns(ids, row=rows)

    def by_id(self, chunks: Chunks) -> pl.DataFrame:
        """A row for each id of one bucket, with its count of policies and their figures."""
        frame = joined(chunks).with_columns(policies=pl.lit(1, pl.Int64))
        if repeated := len(frame) - frame["policy_id"].n_unique():
            self.repeated += repeated
            return frame.group_by("policy_id", maintain_order=True).agg(
                pl.sum("policies", *self.figures), pl.min("row")
            )
        return frame

    def rejected(self, part: str) -> list[str]:
        """A folder's parts are written before the rejects are counted, so there the count follows from the rows."""
        count = self.provenance.get("rejected", self.provenance.get("rows", self.count) - self.count)
        return [
            f"the {self.side} run rejected {count:,} row(s): they are missing from its results, "
            f"so those that the other run valued show as {part}"
        ] * (count > 0)


def _changed(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    if not (old and new):
        return []
    notes = []
    for section, changes in itertools.groupby(
        changed_assumptions(old["basis"], new["basis"], (old.get("sources", {}), new.get("sources", {}))),
        lambda c: c.section,
    ):
        notes += [f"the {section} differs", *("{}: {}, then {}".format(*each.shown()) for each in changes)]
    return notes + [
        f"{key}: {old[key]}, then {new[key]}" for key in ("valuation_date", "version") if old[key] != new[key]
    ]


def _notes(old: _Results, new: _Results) -> list[str]:
    notes = [
        f"{each.name}: {each.repeated:,} row(s) repeat a policy_id, and the rows of each id are added together"
        for each in (old, new)
        if each.repeated
    ]
    if old.figures != new.figures:
        gross = "old" if old.figures == GROSS_FIGURES else "new"
        notes.append(f"only the {gross} results have expenses, so the change in the reserve includes all of them")
    if old.count != new.count and old.numbered and new.numbered:
        notes.append("the ids run from 1 in both: if they are row numbers, they may not match the same policies")
    return notes + old.rejected("new") + new.rejected("ended") + _changed(old.provenance, new.provenance)


def _compare(
    before: pl.DataFrame, after: pl.DataFrame, figures: list[str], column: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """One bucket's totals and movers."""
    both = before.join(after, on="policy_id", how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")
    is_new, is_ended = pl.col("policies").is_null(), pl.col("policies_right").is_null()
    part = pl.when(is_new).then(pl.lit("new")).when(is_ended).then(pl.lit("ended")).otherwise(pl.lit("continuing"))
    change = {name: pl.col(f"{name}_right").fill_null(0) - pl.col(name).fill_null(0) for name in figures}
    both = both.with_columns(part=part)
    changes = both.select("part", policies=pl.coalesce("policies_right", "policies"), **change)
    parts = {name: changes.filter(part=name) for name in ("new", "ended", "continuing")}
    totals = pl.concat(
        frame.select(pl.lit(name).alias("part"), pl.sum("policies", *figures))
        for name, frame in {"old total": before, **parts, "new total": after}.items()
    )
    movers = both.select("policy_id", "part", *_PLACES, old=column, new=f"{column}_right", change=change[column])
    return totals, movers.filter(pl.col("change") != 0)


def _largest(movers: list[pl.DataFrame], top: int) -> pl.DataFrame:
    """Equal changes stay in the order of the old results, and then of the new."""
    return pl.concat(movers).sort(-pl.col("change").abs(), *_PLACES, nulls_last=True).head(top)


def diff(
    old: PathLike | pl.DataFrame, new: PathLike | pl.DataFrame, *, top: int = 10, column: str = "reserve"
) -> Difference:
    """Match two results by `policy_id`. The `top` movers are ranked by the change in `column`."""
    if top < 0:
        raise UsageError(f"top is {top}: it must not be negative")
    before, after = _Results(old, "old"), _Results(new, "new")
    figures = [name for name in before.figures if name in after.figures]
    if column not in figures:
        raise UsageError(f"the column is {column!r}: it must be one that both results have: {', '.join(figures)}")
    totals: list[pl.DataFrame] = []
    movers: list[pl.DataFrame] = []
    with contextlib.closing(Matching(max(before.count, after.count))) as matching:
        for results in (before, after):
            for frame in results.batches(before.id_type != after.id_type):
                matching.add(results.side, frame)
        for olds, news in matching.drain():
            sums, moved = _compare(before.by_id(olds), after.by_id(news), figures, column)
            totals.append(sums)
            movers.append(moved)
            if sum(map(len, movers)) > 2 * top:
                movers = [_largest(movers, top)]
    total = pl.concat(totals).group_by("part", maintain_order=True).sum()
    return Difference(total, _largest(movers, top).drop(_PLACES), _notes(before, after))
