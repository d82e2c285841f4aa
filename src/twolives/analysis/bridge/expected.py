"""Finds what the old basis expected between a bridge's two dates: the payments, the interest and the increases."""

from typing import NamedTuple

import numpy as np

from twolives.analysis.bridge.stages import Stages
from twolives.analysis.bridge.states import State, TermChanges
from twolives.arrays import Flags, Floats
from twolives.basis.interest import log_discount
from twolives.kernels.engine import Engine, Wanted, value
from twolives.kernels.records import ACCOUNTS, BENEFIT, EXPENSE, PREMIUM
from twolives.portfolio.layout import filled
from twolives.valuation.payments.expected import net_outgo


class Expectation(NamedTuple):
    """What the old basis expected to become of some policies by the new date."""

    reserves: list[Floats]
    """The reserves after `interest_earned`, `premiums`, `benefits` and `expenses`. The last is the expected reserve."""
    terms: TermChanges
    """The terms that were expected at the new date, apart from the ages and the dates."""


def _moved_terms(engine: Engine, until: Floats, stages: Stages) -> TermChanges:
    """Return the terms that time changes, for policies whose lives survive.

    A benefit also keeps its start and its end, which `not_started` would move on if the row were read again.
    """
    policies = engine.policies
    moved = engine.moved_on(until, stages.years, stages.months)
    changes: TermChanges = []
    for terms, (amounts, balances) in zip(policies.all_terms, moved, strict=True):
        guarantee_begins = (terms.guarantee > 0) & (policies.elapsed <= terms.deferment) & (terms.deferment < until)
        guarantee_share = np.where(guarantee_begins, terms.share_paid(policies.alive), terms.guarantee_share)
        kept = {name: getattr(terms, name) for name in ("deferment", "term", "guarantee")}
        changes.append({"amount": amounts, "refund_balance": balances, "guarantee_share": guarantee_share, **kept})

    has_inflation = engine.tables["inflation"][policies.expense_table] != 0
    anniversaries = until // 12 - policies.elapsed // 12
    changes[0]["inflation_years"] = np.where(has_inflation, anniversaries, 0)
    return changes


def _discount_factors(opening: State, years: float) -> Floats:
    """Return each policy's discount factor over so many years, at its own rate or else on the basis's interest."""
    policy_rate = np.where(opening.faults.good, opening.policies.valuation_rate, np.nan)
    on_basis = log_discount(opening.stage.basis.interest, np.array([years]))[0]
    factors: Floats = np.exp(filled(-years * np.log1p(policy_rate), on_basis))
    return factors


def expect(opening: State, until: Floats, stages: Stages, stop: Flags) -> Expectation:
    """Move the opening reserves and terms on to the new date, as the old basis expected.

    `until` is each policy's time since issue at the new date, in months. The expected reserve is the opening one, less
    the present value of the net payments that fall due meanwhile, with interest to the new date. The earlier steps'
    reserves are found from it, by undoing those payments one by one. Setting `stop` halts the kernels.
    """
    good = opening.faults.good
    policies = opening.policies
    if stages.years == 0 or not good.any():
        return Expectation([opening.reserve] * 4, [{}])
    all_good = good.all()
    rows = slice(None) if all_good else good
    engine = opening.stage.pricer.engine(policies if all_good else policies[good], stop=stop)
    premiums = filled(policies.annual_premium, opening.priced_premium)[rows]
    until = until[rows]
    has_expenses = bool(opening.stage.basis.expenses)
    results = value(engine, has_expenses, Wanted(variances=False, due_by=until), premiums=premiums)

    due = np.zeros((2, len(ACCOUNTS), len(good)))
    due[:, :, rows] = results.due * engine.policies.multiplicity
    paid, present_values = due  # each by account and row
    after_expenses = (opening.reserve - net_outgo(present_values)) / _discount_factors(opening, stages.years)
    after_benefits = after_expenses + paid[EXPENSE]
    after_premiums = after_benefits + paid[BENEFIT]
    after_interest = after_premiums - paid[PREMIUM]

    changes = _moved_terms(engine, until, stages)
    if not all_good:
        for terms, changed in zip(policies.all_terms, changes, strict=True):
            for name, of_good_rows in changed.items():
                changed[name] = np.array(getattr(terms, name))  # the bad rows keep theirs
                changed[name][good] = of_good_rows
    return Expectation([after_interest, after_premiums, after_benefits, after_expenses], changes)
