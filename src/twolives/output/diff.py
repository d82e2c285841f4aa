"""What changed between two runs' results."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from twolives.errors import PortfolioError, UsageError, first_line
from twolives.output.delivery import PathLike
from twolives.output.stored import has_expenses, scan_results, stored_provenance
from twolives.portfolio.keys import as_text

FIGURES = ("benefit_pv", "premium_pv", "reserve")
GROSS_FIGURES = ("benefit_pv", "premium_pv", "expense_pv", "reserve")
"""In place of `FIGURES`, where both results have expenses."""


@dataclass(frozen=True)
class Difference:
    """What `diff` returns."""

    totals: pl.DataFrame
    """By `part`: old total, new, ended, continuing, new total. The first four add up to the last."""
    movers: pl.DataFrame
    """The policies whose figure changed most: `policy_id`, `part`, `old`, `new` and `change`."""
    notes: list[str]


def _read(source: PathLike | pl.DataFrame, side: str, notes: list[str]) -> tuple[pl.DataFrame, dict[str, Any]]:
    """A row for each id, with its count of policies and their figures; and the results' provenance."""
    name = f"the {side} results" if isinstance(source, pl.DataFrame) else os.fspath(source)
    try:
        rows = source.lazy() if isinstance(source, pl.DataFrame) else scan_results(Path(source))
        names = rows.collect_schema().names()
        figures = GROSS_FIGURES if has_expenses(names) else FIGURES
        if missing := {"policy_id", *figures} - set(names):
            raise PortfolioError(f"{name}: it is not a result of twolives, since it has no column {min(missing)}")
        frame = rows.select("policy_id", pl.col(figures).cast(pl.Float64), policies=pl.lit(1, pl.Int64)).collect()
        provenance = {} if isinstance(source, pl.DataFrame) else stored_provenance(Path(source))
    except (pl.exceptions.PolarsError, OSError) as error:
        raise PortfolioError(f"{name}: it can't be read as results ({first_line(error)})") from None
    for row in frame.select(pl.all_horizontal(pl.col(figures).is_finite().fill_null(False)).not_().arg_true())[:1, 0]:
        raise PortfolioError(f"{name}, row {row + 1}: a figure is empty or not finite")
    if repeated := len(frame) - frame["policy_id"].n_unique():
        notes.append(f"{name}: {repeated:,} row(s) repeat a policy_id, and the rows of each id are added together")
        frame = frame.group_by("policy_id", maintain_order=True).sum()
    return frame, provenance


def _numbered(ids: pl.Series) -> bool:
    return bool((ids.cast(pl.Int64, strict=False) == pl.int_range(1, len(ids) + 1, eager=True)).all(ignore_nulls=False))


def _rejected(results: pl.DataFrame, provenance: dict[str, Any], side: str, part: str) -> list[str]:
    """A folder's parts are written before the rejects are counted, so there the count follows from the rows."""
    held = int(results["policies"].sum())
    count = provenance.get("rejected", provenance.get("rows", held) - held)
    return [
        f"the {side} run rejected {count:,} row(s): they are missing from its results, "
        f"so those that the other run valued show as {part}"
    ] * (count > 0)


def _changed(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    if not (old and new):
        return []
    notes = [
        f"the {key} differs"
        for key in ("interest", "mortality", "dependence", "indices", "lapses", "expenses", "partner")
        if old["basis"].get(key) != new["basis"].get(key)
    ]
    return notes + [
        f"{key}: {old[key]}, then {new[key]}" for key in ("valuation_date", "version") if old[key] != new[key]
    ]


def diff(
    old: PathLike | pl.DataFrame, new: PathLike | pl.DataFrame, *, top: int = 10, column: str = "reserve"
) -> Difference:
    """Match two results by `policy_id`. The `top` movers are ranked by the change in `column`."""
    if top < 0:
        raise UsageError(f"top is {top}: it must not be negative")
    notes: list[str] = []
    (before, old_origin), (after, new_origin) = _read(old, "old", notes), _read(new, "new", notes)
    figures = [name for name in GROSS_FIGURES if name in before.columns and name in after.columns]
    if column not in figures:
        raise UsageError(f"the column is {column!r}: it must be one that both results have: {', '.join(figures)}")
    if before.width != after.width:
        gross = "old" if before.width > after.width else "new"
        notes.append(f"only the {gross} results have expenses, so the change in the reserve includes all of them")
    if before["policy_id"].dtype != after["policy_id"].dtype:
        before, after = (frame.with_columns(as_text(frame["policy_id"])) for frame in (before, after))
    if len(before) != len(after) and _numbered(before["policy_id"]) and _numbered(after["policy_id"]):
        notes.append("the ids run from 1 in both: if they are row numbers, they may not match the same policies")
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
    movers = both.select("policy_id", "part", old=column, new=f"{column}_right", change=change[column])
    movers = movers.filter(pl.col("change") != 0).sort(pl.col("change").abs(), descending=True, maintain_order=True)
    notes += _rejected(before, old_origin, "old", "new") + _rejected(after, new_origin, "new", "ended")
    return Difference(totals, movers.head(top), notes + _changed(old_origin, new_origin))
