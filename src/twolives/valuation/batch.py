"""One batch of rows, from cells to results and partial totals. Threads and Dask workers run the same function."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.basis.basis import Basis
from twolives.basis.dependence import Independent
from twolives.errors import UsageError
from twolives.kernels.run import Engine, Floats, Records
from twolives.portfolio import keys
from twolives.portfolio.columns import PortfolioLayout
from twolives.portfolio.packing import Policies, pack, take
from twolives.portfolio.policies import read_policies
from twolives.reading.faults import REJECTS, Faults
from twolives.reading.layout import Reading, filled
from twolives.reading.pieces import reading
from twolives.valuation import results
from twolives.valuation.couples import Linked, largest, linked_record
from twolives.valuation.groups import Sums, add_up, group
from twolives.valuation.pricer import Pricer, alive_in
from twolives.valuation.survey import MOST_POLICIES, SharedCouples

MOST_CASHFLOW_GROUPS = 1000
_BUILT_IN = {"timing": 0, "frequency": 1, "alive_x": 1, "alive_y": 1}


@dataclass(frozen=True)
class Plan:
    """All that is the same for every batch of a run."""

    basis: Basis
    layout: PortfolioLayout
    pricers: list[Pricer]
    """The base first, then the scenarios."""
    id_type: Any
    couple_type: Any
    tariff: Pricer | None = None
    """Set when the totals are to be compared with other couplings."""
    compare_columns: bool = False
    by: Mapping[str, Any] = field(default_factory=dict)
    """Each grouping column's type, or None for a column of ours that is grouped by its meaning."""
    periods_a_year: int = 0
    cashflows_by_group: bool = False
    shared: SharedCouples = field(default_factory=SharedCouples)
    excluded: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=REJECTS))
    """Rows already known to be bad, in order."""
    valuing: bool = True


@dataclass(frozen=True)
class Place:
    """What a batch needs to know of its piece."""

    name: str
    reading: Reading
    by: Mapping[str, str | None]


@dataclass
class Part:
    rows: int
    rejects: pl.DataFrame
    doubts: dict[str, tuple[int, int]]
    """Each warning's count of rows, and the first of them."""
    id_hashes: keys.Hashes | None = None
    linked: Linked | None = None
    results: Any = None
    counts: Counter[str] = field(default_factory=Counter)
    totals: list[list[float]] = field(default_factory=list)
    """`TOTALS` under each basis; then, with a comparison, `COMPARE_TOTALS`."""
    largest: list[float] = field(default_factory=list)
    groups: Sums | None = None
    cashflows: Sums | None = None


def _group_keys(
    plan: Plan, place: Place, batch: pa.RecordBatch, values: dict[str, Any], ids: pl.Series
) -> pl.DataFrame:
    columns = {}
    for name, kind in plan.by.items():
        if (labels := plan.layout.labels(name)) is not None:
            codes = filled(values["product_code" if name == "product" else name], _BUILT_IN.get(name, np.nan))
            columns[name] = pl.Series(labels).gather(
                pl.Series(np.broadcast_to(codes, len(batch)), nan_to_null=True).cast(pl.Int64)
            )
        elif name == "couple_id":
            columns[name] = keys.couple_ids(batch, place.by[name], kind)
        elif kind is None:
            columns[name] = pl.Series(np.broadcast_to(values[name], len(batch)), nan_to_null=True)
        else:
            columns[name] = ids if name == "policy_id" else keys.key_column(batch, place.by[name], kind)
    return pl.DataFrame(columns)


@dataclass(frozen=True)
class Checked:
    values: dict[str, Any]
    """By the portfolio's columns."""
    policies: dict[str, Any]
    engine: Engine
    """Of the base, whose curves the policies point into."""
    faults: Faults


@dataclass(frozen=True)
class _Valued:
    policies: Records
    """With the premium that is charged filled in."""
    flags: dict[str, Any]
    """For each of `COUNTS`, the policies that it counts."""
    moments: list[Records]
    figures: list[results.Figures]


