"""The figures of a batch's good policies: under each basis, under other couplings, and over time."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from twolives.arrays import Flags, Integers
from twolives.basis.dependence import Independent
from twolives.errors import UsageError
from twolives.kernels.engine import Engine
from twolives.kernels.records import BENEFIT
from twolives.reading.faults import Faults
from twolives.valuation import results
from twolives.valuation.groups import Sums
from twolives.valuation.plan import Plan
from twolives.valuation.pricer import Pricer
from twolives.valuation.scenarios import reached

MOST_CASHFLOW_GROUPS = 1000


@dataclass(frozen=True)
class Valued:
    engine: Engine
    """Of the base."""
    figures: list[results.Figures]
    """Under the base, and then each scenario."""

    def counts(self) -> dict[str, int]:
        """Of the policies that each of `COUNTS` describes."""
        policies, base = self.engine.policies, self.figures[0]
        flags = {
            "single": policies.single,
            "widowed": (policies.alive[:, 0] != policies.alive[:, 1]) & ~policies.single,
            "ended": base["benefit_pv"] == 0,
            "priced": results.priced(policies, base["premium_annuity"]),
            "own_rate": ~np.isnan(policies.valuation_rate),
        }
        flags["assumed_partner"] = policies.assumed
        return {name: int(np.count_nonzero(flag)) for name, flag in flags.items()}


def _under(scenario: Pricer, engine: Engine, base: results.Figures, rows: Flags) -> results.Figures:
    """A scenario's figures, at the base's premiums. Only `rows` can differ from the base's."""
    if rows.all():
        return results.figures(engine, scenario.basis.expenses, base["charged"])
    if not rows.any():
        return base
    return results.replaced(base, rows, results.figures(engine[rows], scenario.basis.expenses, base["charged"][rows]))


def value_good(pricers: list[Pricer], engines: list[Engine], faults: Faults) -> Valued:
    """Value the rows that have no fault. One that overflows, or has no fair premium, gets a fault, and is left out."""
    good = faults.good
    engines = engines if good.all() else [engine[good] for engine in engines]
    figures = [results.figures(engines[0], pricers[0].basis.expenses)]
    for pricer, engine in zip(pricers[1:], engines[1:], strict=True):
        figures.append(_under(pricer, engine, figures[0], reached(pricers[0], pricer, engines[0].policies)))
    finite: Flags = np.all([abs(out[name]) < 1e290 for out in figures for name in ("reserve", "loss_variance")], axis=0)
    if finite.all():
        return Valued(engines[0], figures)
    unpriced = good.copy()
    unpriced[good] = np.isnan(figures[0]["charged"]) & np.isfinite(figures[0]["benefit_pv"])
    faults.add(unpriced, "annual_premium", "is required, since the premiums are worth no more than their commission")
    good[good] = ~finite
    faults.add(good, "amount", "gives a value too large to compute, with this escalation and interest")
    return Valued(engines[0][finite], [{name: column[finite] for name, column in out.items()} for out in figures])


def compared(plan: Plan, tariff: Pricer, valued: Valued) -> results.Figures:
    """The base's figures, with `COMPARE_COLUMNS`."""
    engine, own = valued.engine, valued.figures[0]["benefit_pv"]
    coupled = np.maximum(own + engine.couplings(), 0)
    if isinstance(plan.basis.dependence, Independent):
        coupled[0] = tariff_pv = own
    else:
        benefits = engine.policies.but(premium_term=0, expense_table=0)
        tariff_pv = tariff.engine(benefits, stop=engine.stop).moments().means[BENEFIT]
        coupled[0] = np.where(engine.policies.assumed, tariff_pv, coupled[0])
    coupled[1:, (engine.policies.status >= results.FIRST_ORDERED) | engine.policies.assumed] = np.nan
    return results.with_ratios(
        valued.figures[0] | dict(zip(results.COMPARE_TOTALS, [tariff_pv, *coupled], strict=True))
    )


def cashflows(plan: Plan, valued: Valued, groups: tuple[pl.DataFrame, Integers] | None) -> Sums:
    if groups is None or not plan.cashflows_by_group:
        groups = pl.DataFrame({"all": [True]}), np.zeros(len(valued.engine.policies), np.int64)
    check_cashflow_groups(len(groups[0]))
    flows = results.payments(valued.engine, valued.figures[0], groups[1], plan.periods_a_year)
    return Sums(groups[0], flows.swapaxes(0, 1).reshape(len(groups[0]), -1))


def check_cashflow_groups(count: int) -> None:
    if count > MOST_CASHFLOW_GROUPS:
        raise UsageError(f"cash flows can be split into at most {MOST_CASHFLOW_GROUPS} groups")
