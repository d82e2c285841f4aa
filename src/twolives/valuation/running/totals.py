"""Adds up what a run's batches and couples give, in their order, and turns the sums into the summary's figures."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from twolives.basis.schedules import by_table
from twolives.basis.terms import NAMED_TABLES
from twolives.named_warnings import NamedWarning, reworded
from twolives.portfolio.blanks import few_blanks
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.suspicions import stands
from twolives.valuation.couples.linked import LARGEST_KEPT
from twolives.valuation.couples.linking import Links
from twolives.valuation.output import Findings
from twolives.valuation.pricing.schema import total
from twolives.valuation.risk.design import Design, Lot
from twolives.valuation.risk.distribution import GivenZ
from twolives.valuation.risk.systematic import NO_VALUE, RiskChanges, Sample
from twolives.valuation.running.plan import BatchResult, Plan
from twolives.valuation.running.summary import add_remarks, add_risk
from twolives.valuation.summary_types import JsonObject
from twolives.valuation.workers.spill import Tally
from twolives.valuation.workers.sums import RunningSums, Sums


class RowWarnings:
    """Gathers the warnings that are about rows, over all batches."""

    def __init__(self) -> None:
        self.warnings: dict[str, tuple[int, int]] = {}
        """For each warning, how many rows it is about, and the first of them."""
        self._ids = Tally()

    def add(self, result: BatchResult) -> None:
        """Count the warnings and the ids of one more batch."""
        for text, (count, row) in result.warnings.items():
            earlier, first = self.warnings.get(text, (0, row))
            self.warnings[text] = (earlier + count, first)
        if result.id_hashes is not None:
            self._ids.add(result.id_hashes)

    def listed(self, rows: int) -> list[str]:
        """Return the warnings for a book of so many rows, each with its count and its first row."""
        found: list[str] = [
            reworded("", text, f" ({count:,} row(s), first row {row})")
            for text, (count, row) in self.warnings.items()
            if stands(text, count, rows)
        ]
        if repeated := sum(len(hashes) for hashes, _ in self._ids.repeated()):
            text = f"{repeated:,} policy_id value(s) are repeated: each row is valued as a policy of its own"
            found.append(NamedWarning("repeated-id", text))
        return found


class Totals:
    """The running sums of one valuation."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.rows = self.further_policies = 0
        self.changes = RiskChanges.none(plan.design) if plan.design else None
        self.lots: dict[int, Lot] = {}
        """Under `[uncertainty]`, what a larger sample would be drawn from, by each batch's first row."""
        self.samples: list[Sample] = []
        self._counts: Counter[str] = Counter()
        self._warnings = RowWarnings()
        self._blanks: Counter[tuple[str, str]] = Counter()
        self._tables: set[tuple[str, int]] = set()
        self._largest: list[float] = []
        self._sums: defaultdict[str, RunningSums] = defaultdict(RunningSums)

    def add(self, result: BatchResult) -> None:
        """Add the next batch."""
        if result.lot and result.sample:
            self.lots[self.rows + 1] = result.lot
            self.samples.append(result.sample)
        self.rows += result.rows
        self.further_policies += result.further_policies
        self._counts.update(result.counts)
        self._blanks.update(result.blanks)
        self._tables |= result.tables
        self._warnings.add(result)
        self._add_figures(result.sums, result.largest, result.changes)

    @property
    def left(self) -> int:
        """How many rows have left the book, and so are neither valued nor bad."""
        return self._counts["left"]

    def add_links(self, links: Links) -> None:
        """Add what the last pass found for one bucket of couples."""
        self.further_policies += links.further_policies
        self._add_figures(links.sums, links.largest, links.changes)

    def _add_figures(
        self, named: Iterable[tuple[str, Sums]], largest: list[float], changes: RiskChanges | None
    ) -> None:
        """Add what batches and buckets have in common: named sums, largest variances, and changes with Z."""
        for name, sums in named:
            self._sums[name].add(sums)
        self._largest = sorted(self._largest + largest)[-LARGEST_KEPT:]
        self.add_changes(changes)

    def add_changes(self, changes: RiskChanges | None) -> None:
        """Add some more of the changes under `[uncertainty]`."""
        if self.changes and changes:
            self.changes += changes

    def warnings(self) -> list[str]:
        """Return the warnings that only all rows together can show."""
        if self.changes and len(failed := self.changes.failed):
            self._warnings.warnings[NO_VALUE] = len(failed), failed[0]
        return [
            *self._warnings.listed(self.rows),
            *few_blanks(self._blanks),
            *self._unused_tables(),
            *self._unused_benefits(),
        ]

    def _unused_benefits(self) -> Iterator[NamedWarning]:
        """Yield a warning for each of the `[benefits]` that no row has."""
        for position, name in enumerate(self.plan.basis.benefits):
            if ("benefits", position) not in self._tables:
                text = f"no row has [benefits.{name}]: check its where, and the column of its amount"
                yield NamedWarning("unused-benefit", text)

    def _unused_tables(self) -> Iterator[NamedWarning]:
        """Yield a warning for each section of the basis that has tables which no row names."""
        for section in NAMED_TABLES:
            names = [
                name for i, name in enumerate(getattr(self.plan.basis, section)) if (section, i) not in self._tables
            ]
            if section == "schedules":  # a file has a column for each age, say, and the book needn't have all
                unused = set(names)
                names = sorted(name for name, own in by_table(self.plan.basis.schedules).items() if unused >= set(own))
            if names:
                columns = " or ".join(ours for ours, own in TABLE_COLUMNS.items() if own == section)
                yield NamedWarning(
                    "unused-table",
                    f"no row uses {', '.join(f'[{section}.{name}]' for name in names)}: "
                    f"a row names such a table in {columns}, which [columns], [products] or [defaults] can give",
                )

    def _total(self) -> JsonObject:
        """Return the summary's `total`, under the base."""
        return total(self._sums["totals"].merged().values[0], self.plan.basis)

    def _given_z(self) -> GivenZ | None:
        """Return the total's mean and variance at each level and trend of mortality, or None if that is certain."""
        if not (self.changes and self.plan.design):
            return None
        base = self._total()
        return GivenZ.of(base["reserve"], base["loss_variance"], *self.changes.at_nodes(self.plan.design))

    def finer_design(self, design: Design) -> Design | None:
        """Return a design with a larger sample if the error of this one's is too large, and otherwise None."""
        given_z = self._given_z()
        excess = given_z.excess() if given_z else 0
        return design.finer(excess) if excess > 1 else None

    def fill(self, found: Findings) -> None:
        """Add the valuation's figures to a summary that has its counts of rows, its warnings and its provenance."""
        basis, summary = found.basis, found.summary
        summary |= {"counts": dict(self._counts), "total": self._total()}
        found.sums = {name: sums.merged() for name, sums in self._sums.items()}
        found.needs = self.plan.needs or found.needs
        for output in sorted(self.plan.outputs, key=lambda each: not each.finishes_first):
            output.finish(found)
        found.remarks += add_risk(
            summary, self._largest, basis.uncertainty is not None, self._given_z(), self.plan.levels
        )
        add_remarks(summary, found.remarks, basis.input.accept)
