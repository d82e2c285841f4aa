"""Gathers the parts of a run into its findings."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from twolives.basis.terms import TABLES
from twolives.doubts import Doubt, within
from twolives.outputs.groups import Groups
from twolives.portfolio.blanks import few_blanks
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.suspicions import stands
from twolives.valuation.couples.linked import LARGEST_KEPT
from twolives.valuation.couples.linking import Links
from twolives.valuation.output import Findings
from twolives.valuation.pricing.schema import Summary, total
from twolives.valuation.risk.design import Design, Lot
from twolives.valuation.risk.distribution import GivenZ
from twolives.valuation.risk.systematic import NO_VALUE, Changes, Sample
from twolives.valuation.running.plan import Part, Plan
from twolives.valuation.running.summary import add_risk, remark
from twolives.valuation.workers.spill import Tally
from twolives.valuation.workers.sums import RunningSums, Sums


class RowWarnings:
    """Those that count rows, over all batches."""

    def __init__(self) -> None:
        self.doubts: dict[str, tuple[int, int]] = {}
        self._ids = Tally()

    def add(self, part: Part) -> None:
        for text, (count, row) in part.doubts.items():
            earlier, first = self.doubts.get(text, (0, row))
            self.doubts[text] = (earlier + count, first)
        if part.id_hashes is not None:
            self._ids.add(part.id_hashes)

    def listed(self, rows: int) -> list[str]:
        found: list[str] = [
            within("", text, f" ({count:,} row(s), first row {row})")
            for text, (count, row) in self.doubts.items()
            if stands(text, count, rows)
        ]
        if repeated := sum(len(hashes) for hashes, _ in self._ids.repeated()):
            text = f"{repeated:,} policy_id value(s) are repeated: each row is valued as a policy of its own"
            found.append(Doubt("repeated-id", text))
        return found


class Totals:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.rows = self.further_policies = 0
        self.changes = Changes.none(plan.design) if plan.design else None
        self.lots: dict[int, Lot] = {}
        """By each batch's first row."""
        self.samples: list[Sample] = []
        self._counts: Counter[str] = Counter()
        self._warnings = RowWarnings()
        self._blanks: Counter[tuple[str, str]] = Counter()
        self._tables: set[tuple[str, int]] = set()
        self._largest: list[float] = []
        self._sums: defaultdict[str, RunningSums] = defaultdict(RunningSums)

    def add(self, part: Part) -> None:
        if part.lot and part.sample:
            self.lots[self.rows + 1] = part.lot
            self.samples.append(part.sample)
        self.rows += part.rows
        self.further_policies += part.further_policies
        self._counts.update(part.counts)
        self._blanks.update(part.blanks)
        self._tables |= part.tables
        self._warnings.add(part)
        self._add_figures(part.sums, part.largest, part.changes)

    def add_links(self, links: Links) -> None:
        self.further_policies += links.further_policies
        self._add_figures(links.sums, links.largest, links.changes)

    def _add_figures(self, named: Iterable[tuple[str, Sums]], largest: list[float], changes: Changes | None) -> None:
        for name, sums in named:
            self._sums[name].add(sums)
        self._largest = sorted(self._largest + largest)[-LARGEST_KEPT:]
        self.add_changes(changes)

    def add_changes(self, changes: Changes | None) -> None:
        if self.changes and changes:
            self.changes += changes

    def warnings(self) -> list[str]:
        failed = self.changes.failed if self.changes else np.zeros(0, np.int64)
        self._warnings.doubts |= {NO_VALUE: (len(failed), failed[0])} if len(failed) else {}
        return [*self._warnings.listed(self.rows), *few_blanks(self._blanks), *self._unused_tables()]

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

    def _total(self) -> Summary:
        return total(self._sums["totals"].merged().values[0], bool(self.plan.basis.expenses))

    def _given_z(self) -> GivenZ | None:
        """None where mortality is certain."""
        if not (self.changes and self.plan.design):
            return None
        base = self._total()
        return GivenZ.of(base["reserve"], base["loss_variance"], *self.changes.at_nodes(self.plan.design))

    def finer_design(self, design: Design) -> Design | None:
        """One with a larger sample, if that for `[uncertainty]` proved too small."""
        given_z = self._given_z()
        return design.finer(excess) if given_z and (excess := given_z.excess()) > 1 else None

    def fill(self, found: Findings) -> None:
        """Add the valuation's figures to a summary that has its counts of rows, its warnings and its provenance."""
        basis, summary = found.basis, found.summary
        summary |= {"counts": dict(self._counts), "total": self._total()}
        found.sums = {name: sums.merged() for name, sums in self._sums.items()}
        found.needs = self.plan.needs or found.needs
        for output in sorted(self.plan.outputs, key=lambda each: not isinstance(each, Groups)):  # others add to these
            output.finish(found)
        found.remarks += add_risk(
            summary, self._largest, basis.uncertainty is not None, self._given_z(), self.plan.levels
        )
        remark(summary, found.remarks, basis.input.accept)
