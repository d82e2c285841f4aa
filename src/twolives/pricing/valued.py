"""The figures of a batch's good policies, under the base and under each scenario."""

from dataclasses import dataclass

import numpy as np

from twolives.arrays import Flags, Floats
from twolives.kernels.engine import Engine, Values, Wanted
from twolives.kernels.records import BENEFIT, PREMIUM
from twolives.pricing.figures import MOMENTS, Figures, price, priced
from twolives.pricing.pricer import Pricer
from twolives.pricing.scenarios import adverse, reached
from twolives.reading.faults import Faults


@dataclass(frozen=True)
class Valued:
    """The lists have the base first, and then each scenario."""

    pricers: list[Pricer]
    engines: list[Engine]
    figures: list[Figures]
    values: Values
    """The base's."""

    def counts(self) -> dict[str, int]:
        """The summary's."""
        policies, means = self.engines[0].policies, self.values.means
        flags = {
            "single": policies.single,
            "widowed": (policies.alive[:, 0] != policies.alive[:, 1]) & ~policies.single,
            "ended": means[BENEFIT] == 0,
            "priced": priced(policies.annual_premium, policies.elapsed, means[PREMIUM]),
            "own_rate": ~np.isnan(policies.valuation_rate),
        }
        flags |= {"assumed_partner": policies.assumed} if self.pricers[0].basis.partner else {}
        return {name: int(np.count_nonzero(flag)) for name, flag in flags.items()}

    def summands(self, waiting: Flags) -> list[list[Floats]]:
        """An adverse scenario leaves the `waiting` rows at the base's, until their couples are whole."""
        columns = [out.summands() for out in self.figures]
        for i in adverse(self.pricers[0].basis):
            raised = (self.figures[i].reserve > self.figures[0].reserve) & ~waiting
            columns[i] = [np.where(raised, own, base) for own, base in zip(columns[i], columns[0], strict=True)]
        return columns


def _under(scenario: Pricer, engine: Engine, base: Figures, rows: Flags) -> Figures:
    """A scenario's figures, at the base's premiums. Only `rows` can differ from the base's."""
    if not rows.any():
        return base
    chosen = None if rows.all() else np.flatnonzero(rows)
    out = price(engine, bool(scenario.basis.expenses), premiums=base.charged, rows=chosen)[0]
    return out if chosen is None else out.placed(chosen, len(rows), base)


def value_good(pricers: list[Pricer], engines: list[Engine], faults: Faults, wanted: Wanted = MOMENTS) -> Valued | None:
    """Value the rows that have no fault. If some overflow, or have no fair premium, they get one, and this is None."""
    good = faults.good
    if not good.all():
        engines = [engine[good] for engine in engines]
    base, values = price(engines[0], bool(pricers[0].basis.expenses), wanted)
    figures = [base]
    for pricer, engine in zip(pricers[1:], engines[1:], strict=True):
        figures.append(_under(pricer, engine, base, reached(pricers[0], pricer, engines[0].policies)))
    checked = [out.reserve for out in figures] + [out.loss_variance for out in figures] * wanted.variances
    finite: Flags = np.all([abs(each) < (1e290 if wanted.variances else 1e145) for each in checked], axis=0)
    if finite.all():
        return Valued(pricers, engines, figures, values)
    unpriced = good.copy()
    unpriced[good] = np.isnan(base.charged) & np.isfinite(base.benefit_pv)
    faults.add(unpriced, "annual_premium", "is required, since the premiums are worth no more than their commission")
    good[good] = ~finite
    faults.add(good, "amount", "gives a value too large to compute, with this escalation and interest")
    return None