def _value(plan: Plan, checked: Checked, stop: Any) -> _Valued:
    good, policies = checked.faults.good, pack(checked.policies)
    policies = policies if good.all() else take(policies, good)
    terms: Policies = checked.policies if good.all() else policies
    moments = [dataclasses.replace(checked.engine, stop=stop).moments(policies)]
    moments += [pricer.engine(policies, stop=stop).moments(policies) for pricer in plan.pricers[1:]]
    with np.errstate(invalid="ignore", over="ignore"):
        figures = [results.figures(terms, moments[0])]
        flags = {
            "single": terms["single"],
            "widowed": (alive_in(terms)[:, 0] != alive_in(terms)[:, 1]) & ~terms["single"],
            "ended": figures[0]["benefit_pv"] == 0,
            "priced": results.priced(terms, figures[0]["premium_annuity"]),
            "own_rate": ~np.isnan(terms["valuation_rate"]),
        }
        policies["annual_premium"] = figures[0]["annual_premium"]
        figures += [results.figures(policies, each) for each in moments[1:]]
    return _Valued(policies, flags, moments, figures)


def _value_good(plan: Plan, checked: Checked, stop: Any) -> _Valued:
    faults, good, valued = checked.faults, checked.faults.good, _value(plan, checked, stop)
    finite = np.all([abs(out[name]) < 1e290 for out in valued.figures for name in ("reserve", "loss_variance")], axis=0)
    if finite.all():
        return valued
    good[good] = ~finite
    faults.add(good, "amount", "gives a value too large to compute, with this escalation and interest")
    return _Valued(
        take(valued.policies, finite),
        {name: flag[finite] for name, flag in valued.flags.items()},
        [each[finite] for each in valued.moments],
        [{name: column[finite] for name, column in out.items()} for out in valued.figures],
    )


def _compare(plan: Plan, tariff: Pricer, valued: _Valued, stop: Any) -> results.Figures:
    policies = valued.policies
    coupled: Floats = plan.pricers[0].engine(policies, stop=stop).couplings(policies, valued.moments[0]).T.copy()
    own = valued.figures[0]["benefit_pv"]  # rounding must not put it outside its bounds, or apart from itself
    coupled[1], coupled[2] = np.minimum(coupled[1], own), np.maximum(coupled[2], own)
    if isinstance(plan.basis.dependence, Independent):
        coupled[0] = own
    coupled[1:, policies["status"] >= results.FIRST_ORDERED] = np.nan
    benefits = take(policies, np.arange(len(policies)))
    benefits["premium_term"] = 0
    tariff_pv = tariff.engine(benefits, stop=stop).moments(benefits)["benefit_pv"].copy()
    return results.with_ratios(
        valued.figures[0] | dict(zip(results.COMPARE_TOTALS, [tariff_pv, *coupled], strict=True))
    )


def _cashflows(plan: Plan, valued: _Valued, groups: tuple[pl.DataFrame, Any] | None, stop: Any) -> Sums:
    if groups is None or not plan.cashflows_by_group:
        groups = pl.DataFrame({"all": [True]}), np.zeros(len(valued.policies), np.int64)
    check_cashflow_groups(len(groups[0]))
    engine = plan.pricers[0].engine(valued.policies, stop=stop)
    flows = engine.cashflows(valued.policies, valued.moments[0], groups[1], plan.periods_a_year)
    return Sums(groups[0], np.concatenate(list(flows), axis=1))


def check_cashflow_groups(count: int) -> None:
    if count > MOST_CASHFLOW_GROUPS:
        raise UsageError(f"cash flows can be split into at most {MOST_CASHFLOW_GROUPS} groups")


def _summarise(plan: Plan, part: Part, valued: _Valued, ids: pl.Series, group_keys: pl.DataFrame, stop: Any) -> None:
    out = _compare(plan, plan.tariff, valued, stop) if plan.tariff else valued.figures[0]
    names = results.COLUMNS + results.COMPARE_COLUMNS * plan.compare_columns
    part.results = pa.table({"policy_id": ids.to_arrow(), **{name: results.as_arrow(out[name]) for name in names}})
    part.counts.update({name: int(np.count_nonzero(flag)) for name, flag in valued.flags.items()})
    compared = [out[name] for name in results.COMPARE_TOTALS * bool(plan.tariff)]
    part.totals = [
        [float(column.sum()) for column in columns] for columns in [*map(results.summands, valued.figures), compared]
    ]
    groups = group(group_keys) if plan.by else None
    if groups:
        part.groups = Sums(
            groups[0], add_up(groups[1], len(groups[0]), [np.ones(len(ids)), *results.summands(out), *compared])
        )
    if plan.periods_a_year:
        part.cashflows = _cashflows(plan, valued, groups, stop)


