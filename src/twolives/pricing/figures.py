"""Prices each policy, and combines the engine's legs into its figures."""

from typing import NamedTuple

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.kernels.engine import Engine, Values, Wanted
from twolives.kernels.records import ACCOUNTS, ADVANCE, BENEFIT, EXPENSE, FIRST_PREMIUMS, LEGS, NET_LEGS, PREMIUM
from twolives.pricing.schema import totals

MOMENTS, MEANS = Wanted(), Wanted(variances=False)
_ABSENT = np.zeros(0)
_OF_ONE_POLICY = ("net_premium", "gross_premium", "charged", "annual_premium", "commission", "extra_commission")
"""The figures that a row's multiplicity leaves alone."""


class Figures(NamedTuple):
    """By policy, with NaN for null. Those of expenses, and the variances, are empty where they weren't worked out."""

    multiplicity: Floats
    benefit_pv: Floats
    premium_annuity: Floats
    net_premium: Floats
    charged: Floats
    """The yearly premium, as given or as priced."""
    annual_premium: Floats
    """The same, where premiums are still due."""
    premium_pv: Floats
    reserve: Floats
    expense_pv: Floats = _ABSENT
    gross_premium: Floats = _ABSENT
    initial_expense: Floats = _ABSENT
    commission: Floats = _ABSENT
    """On a year's premiums; and then the first year's on top of that."""
    extra_commission: Floats = _ABSENT
    benefit_variance: Floats = _ABSENT
    premium_annuity_variance: Floats = _ABSENT
    expense_variance: Floats = _ABSENT
    first_premium_variance: Floats = _ABSENT
    covariance: Floats = _ABSENT
    premium_variance: Floats = _ABSENT
    loss_variance: Floats = _ABSENT

    def named(self) -> dict[str, Floats]:
        return {name: column for name, column in self._asdict().items() if column is not _ABSENT}

    def take(self, rows: Integers) -> "Figures":
        return Figures(**{name: column[rows] for name, column in self.named().items()})

    def placed(self, rows: Integers, count: int, others: "Figures | None" = None) -> "Figures":
        """These figures at the `rows` of so many, among the `others`, or else among NaNs."""
        whole = {name: np.array(getattr(others, name)) if others else np.full(count, np.nan) for name in self.named()}
        for name, column in whole.items():
            column[rows] = getattr(self, name)
        return Figures(**whole)

    def summands(self) -> list[Floats]:
        """In the order of `totals`. In a total, the covariance is with the premiums, not with 1 a year."""
        own = self._replace(
            covariance=self.covariance * self.annual_premium, annual_premium=self.annual_premium * self.multiplicity
        )
        return [getattr(own, name) for name in totals(self.expense_pv is not _ABSENT)]

    def premium_parts(self) -> Floats:
        """By policy: the yearly premium and, with expenses, its commission and the first year's extra."""
        return _side_by_side(self.annual_premium, self.commission, self.extra_commission)

    def leg_deviations(self) -> Floats:
        """By policy and leg."""
        legs = self.benefit_variance, self.premium_annuity_variance, self.expense_variance, self.first_premium_variance
        deviations: Floats = np.sqrt(_side_by_side(*legs))
        return deviations


def _side_by_side(*columns: Floats) -> Floats:
    return np.stack([column for column in columns if column is not _ABSENT], axis=1)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """NaN where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def priced(given: Floats, elapsed: Floats, annuity: Floats) -> Flags:
    """The rows whose premium isn't `given`, but left to be priced."""
    rows: Flags = np.isnan(given) & (elapsed == 0) & (annuity > 0)
    return rows


def _net(means: Floats, given: Floats, elapsed: Floats, count: Floats) -> Figures:
    benefit, annuity = means[BENEFIT], means[PREMIUM]
    fair, at_fair = np.where(elapsed == 0, ratio(benefit, annuity), np.nan), priced(given, elapsed, annuity)
    charged = np.where(at_fair, fair, np.fmax(given, 0))
    premium = np.where(annuity > 0, charged, 0)
    worth = np.where(at_fair, benefit, premium * annuity)
    return Figures(count, benefit, annuity, fair, charged, premium, worth, benefit - worth)


