"""The figures of a batch's good policies: under each basis, under other couplings, and over time."""

from dataclasses import dataclass

import numpy as np

from twolives.arrays import Flags
from twolives.basis.dependence import Independent
from twolives.errors import UsageError
from twolives.kernels.engine import Engine, Values, Wanted
from twolives.kernels.records import BENEFIT, NET_LEGS, PREMIUM
from twolives.portfolio.faults import Faults
from twolives.pricing import figures as results
from twolives.pricing.pricer import Pricer
from twolives.pricing.scenarios import reached
from twolives.running.plan import Plan

MOST_CASHFLOW_GROUPS = 1000


@dataclass(frozen=True)
class Valued:
    engine: Engine
    """Of the base."""
    figures: list[results.Figures]
    """Under the base, and then each scenario."""
    values: Values
    """The base's."""

    def counts(self) -> dict[str, int]:
        """Of the policies that each of `COUNTS` describes."""
        policies, means = self.engine.policies, self.values.means
        flags = {
            "single": policies.single,
            "widowed": (policies.alive[:, 0] != policies.alive[:, 1]) & ~policies.single,
            "ended": means[BENEFIT] == 0,
            "priced": results.priced(policies.annual_premium, policies.elapsed, means[PREMIUM]),
            "own_rate": ~np.isnan(policies.valuation_rate),
        }
        flags["assumed_partner"] = policies.assumed
        return {name: int(np.count_nonzero(flag)) for name, flag in flags.items()}


def _under(scenario: Pricer, engine: Engine, base: results.Figures, rows: Flags) -> results.Figures:
    """A scenario's figures, at the base's premiums. Only `rows` can differ from the base's."""
    if not rows.any():
        return base
    chosen = None if rows.all() else np.flatnonzero(rows)
    out = results.value(engine, bool(scenario.basis.expenses), premiums=base["charged"], rows=chosen)[0]
    return out if chosen is None else results.replaced(base, chosen, out)


def value_good(
    pricers: list[Pricer], engines: list[Engine], faults: Faults, wanted: Wanted = results.MOMENTS
) -> Valued | None:
    """Value the rows that have no fault. If some overflow, or have no fair premium, they get one, and there is no
    value."""
    good = faults.good
    if not good.all():
        engines = [engine[good] for engine in engines]
    base, values = results.value(engines[0], bool(pricers[0].basis.expenses), wanted)
    figures = [base]
    for pricer, engine in zip(pricers[1:], engines[1:], strict=True):
        figures.append(_under(pricer, engine, base, reached(pricers[0], pricer, engines[0].policies)))
    checked = ("reserve", "loss_variance") if wanted.variances else ("reserve",)
    finite: Flags = np.all(
        [abs(out[name]) < (1e290 if wanted.variances else 1e145) for out in figures for name in checked], axis=0
    )
    if finite.all():
        return Valued(engines[0], figures, values)
    unpriced = good.copy()
    unpriced[good] = np.isnan(base["charged"]) & np.isfinite(base["benefit_pv"])
    faults.add(unpriced, "annual_premium", "is required, since the premiums are worth no more than their commission")
    good[good] = ~finite
    faults.add(good, "amount", "gives a value too large to compute, with this escalation and interest")
    return None


def compared(plan: Plan, tariff: Pricer, valued: Valued) -> results.Figures:
    """The base's figures, with `COMPARE_COLUMNS`."""
    engine, own = valued.engine, valued.figures[0]["benefit_pv"]
    coupled = np.maximum(own + engine.policies.multiplicity * valued.values.couplings, 0)
    if isinstance(plan.basis.dependence, Independent):
        coupled[0] = tariff_pv = own
    else:
        benefits = engine.policies.but(premium_term=0, expense_table=0)
        tariff_pv = tariff.engine(benefits, stop=engine.stop).value(NET_LEGS, results.MEANS).means[BENEFIT]
        tariff_pv *= engine.policies.multiplicity
        coupled[0] = np.where(engine.policies.assumed, tariff_pv, coupled[0])
    coupled[1:, (engine.policies.status >= results.FIRST_ORDERED) | engine.policies.assumed] = np.nan
    return results.with_ratios(
        valued.figures[0] | dict(zip(results.COMPARE_TOTALS, [tariff_pv, *coupled], strict=True))
    )


def check_cashflow_groups(count: int) -> None:
    if count > MOST_CASHFLOW_GROUPS:
        raise UsageError(f"cash flows can be split into at most {MOST_CASHFLOW_GROUPS} groups")
