"""Turns what the kernels give for one policy into the figures of its row."""

from typing import NamedTuple

import numpy as np

from twolives.arrays import Flags, Floats, Integers
from twolives.basis.basis import Basis
from twolives.kernels.engine import Engine, Wanted, value
from twolives.kernels.messages import FIGURES, Figure, Results
from twolives.kernels.policies import Policies
from twolives.valuation.pricing.schema import VARIANCES, benefit_names, columns, summed_means

MOMENTS, MEANS = Wanted(), Wanted(variances=False)
_ABSENT = np.zeros(0)
_OF_ONE_POLICY = ("multiplicity", "net_premium", "gross_premium", "charged", "annual_premium")
"""The figures that a row's multiplicity leaves alone."""


class Figures(NamedTuple):
    """The figures of some policies. Each has an item for every policy, with NaN for null.

    Those of expenses, and the variances, are empty arrays where they weren't worked out. docs/outputs.md defines them.
    """

    multiplicity: Floats
    benefit_pv: Floats
    premium_annuity: Floats
    net_premium: Floats
    charged: Floats
    """The yearly premium, as given or as priced."""
    annual_premium: Floats
    """The same where premiums are still due, and otherwise 0."""
    premium_pv: Floats
    reserve: Floats
    expense_pv: Floats = _ABSENT
    gross_premium: Floats = _ABSENT
    benefit_variance: Floats = _ABSENT
    premium_annuity_variance: Floats = _ABSENT
    expense_variance: Floats = _ABSENT
    commission_variance: Floats = _ABSENT
    covariance: Floats = _ABSENT
    premium_variance: Floats = _ABSENT
    loss_variance: Floats = _ABSENT
    by_benefit: Floats = _ABSENT
    """The present value of each of the `[benefits]`, by benefit and row."""

    def named(self) -> dict[str, Floats]:
        """Return the figures that were worked out, by name."""
        return {name: column for name, column in self._asdict().items() if column is not _ABSENT}

    def results(self, basis: Basis) -> dict[str, Floats]:
        """Return the columns of the results under a basis, by name."""
        known = self._asdict() | dict(zip(benefit_names(basis), self.by_benefit, strict=True))
        return {name: known[name] for name in columns(basis)}

    def take(self, rows: Integers) -> "Figures":
        """Return the figures of some rows."""
        return Figures(**{name: column[..., rows] for name, column in self.named().items()})

    def summands(self) -> list[Floats]:
        """Return what each row adds to the totals, in the order of `schema.totals`.

        A policy's `covariance` is with a premium of 1 a year, but a total's is with the premiums themselves.
        """
        own = self._replace(
            covariance=self.covariance * self.annual_premium, annual_premium=self.annual_premium * self.multiplicity
        )
        means = [getattr(own, name) for name in summed_means(self.expense_pv is not _ABSENT)]
        return [*means, *self.by_benefit, *(getattr(own, name) for name in VARIANCES)]

    def leg_variances(self) -> Floats:
        """Return the variances of one policy's legs, by row and leg."""
        legs = self.benefit_variance, self.premium_annuity_variance, self.expense_variance, self.commission_variance
        return np.stack([leg for leg in legs if leg is not _ABSENT], axis=1) / self.multiplicity[:, None]


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving NaN where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def priced(given: Floats, elapsed: Floats, annuity: Floats) -> Flags:
    """Tell which rows are new policies whose premium isn't `given`, so that they get the equivalence premium."""
    rows: Flags = np.isnan(given) & (elapsed == 0) & (annuity > 0)
    return rows


def _with_variances(out: Figures, own: Floats, expenses: bool) -> Figures:
    """Add the variances to the figures of single policies."""
    if expenses:
        out = out._replace(
            expense_variance=own[Figure.EXPENSE_VARIANCE], commission_variance=own[Figure.COMMISSION_VARIANCE]
        )
    return out._replace(
        benefit_variance=own[Figure.BENEFIT_VARIANCE],
        premium_annuity_variance=own[Figure.PREMIUM_ANNUITY_VARIANCE],
        covariance=own[Figure.COVARIANCE],
        premium_variance=out.annual_premium**2 * own[Figure.PREMIUM_ANNUITY_VARIANCE],
        loss_variance=own[Figure.LOSS_VARIANCE],
    )


@np.errstate(invalid="ignore", over="ignore")
def figures_of(own: Floats, policies: Policies, expenses: bool, given: Floats) -> Figures:
    """Make the rows' figures from the kernels' `own`, which are by `Figure` and row, at the premiums that were `given`.

    A policy that was priced has a reserve of exactly 0.
    """
    benefits = own[Figure.BENEFIT_PV]
    annuity = own[Figure.PREMIUM_ANNUITY]
    premium = np.where(annuity > 0, own[Figure.CHARGED], 0)
    outgo = benefits + own[Figure.EXPENSE_PV] if expenses else benefits
    premium_pv = premium * annuity
    at_fair = priced(given, policies.elapsed, annuity)
    if at_fair.any():
        premium_pv = np.where(at_fair & np.isfinite(premium), outgo, premium_pv)
    count = policies.multiplicity
    out = Figures(
        count, benefits, annuity, own[Figure.NET_PREMIUM], own[Figure.CHARGED], premium, premium_pv, outgo - premium_pv
    )
    if expenses:
        out = out._replace(expense_pv=own[Figure.EXPENSE_PV], gross_premium=own[Figure.GROSS_PREMIUM])
    if len(own) >= FIGURES:
        out = _with_variances(out, own, expenses)
    if len(own) > FIGURES:
        out = out._replace(by_benefit=own[FIGURES:])
    if np.any(count != 1):
        out = out._replace(**{name: count * each for name, each in out.named().items() if name not in _OF_ONE_POLICY})
    return out


def price(
    engine: Engine, expenses: bool, wanted: Wanted = MOMENTS, premiums: Floats | None = None, rows: Flags | None = None
) -> tuple[Figures, Results]:
    """Return the figures of each policy, and all else that is `wanted`.

    `premiums` replace the policies' own. With `rows`, the others' figures are NaN.
    """
    results = value(engine, expenses, wanted, premiums=premiums, rows=rows)
    given = engine.policies.annual_premium if premiums is None else premiums
    return figures_of(results.figures[0], engine.policies, expenses, given), results
