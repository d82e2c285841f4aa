"""What the old basis expected of the time between the two dates: the payments, the interest and the increases."""

from typing import Any, NamedTuple

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.basis.dependence import Independent
from twolives.basis.interest import log_discount
from twolives.basis.life_curves import life_curve
from twolives.basis.mortality import LAST_AGE, Mortality, Table
from twolives.change.states import State
from twolives.kernels.engine import Engine
from twolives.kernels.policies import PRODUCT, STATUS
from twolives.kernels.records import BEFORE, BENEFIT, EXPENSE, NET_LEGS, PREMIUM, YEARS
from twolives.payments.expected import net_outgo
from twolives.payments.in_force import share_paid
from twolives.portfolio.layout import filled
from twolives.pricing.figures import MEANS, price
from twolives.pricing.packing import model_record
from twolives.pricing.schema import PRESENT_VALUES

_NO_DEATHS = life_curve(Mortality(Table(0, [0.0] * LAST_AGE)), 0, 0)


class Expected(NamedTuple):
    reserves: list[Floats]
    """After each of `interest_earned`, `premiums`, `benefits` and `expenses`. The last is the expected reserve."""
    terms: dict[str, Any]
    """Those of the policies that time has changed, beside their ages and dates."""


def _due(engine: Engine, premiums: Floats, expenses: bool, until: Floats) -> Floats:
    """By account: the value of the payments that no longer count once `until` months have gone since issue.

    A claim counts no longer once the death is past, even if it is paid later. In the policy month that is then running,
    deaths and continuous payments are shared out in proportion to time.
    """

    def worth(rows: Integers | None, whole_month: bool) -> Floats:
        out = price(engine.but(until=until, whole_month=whole_month), expenses, MEANS, premiums, rows)[0].named()
        return np.array([out.get(name, 0 * out["reserve"]) for name in PRESENT_VALUES])

    policies, found = engine.policies, worth(None, False)
    start = np.maximum(np.floor(until), policies.elapsed)  # of the month then running, or of its part after today
    share = (until - start) / (np.floor(until) + 1 - start)
    continuous = (policies.frequency == 0) | (policies.premium_frequency == 0)
    dated = (policies.product == PRODUCT["annuity"]) & (policies.refund_balance == 0) & ~continuous
    if len(rows := np.flatnonzero((share > 0) & ~dated)):
        found[:, rows] += share[rows] * (worth(rows, True) - found[:, rows])
    return found


def _if_all_live(engine: Engine, rows: Flags, **terms: Any) -> Engine:
    """For the benefit of one policy of each of these rows, with other `terms`: no deaths, lapses or interest."""
    bare = ("age", "guarantee", "refund_balance", "premium_term", "lapse_table", "expense_table", "valuation_rate")
    alone = {"status": STATUS["x"], "alive": (True, False), "single": True, "assumed": False, "rating": 1}
    policies = engine.policies.but(**dict.fromkeys(bare, 0), **alone, multiplicity=1, **terms)[rows]
    place = np.zeros((len(policies), 2), np.intp)
    return Engine(policies, model_record(Independent()), engine.interest, engine.terms, _NO_DEATHS, place, place)


def _amounts(engine: Engine, until: Floats, years: float) -> Floats:
    """Once a benefit has started, its level is what a maturity would pay at the end of the month then running."""
    policies, amounts = engine.policies, np.array(engine.policies.amount)
    term, waiting = np.minimum(np.floor(until) + 1 - policies.deferment, policies.term), until < policies.deferment
    rising = (policies.escalation != 0) | (policies.increase_index != 0) | (policies.deferment_index != 0)
    rows = rising & ~waiting & (policies.elapsed < policies.deferment + term)
    if rows.any():
        maturing = _if_all_live(engine, rows, product=PRODUCT["pure_endowment"], term=term)
        amounts[rows] = maturing.value(NET_LEGS, MEANS).means[BENEFIT]
    growth = np.array([np.interp(years, np.arange(YEARS), own[BEFORE:][:YEARS]) for own in engine.terms["index"]])
    return np.where(waiting, amounts * np.exp(growth[policies.deferment_index]), amounts)


def _terms(engine: Engine, until: Floats, years: float) -> dict[str, Any]:
    policies = engine.policies
    balances, refunded = np.array(policies.refund_balance), policies.refund_balance > 0
    if refunded.any():
        due = _due(_if_all_live(engine, refunded), np.zeros(refunded.sum()), False, until[refunded])[BENEFIT]
        balances[refunded] = np.maximum(balances[refunded] - due, 0)
    started = (policies.guarantee > 0) & (policies.elapsed <= policies.deferment) & (policies.deferment < until)
    inflating = engine.terms["inflation"][policies.expense_table] != 0
    return {
        "amount": _amounts(engine, until, years),
        "refund_balance": balances,
        "guarantee_share": np.where(started, share_paid(policies), policies.guarantee_share),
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
    paid, worth = np.zeros((2, len(PRESENT_VALUES), len(good)))
    paid[:, rows] = _due(engine.but(valuation_rate=0), premiums, bool(basis.expenses), until)
    worth[:, rows] = _due(engine, premiums, bool(basis.expenses), until)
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