def _link(
    plan: Plan, policies: Records, valued: _Valued | None, chosen: Any, rows: Any, hashes: keys.Hashes
) -> Records:
    records = np.zeros(len(chosen), linked_record(len(plan.pricers)))
    records["policy"], records["row"], records["hash"] = take(policies, chosen), rows[chosen], hashes[chosen]
    if valued:
        records["loss_variance"] = valued.figures[0]["loss_variance"][chosen]
        for basis, out in enumerate(valued.figures):
            records["parts"][:, basis] = valued.moments[basis]["parts"][chosen]
            records["deviation"][:, basis] = np.sqrt(
                np.c_[out["benefit_variance"][chosen], out["premium_annuity_variance"][chosen]]
            )
    return records


def check_batch(plan: Plan, place: Place, batch: pa.RecordBatch) -> Checked:
    faults = Faults(len(batch))
    with reading(place.name):
        values = plan.layout.values(batch, place.reading, faults)
    policies = read_policies(values, plan.layout, plan.basis, faults)
    engine = plan.pricers[0].engine(policies, faults)
    for pricer in plan.pricers[1:]:
        pricer.engine(policies.copy(), faults)
    return Checked(values, policies, engine, faults)


def value_part(plan: Plan, place: Place, batch: pa.RecordBatch, first_row: int, stop: Any) -> Part:
    checked = check_batch(plan, place, batch)
    names, faults = place.reading.names, checked.faults
    with reading(place.name):
        ids = keys.policy_ids(batch, names.get("policy_id"), plan.id_type, first_row)
        group_keys = _group_keys(plan, place, batch, checked.values, ids)
    may_link = np.zeros(len(batch), np.bool_)
    if plan.couple_type and "couple_id" in names:
        couples = keys.couple_ids(batch, names["couple_id"], plan.couple_type)
        hashes = keys.hashed(couples)
        may_link = plan.shared.may_hold(hashes) & couples.is_not_null().to_numpy()
        faults.add(
            may_link & np.isin(hashes, plan.shared.crowded),
            "couple_id",
            f"has more than {MOST_POLICIES} policies, the limit",
        )
    if len(plan.excluded):
        here = plan.excluded.filter(pl.col("row").is_between(first_row, first_row + len(batch) - 1))
        for (reason,), known in here.group_by("reason", maintain_order=True):
            faults.add(np.isin(np.arange(len(batch)) + first_row, known["row"].to_numpy()), "couple_id", str(reason))

    valued = _value_good(plan, checked, stop) if plan.valuing and faults.good.any() else None
    good = faults.good
    doubted = {text: np.flatnonzero(mask & good) for text, mask in faults.doubts.items()}
    doubts = {text: (len(rows), first_row + int(rows[0])) for text, rows in doubted.items() if len(rows)}
    part = Part(len(batch), faults.rejects(batch, names, first_row, ids), doubts)
    if "policy_id" in names:
        part.id_hashes = keys.hashed(ids)
    if valued and good.any():
        kept = (
            (ids, group_keys) if good.all() else (ids.filter(good), group_keys.filter(good) if plan.by else group_keys)
        )
        _summarise(plan, part, valued, *kept, stop)
        part.largest = largest(valued.figures[0]["loss_variance"][~may_link[good]])
    if len(chosen := np.flatnonzero(may_link[good])):
        rows = np.flatnonzero(good)
        records = _link(
            plan,
            valued.policies if valued else take(pack(checked.policies), good),
            valued,
            chosen,
            rows + first_row,
            hashes[rows],
        )
        columns = [couples.alias("\x1fcouple"), ids.alias("\x1fpolicy"), *group_keys]
        part.linked = Linked(pl.DataFrame(columns)[rows[chosen]], records)
    return part
