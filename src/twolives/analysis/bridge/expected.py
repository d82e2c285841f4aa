"""What the old basis expected of the time between the two dates: the payments, the interest and the increases."""

from typing import Any, NamedTuple

import numpy as np

from twolives.analysis.bridge.states import State
from twolives.arrays import Flags, Floats
from twolives.basis.interest import log_discount
from twolives.kernels.engine import Engine, Wanted, value
from twolives.kernels.records import ACCOUNTS, BENEFIT, EXPENSE, PREMIUM
from twolives.portfolio.layout import filled
from twolives.valuation.payments.expected import net_outgo


class Expected(NamedTuple):
    reserves: list[Floats]
    """After each of `interest_earned`, `premiums`, `benefits` and `expenses`. The last is the expected reserve."""
    terms: dict[str, Any]
    """Those of the policies that time has changed, beside their ages and dates."""


def _terms(engine: Engine, until: Floats, years: float) -> dict[str, Any]:
    """Return the terms that time changes, for policies whose lives survive."""
    policies = engine.policies
    amounts, balances = engine.moved_on(until, years)
    started = (policies.guarantee > 0) & (policies.elapsed <= policies.deferment) & (policies.deferment < until)
    inflating = engine.tables["inflation"][policies.expense_table] != 0
    return {
        "amount": amounts,
        "refund_balance": balances,
        "guarantee_share": np.where(started, policies.share_paid, policies.guarantee_share),
        "inflated": inflating * (until // 12 - policies.elapsed // 12),
    }


def expect(opening: State, until: Floats, years: float, stop: Flags) -> Expected:
    """`until` is each policy's time since issue at the new date, in months, and `years` the time between the dates."""
    good, policies, basis = opening.faults.good, opening.policies, opening.stage.basis
    if not (years and good.any()):
        return Expected([opening.reserve] * 4, {})
    rows = slice(None) if good.all() else good
    engine = opening.stage.pricer.engine(policies if good.all() else policies[good], stop=stop)
    premiums, until = filled(policies.annual_premium, opening.priced_at)[rows], until[rows]
    results = value(engine, bool(basis.expenses), Wanted(variances=False, due_by=until), premiums=premiums)
    paid, worth = due = np.zeros((2, len(ACCOUNTS), len(good)))
    due[:, :, rows] = results.due * engine.policies.multiplicity
    own_rate = np.where(good, policies.valuation_rate, np.nan)
    discount = np.exp(filled(-years * np.log1p(own_rate), log_discount(basis.interest, np.array([years]))[0]))
    reserves = [(opening.reserve - net_outgo(worth)) / discount]
    for added in (paid[EXPENSE], paid[BENEFIT], -paid[PREMIUM]):
        reserves.insert(0, reserves[0] + added)
    terms = _terms(engine, until, years)
    for name, values in terms.items() if not good.all() else ():
        terms[name] = np.array(getattr(policies, name))
        terms[name][good] = values
    return Expected(reserves, terms)
