"""Defines the assumptions behind a contract's further terms: lapses, expenses, and assumed partners."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

import numpy as np

from twolives.arrays import Floats
from twolives.basis.dependence import SEXES
from twolives.basis.indices import Index
from twolives.basis.interest import check_rate
from twolives.basis.schedules import Schedule
from twolives.basis.values import check_choice, check_keys, check_number, check_whole
from twolives.errors import BasisError

MOST_LAPSE_YEARS = 120
ByAge: TypeAlias = float | Mapping[int, float]
"""A probability that is one number for all ages, or is given for each age."""


@dataclass(frozen=True)
class Lapses:
    """A table of yearly lapse rates by policy year, of which the last holds on. `factor` multiplies them, up to 1."""

    rates: Sequence[float]
    _: KW_ONLY
    factor: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.rates, Sequence | np.ndarray) or isinstance(self.rates, str) or not len(self.rates):
            raise BasisError(f"rates is {self.rates!r}: it must be a list by policy year, such as [0.10, 0.05]")
        if len(self.rates) > MOST_LAPSE_YEARS:
            raise BasisError(f"rates has {len(self.rates)} policy years, and may have at most {MOST_LAPSE_YEARS}")
        rates = [
            check_number(f"the rate of year {year}", rate, least=0, most=1) for year, rate in enumerate(self.rates, 1)
        ]
        object.__setattr__(self, "rates", tuple(rates))
        check_number("factor", self.factor, least=0)

    @property
    def applied(self) -> Floats:
        """The rates by policy year, with the factor applied."""
        rates: Floats = np.minimum(np.array(self.rates) * self.factor, 1)
        return rates

    @property
    def last_year(self) -> float:
        """The last policy year in which a policy can lapse: infinite if the last rate is above 0, and 0 if none is."""
        if self.applied[-1]:
            return math.inf
        years_with_lapses = np.flatnonzero(self.applied) + 1
        return float(years_with_lapses.max(initial=0))


@dataclass(frozen=True, kw_only=True)
class Expenses:
    """A table of expenses: sums of money per policy, and commission as fractions of the premium."""

    initial: float = 0.0
    """The sum paid at issue."""
    yearly: float = 0.0
    """The sum paid each year, in twelfths, while the policy is in force."""
    claim: float = 0.0
    """The sum paid with each claim on a death."""
    inflation: float = 0.0
    """The yearly rate at which `yearly` and `claim` grow."""
    initial_commission: float = 0.0
    """The fraction of a year's premium that is paid at issue."""
    first_commission: float = 0.0
    """The fraction of each premium in the first policy year."""
    commission: float = 0.0
    """The fraction of each later premium."""

    def __post_init__(self) -> None:
        for name in ("initial", "yearly", "claim"):
            check_number(name, getattr(self, name), least=0, most=1e15)
        check_rate("inflation", self.inflation)
        for name, most in (("initial_commission", 5), ("first_commission", 2), ("commission", 1)):
            check_number(f"{name}, a fraction of the premium,", getattr(self, name), least=0, most=most)
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, float(getattr(self, field.name)))


@dataclass(frozen=True, kw_only=True)
class Partner:
    """The partner who is assumed where a survivor's pension names none.

    `probability` and `age_gap` hold for all, or are given by x's sex, "M" and "F". A sex's probability is a number, or
    a mapping from consecutive ages, whose first and last values hold beyond it.
    """

    at: Literal["death", "valuation"]
    """When the probability of having a partner applies: at x's death, or at the valuation date."""
    probability: float | Mapping[str, ByAge]
    age_gap: int | Mapping[str, int] = 0
    """The partner's age less x's, in years."""
    fixed_from: int | None = None
    """With `at = "death"`: the age from which x takes no new partner."""

    def __post_init__(self) -> None:
        check_choice("at", self.at, ("death", "valuation"))
        if self.fixed_from is not None:
            object.__setattr__(self, "fixed_from", check_whole("fixed_from", self.fixed_from, 0, 130))
            if self.at != "death":
                raise BasisError('fixed_from is for at = "death": under "valuation" the partner is fixed already')
        probabilities = _by_sex("probability", self.probability)
        object.__setattr__(self, "probability", {sex: _probability(given) for sex, given in probabilities.items()})
        gaps = _by_sex("age_gap", self.age_gap)
        object.__setattr__(self, "age_gap", {sex: check_whole("age_gap", gap, -60, 60) for sex, gap in gaps.items()})


def _by_sex(name: str, given: object) -> dict[str, object]:
    """Return a value of `Partner` by x's sex, with men first. A single value holds for both sexes."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(SEXES, given)
    check_keys(given, SEXES, f"sex in {name}:")
    return {sex: given[sex] for sex in SEXES if sex in given}


def partner_gaps(partner: Partner) -> Floats:
    """Return the partner's age less x's, where x is a man, a woman, and of unknown sex.

    It is NaN for a sex that lacks a gap or a probability, and for an unknown sex unless men and women are alike in
    both.
    """
    assert isinstance(partner.age_gap, Mapping) and isinstance(partner.probability, Mapping)
    gaps = [partner.age_gap.get(sex, np.nan) if sex in partner.probability else np.nan for sex in SEXES]
    alike = gaps[0] == gaps[1] and partner.probability["M"] == partner.probability["F"]
    return np.array([*gaps, gaps[0] if alike else np.nan])


def partner_probabilities(partner: Partner, sex: str, ages: int) -> Floats:
    """Return the probability that x of this sex has a partner, at each age last birthday from 0 to `ages` − 1."""
    assert isinstance(partner.probability, Mapping)
    given = partner.probability.get(sex, 0.0)
    by_age = given if isinstance(given, Mapping) else {0: given}
    return np.interp(np.arange(ages), list(by_age), list(by_age.values()))


def _probability(given: object) -> ByAge:
    """Return one sex's probability of a partner, once checked: a number, or a value for each age in rising order."""
    if not isinstance(given, Mapping):
        return check_number("probability", given, least=0, most=1)
    by_age = {}
    for age, probability in given.items():
        whole_age = check_whole("an age in probability", age, 0, 200)
        by_age[whole_age] = check_number(f"probability at {age}", probability, least=0, most=1)
    if not by_age:
        raise BasisError("probability has no ages")
    lacking = set(range(min(by_age), max(by_age))) - set(by_age)
    if lacking:
        raise BasisError(f"probability lacks the age {min(lacking)}: it needs every age from its first to its last")
    return dict(sorted(by_age.items()))


NAMED_TABLES = {"indices": Index, "lapses": Lapses, "expenses": Expenses, "schedules": Schedule}
"""The sections of a basis that hold named tables, each with the class of its tables."""
