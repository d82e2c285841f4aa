"""Values a batch's good policies under the base and under each scenario, in one call of the kernels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.io.reading.faults import Faults
from twolives.kernels.engine import Alternative, Engine, Wanted, value
from twolives.kernels.messages import Figure, Results
from twolives.kernels.tasks import Tasks
from twolives.valuation.pricing.figures import MOMENTS, Figures, figures_of, priced
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.scenarios import adverse, reached
from twolives.valuation.pricing.schema import VARIANCES

Further = Callable[[Engine], Mapping[str, Alternative]]
"""Gives further assumptions by name, from the base's engine for the good rows. Only their means are found."""


@dataclass(frozen=True)
class Valued:
    """A valued batch. The lists have the base first, and then each scenario."""

    pricers: list[Pricer]
    engines: list[Engine]
    figures: list[Figures]
    """A scenario that can change none of the rows has the very object of the base."""
    results: Results
    """What the kernels gave, including all that was wanted beside the figures."""
    further: Mapping[str, Figures]
    """The means under the further assumptions that an output or `[uncertainty]` asked for, by name."""
    bundles: Integers | None
    """The first row of each bundle, if some have several rows. Such a bundle is a whole couple."""

    def counts(self) -> dict[str, int]:
        """Count the policies of each kind that the summary names."""
        policies, own = self.engines[0].policies, self.results.figures[0]
        flags = {
            "single": policies.single,
            "widowed": (policies.alive[:, 0] != policies.alive[:, 1]) & ~policies.single,
            "ended": own[Figure.BENEFIT_PV] == 0,
            "priced": priced(policies.annual_premium, policies.elapsed, own[Figure.PREMIUM_ANNUITY]),
            "own_rate": ~np.isnan(policies.valuation_rate),
        }
        if self.pricers[0].basis.partner:
            flags["assumed_partner"] = policies.assumed
        if policies.benefits:
            flags["no_benefit"] = policies.amount == 0
            flags["ended"] &= ~flags["no_benefit"]
        return {name: int(np.count_nonzero(flag)) for name, flag in flags.items()}

    def by_bundle(self, column: Floats) -> Floats:
        """Add up a column over the rows of each bundle."""
        return column if self.bundles is None else np.add.reduceat(column, self.bundles)

    def _with_covariances(self, basis: int) -> list[Floats]:
        """Return a basis's summands, in which each bundle's first row also carries the covariances within it."""
        columns = self.figures[basis].summands()
        if self.bundles is not None:
            count = self.figures[0].multiplicity[self.bundles]
            for position, covariances in enumerate(self.results.covariances[basis], -len(VARIANCES)):
                columns[position] = columns[position].copy()
                columns[position][self.bundles] += 2 * count * covariances
        return columns

    def _raised(self, scenario: int) -> Flags:
        """Tell which rows belong to a bundle whose reserve a scenario raises."""
        change = self.figures[scenario].reserve - self.figures[0].reserve
        if self.bundles is None:
            return change > 0
        return np.repeat(self.by_bundle(change) > 0, np.diff(self.bundles, append=len(change)))

    def summands(self, waiting: Flags) -> list[list[Floats]]:
        """Return what each row adds to the totals, by basis and total.

        An adverse scenario leaves the `waiting` rows at the base's figures, until their couples are whole.
        """
        columns = [self._with_covariances(basis) for basis in range(len(self.figures))]
        for i in adverse(self.pricers[0].basis):
            raised = self._raised(i) & ~waiting
            columns[i] = [np.where(raised, own, base) for own, base in zip(columns[i], columns[0], strict=True)]
        return columns


def _refuse_overflow(figures: list[Figures], variances: bool, faults: Faults) -> bool:
    """Give a fault to the good rows that overflow, or have no fair premium. Tell whether there are any."""
    checked = [out.reserve for out in figures]
    if variances:
        checked += [out.loss_variance for out in figures]
    finite: Flags = np.all([abs(each) < (1e290 if variances else 1e145) for each in checked], axis=0)
    if finite.all():
        return False
    good = faults.good
    unpriced = good.copy()
    unpriced[good] = np.isnan(figures[0].charged) & np.isfinite(figures[0].benefit_pv)
    faults.add(unpriced, "annual_premium", "is required, since the premiums are worth no more than their commission")
    good[good] = ~finite
    faults.add(good, "amount", "gives a value too large to compute, with this escalation and interest")
    return True


def _good_rows(engines: list[Engine], good: Flags) -> list[Engine]:
    """Return the engines for the good rows alone. Those that shared their policies still do."""
    if good.all():
        return engines
    policies = engines[0].policies[good]
    return [engine.of_rows(good, policies if engine.policies is engines[0].policies else None) for engine in engines]


def value_good(
    pricers: list[Pricer],
    engines: list[Engine],
    faults: Faults,
    wanted: Wanted = MOMENTS,
    further: Further | None = None,
    bundles: Integers | None = None,
) -> Valued | None:
    """Value the rows that have no fault, in `bundles` that start at these of them.

    If some overflow, or have no fair premium, they get a fault, and this returns None.
    """
    engines = _good_rows(engines, faults.good)
    policies, expenses = engines[0].policies, bool(pricers[0].basis.expenses)
    scenarios = [
        Alternative(engine, reached(pricers[0], pricer, policies))
        for pricer, engine in zip(pricers[1:], engines[1:], strict=True)
    ]
    named = further(engines[0]) if further else {}
    tasks = None if bundles is None else Tasks.of_bundles(bundles, np.diff(bundles, append=len(policies)))
    results = value(engines[0], expenses, wanted, alternatives=[*scenarios, *named.values()], bundles=tasks)

    base = figures_of(results.figures[0], policies, expenses, policies.annual_premium)
    figures = [base]
    for scenario, own in zip(scenarios, results.figures[1:], strict=False):
        figures.append(figures_of(own, policies, expenses, base.charged) if np.any(scenario.rows) else base)
    if _refuse_overflow(figures, wanted.variances, faults):
        return None
    means = results.figures[len(figures) :, : Figure.BENEFIT_VARIANCE]
    others = {name: figures_of(own, policies, expenses, base.charged) for name, own in zip(named, means, strict=True)}
    return Valued(pricers, engines, figures, results, others, bundles)