def _gross(net: Figures, means: Floats, given: Floats, elapsed: Floats, engine: Engine, table: Integers) -> Figures:
    """The expenses are initial + fixed + P·(initial commission + c·A + (f − c)·A₁).

    P is the premium, f and c are the first and later years' commission, and A₁ is the first year's part of A.
    """
    new, annuity, at_fair = elapsed == 0, means[PREMIUM], priced(given, elapsed, means[PREMIUM])
    initial, at_once = (new * engine.terms[name].take(table) for name in ("initial", "initial_commission"))
    later, extra = (engine.terms[name].take(table) for name in ("commission", "extra_commission"))
    fixed, commission = initial + means[EXPENSE], at_once + later * annuity + extra * means[FIRST_PREMIUMS]
    fair = (net.benefit_pv + fixed) / np.where(new & (annuity - commission > 1e-12), annuity - commission, np.nan)
    charged = np.where(at_fair, fair, net.charged)
    premium, expenses = np.where(annuity > 0, charged, 0), fixed + charged * commission
    return net._replace(
        charged=charged,
        annual_premium=premium,
        premium_pv=premium * annuity,
        reserve=np.where(at_fair, 0 * premium, net.benefit_pv + expenses - premium * annuity),
        expense_pv=expenses,
        gross_premium=fair,
        initial_expense=initial + charged * at_once,
        commission=premium * later,
        extra_commission=premium * extra,
    )


def _with_variances(out: Figures, values: Values) -> Figures:
    premium, of = out.annual_premium, values.covariance
    loss: dict[int, float | Floats] = {BENEFIT: 1, PREMIUM: -premium}
    if len(values.means) == LEGS:
        loss |= {PREMIUM: out.commission - premium, EXPENSE: 1, FIRST_PREMIUMS: out.extra_commission}
        first = of(FIRST_PREMIUMS, FIRST_PREMIUMS)
        out = out._replace(expense_variance=of(EXPENSE, EXPENSE), first_premium_variance=first)
    terms = ((1 + (j < i)) * loss[i] * loss[j] * of(i, j) for i in loss for j in range(i + 1))
    return out._replace(
        benefit_variance=of(BENEFIT, BENEFIT),
        premium_annuity_variance=of(PREMIUM, PREMIUM),
        covariance=of(BENEFIT, PREMIUM),
        premium_variance=premium**2 * of(PREMIUM, PREMIUM),
        loss_variance=np.maximum(sum(terms), 0),
    )


def price(
    engine: Engine,
    expenses: bool,
    wanted: Wanted = MOMENTS,
    premiums: Floats | None = None,
    rows: Integers | None = None,
) -> tuple[Figures, Values]:
    """The figures of each policy, or of these `rows`, and the engine's own values. `premiums` replace the policies'."""
    policies, chosen = engine.policies, np.s_[:] if rows is None else rows
    values = engine.value(LEGS if expenses else NET_LEGS, wanted, premiums, rows)
    given, elapsed = (policies.annual_premium if premiums is None else premiums)[chosen], policies.elapsed[chosen]
    with np.errstate(invalid="ignore", over="ignore"):
        out = _net(values.means, given, elapsed, count := policies.multiplicity[chosen])
        if expenses:
            out = _gross(out, values.means, given, elapsed, engine, policies.expense_table[chosen].astype(np.intp))
        if wanted.variances:
            out = _with_variances(out, values)
        if np.any(count != 1):
            kept = (*_OF_ONE_POLICY, "multiplicity")
            out = out._replace(**{name: count * column for name, column in out.named().items() if name not in kept})
    if wanted.flows:
        np.maximum(values.flows, 0, out=values.flows)
        if expenses:
            groups = wanted.flows.groups[chosen]
            values.flows[EXPENSE, :, ADVANCE, 0] += np.bincount(groups, out.initial_expense, values.flows.shape[1])
    return out, values


def account_shape(expenses: bool) -> tuple[int, int]:
    """How many accounts and legs there are."""
    return (len(ACCOUNTS), LEGS) if expenses else (NET_LEGS, NET_LEGS)


def leg_scales(parts: Floats) -> Floats:
    """By policy, account and leg: the leg's multiple in the account, given the `premium_parts`."""
    scales = np.zeros((len(parts), *account_shape(parts.shape[1] > 1)))
    scales[:, BENEFIT, BENEFIT], scales[:, PREMIUM, PREMIUM] = 1, parts[:, 0]
    if parts.shape[1] > 1:
        scales[:, EXPENSE, EXPENSE] = 1
        scales[:, EXPENSE, [PREMIUM, FIRST_PREMIUMS]] = parts[:, 1:]
    return scales
