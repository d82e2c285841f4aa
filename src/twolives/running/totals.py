"""Gathers the parts of a run into its summary and cash flows."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from twolives.arrays import Floats
from twolives.basis.terms import TABLES
from twolives.couples.linked import LARGEST_KEPT
from twolives.couples.linking import Links
from twolives.doubts import Doubt, within
from twolives.kernels.records import ACCOUNTS
from twolives.portfolio.blanks import few_blanks
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.suspicions import stands
from twolives.pricing.figures import COMPARE_TOTALS, COUNTS, VARIANCES, account_shape, totals
from twolives.pricing.valued import check_cashflow_groups
from twolives.risk.design import Design, Lot
from twolives.risk.distribution import GivenZ
from twolives.risk.systematic import NO_VALUE, Changes, Sample
from twolives.running import summary
from twolives.running.plan import Part, Plan
from twolives.running.summary import Summary
from twolives.workers.spill import Tally
from twolives.workers.sums import RunningSums, Sums, positions


def _plain(value: Any) -> Any:
    """A group's key with JSON's types."""
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)


class Totals:
    def __init__(self, plan: Plan) -> None:
        self.plan, self._names = plan, totals(bool(plan.basis.expenses))
        self.rows = self.further_policies = 0
        self.counts: Counter[str] = Counter()
        self.doubts: dict[str, tuple[int, int]] = {}
        self._blanks: Counter[tuple[str, str]] = Counter()
        self._tables: set[tuple[str, int]] = set()
        self.largest: list[float] = []
        self.profile: Floats | None = None
        self._sums: list[list[list[float]]] = []
        self._linked = np.zeros((len(plan.pricers), len(self._names)))
        self.changes = Changes.none(plan.design) if plan.design else None
        self.lots: dict[int, Lot] = {}
        """By each batch's first row."""
        self.samples: list[Sample] = []
        self._ids = Tally()
        self._groups, self._between, self._cashflows = RunningSums(), RunningSums(), RunningSums()
        self._final_groups: Sums | None = None

    def add(self, part: Part) -> None:
        if part.lot and part.sample:
            self.lots[self.rows + 1] = part.lot
            self.samples.append(part.sample)
        self.rows += part.rows
        self.counts.update(part.counts)
        self._blanks.update(part.blanks)
        self._tables |= part.tables
        self.largest = sorted(self.largest + part.largest)[-LARGEST_KEPT:]
        for text, (count, row) in part.doubts.items():
            earlier, first = self.doubts.get(text, (0, row))
            self.doubts[text] = (earlier + count, first)
        if part.id_hashes is not None:
            self._ids.add(part.id_hashes)
        if part.totals:
            self._sums.append(part.totals)
        if part.groups:
            self._groups.add(part.groups)
        if part.profile is not None:
            self.profile = part.profile if self.profile is None else self.profile + part.profile
        if part.cashflows:
            self._cashflows.add(part.cashflows)
        self.add_changes(part.changes)

    def add_changes(self, changes: Changes | None) -> None:
        if self.changes and changes:
            self.changes += changes

    def _all_groups(self) -> Sums:
        self._final_groups = self._final_groups or self._groups.merged()
        assert self._final_groups is not None
        return self._final_groups

    def add_links(self, links: Links) -> None:
        """Call only after the last `add`."""
        self.further_policies += links.further_policies
        if links.totals is not None:
            self._linked += links.totals
        self.add_changes(links.changes)
        self.largest = sorted(self.largest + links.largest)[-LARGEST_KEPT:]
        if links.groups is not None and links.between:
            position = pl.Series(positions(links.groups, self._all_groups().keys))
            for sums in links.between:
                self._between.add(
                    Sums(pl.DataFrame({end: position.gather(sums.keys[end]) for end in "ab"}), sums.values)
                )

    def warnings(self) -> list[str]:
        failed = self.changes.failed if self.changes else np.zeros(0, np.int64)
        found: list[str] = [
            within("", text, f" ({count:,} row(s), first row {row})")
            for text, (count, row) in (
                self.doubts | ({NO_VALUE: (len(failed), failed[0])} if len(failed) else {})
            ).items()
            if stands(text, count, self.rows)
        ]
        if repeated := sum(len(hashes) for hashes, _ in self._ids.repeated()):
            found.append(
                Doubt(
                    "repeated-id",
                    f"{repeated:,} policy_id value(s) are repeated: each row is valued as a policy of its own",
                )
            )
        return [*found, *few_blanks(self._blanks), *self._unused_tables()]

    def _unused_tables(self) -> Iterator[Doubt]:
        for section in TABLES:
            names = [
                name for i, name in enumerate(getattr(self.plan.basis, section)) if (section, i) not in self._tables
            ]
            if names:
                columns = " or ".join(ours for ours, own in TABLE_COLUMNS.items() if own == section)
                yield Doubt(
                    "unused-table",
                    f"no row uses {', '.join(f'[{section}.{name}]' for name in names)}: "
                    f"a row names such a table in {columns}, which [columns], [products] or [defaults] can give",
                )

    def _sums_of(self, basis: int) -> dict[str, float]:
        return {
            name: math.fsum(part[basis][i] for part in self._sums) + float(self._linked[basis, i])
            for i, name in enumerate(self._names)
        }

    def given_z(self) -> GivenZ | None:
        """None where mortality is certain."""
        sums = self._sums_of(0)
        if not (self.changes and self.plan.design):
            return None
        return GivenZ.of(sums["reserve"], sums["loss_variance"], *self.changes.at_nodes(self.plan.design))

    def finer_design(self, design: Design) -> Design | None:
        """One with a larger sample, if that for `[uncertainty]` proved too small."""
        given_z = self.given_z()
        return design.finer(excess) if given_z and (excess := given_z.excess()) > 1 else None

    def _by_group(self) -> Summary:
        groups, between = self._all_groups(), self._between.merged()
        values, covariances = groups.values.copy(), []
        if between:
            a, b = between.keys["a"].to_numpy(), between.keys["b"].to_numpy()
            end = 1 + len(self._names)
            values[a[a == b], end - len(VARIANCES) : end] += 2 * between.values[a == b]
            pairs = zip(a[a != b].tolist(), b[a != b].tolist(), between.values[a != b].tolist(), strict=True)
            covariances = [{"a": i, "b": j, "benefit": sums[0], "loss": sums[3]} for i, j, sums in pairs]
        zoned = [
            each.cast(pl.String).str.replace(r"\.0+([+-])", "$1")
            for each in groups.keys
            if getattr(each.dtype, "time_zone", None)
        ]
        listed = [
            {name: _plain(value) for name, value in key.items()}
            | {
                "policies": round(sums[0]),
                **summary.total(dict(zip(self._names + COMPARE_TOTALS, sums[1:], strict=False))),
            }
            for key, sums in zip(groups.keys.with_columns(zoned).iter_rows(named=True), values.tolist(), strict=True)
        ]
        return {"groups": listed, "covariances": covariances}

    def fill(self, out: Summary) -> None:
        """Add the valuation's figures to a summary that has its counts of rows and its warnings."""
        sums = self._sums_of(0)
        if self.plan.tariff:
            sums |= {name: math.fsum(part[-1][i] for part in self._sums) for i, name in enumerate(COMPARE_TOTALS)}
            if math.isnan(sums["lower_pv"]):
                kinds = "order-of-death policies" + " and those with an assumed partner" * bool(self.plan.basis.partner)
                summary.remark(
                    out,
                    Doubt("no-bounds", f"{kinds} have no bounds, so a total that includes one has none"),
                    self.plan.basis.input.accept,
                )
        counted = COUNTS + ("assumed_partner",) * bool(self.plan.basis.partner)
        out |= {"counts": {name: self.counts[name] for name in counted}, "total": summary.total(sums)}
        if self.plan.by:
            out |= self._by_group()
        if names := list(self.plan.basis.scenarios):
            out["scenarios"] = {
                name: summary.scenario(self._sums_of(i), out["total"]) for i, name in enumerate(names, 1)
            }
        summary.add_risk(
            out, self.largest, self.plan.basis.uncertainty is not None, self.given_z(), self.plan.basis.input.accept
        )

    def cashflows(self) -> pl.DataFrame | None:
        sums, per_year = self._cashflows.merged(), self.plan.periods_a_year
        if sums is None:
            return None
        check_cashflow_groups(len(sums.keys))
        accounts = ACCOUNTS[: account_shape(bool(self.plan.basis.expenses))[0]]
        flows = sums.values.reshape(len(sums.keys), len(accounts), -1)
        periods = int(np.flatnonzero(flows.any(axis=(0, 1))).max(initial=0)) + 1
        period = np.tile(np.arange(periods), len(sums.keys))
        frame = pl.DataFrame(
            {
                "year": period // per_year + 1,
                **({"month": period % 12 + 1} if per_year == 12 else {}),
                **{name: flows[:, i, :periods].ravel() for i, name in enumerate(accounts)},
            }
        )
        return (
            sums.keys[np.repeat(np.arange(len(sums.keys)), periods)].hstack(frame)
            if self.plan.cashflows_by_group
            else frame
        )
