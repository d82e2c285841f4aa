"""The assumptions behind a contract's further terms: indices, lapses, expenses, and partners who aren't on file."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

import numpy as np

from twolives.arrays import Floats
from twolives.basis.dependence import SEXES
from twolives.basis.interest import SpotCurve, check_rate, log_discount
from twolives.basis.values import check_choice, check_keys, check_number, check_whole
from twolives.errors import BasisError

MOST_LAPSE_YEARS = 120
ByAge: TypeAlias = float | Mapping[int, float]


@dataclass(frozen=True)
class Index:
    """A yearly rate of growth, or a curve of such rates as for interest. `floor` and `cap` limit each year's rate."""

    rate: float | SpotCurve
    _: KW_ONLY
    floor: float | None = None
    cap: float | None = None

    def __post_init__(self) -> None:
        for name in ("rate", "floor", "cap"):
            value = getattr(self, name)
            if not (isinstance(value, SpotCurve) if name == "rate" else value is None):
                check_rate(name, value)
        if self.floor is not None and self.cap is not None and self.floor > self.cap:
            raise BasisError(f"floor is {self.floor!r}: it must be at most the cap, {self.cap!r}")


def index_forces(index: Index, years: int) -> Floats:
    """ln(1 + the limited forward rate), for each projection year."""
    forward = -np.diff(log_discount(index.rate, np.arange(years + 1.0))[0])
    least = -math.inf if index.floor is None else math.log1p(index.floor)
    limited: Floats = np.clip(forward, least, math.inf if index.cap is None else math.log1p(index.cap))
    return limited


@dataclass(frozen=True)
class Lapses:
    """Yearly lapse rates by policy year, of which the last holds on. `factor` multiplies them, up to 1."""

    rates: Sequence[float]
    _: KW_ONLY
    factor: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.rates, Sequence | np.ndarray) or isinstance(self.rates, str) or not len(self.rates):
            raise BasisError(f"rates is {self.rates!r}: it must be a list by policy year, such as [0.10, 0.05]")
        if len(self.rates) > MOST_LAPSE_YEARS:
            raise BasisError(f"rates has {len(self.rates)} policy years, and may have at most {MOST_LAPSE_YEARS}")
        rates = [check_number(f"the rate of year {i}", w, least=0, most=1) for i, w in enumerate(self.rates, 1)]
        object.__setattr__(self, "rates", tuple(rates))
        check_number("factor", self.factor, least=0)

    @property
    def applied(self) -> Floats:
        rates: Floats = np.minimum(np.array(self.rates) * self.factor, 1)
        return rates

    @property
    def last_year(self) -> float:
        """The last policy year in which a policy can lapse."""
        return math.inf if self.applied[-1] else float(np.flatnonzero(self.applied).max(initial=-1) + 1)


@dataclass(frozen=True, kw_only=True)
class Expenses:
    """Sums of money per policy, the yearly rate at which `yearly` and `claim` grow, and fractions of the premium."""

    initial: float = 0.0
    yearly: float = 0.0
    claim: float = 0.0
    inflation: float = 0.0
    initial_commission: float = 0.0
    first_commission: float = 0.0
    commission: float = 0.0

    def __post_init__(self) -> None:
        for name in ("initial", "yearly", "claim"):
            check_number(name, getattr(self, name), least=0, most=1e15)
        check_rate("inflation", self.inflation)
        for name, most in (("initial_commission", 5), ("first_commission", 2), ("commission", 1)):
            check_number(f"{name}, a fraction of the premium,", getattr(self, name), least=0, most=most)
        for each in dataclasses.fields(self):
            object.__setattr__(self, each.name, float(getattr(self, each.name)))


@dataclass(frozen=True, kw_only=True)
class Partner:
    """The partner who is assumed where a survivor's pension names none.

    `probability` and `age_gap` hold for all, or are given by x's sex, "M" and "F". A sex's probability is a number, or
    a mapping from consecutive ages, whose first and last values hold beyond it.
    """

    at: Literal["death", "valuation"]
    probability: float | Mapping[str, ByAge]
    age_gap: int | Mapping[str, int] = 0
    fixed_from: int | None = None
    """With `at = "death"`: the age from which x takes no new partner."""

    def __post_init__(self) -> None:
        check_choice("at", self.at, ("death", "valuation"))
        if self.fixed_from is not None:
            object.__setattr__(self, "fixed_from", check_whole("fixed_from", self.fixed_from, 0, 130))
            if self.at != "death":
                raise BasisError('fixed_from is for at = "death": under "valuation" the partner is fixed already')
        for name in ("probability", "age_gap"):
            given = getattr(self, name)
            check_keys(given if isinstance(given, Mapping) else (), SEXES, f"sex in {name}:")
            by_sex = given if isinstance(given, Mapping) else dict.fromkeys(SEXES, given)
            checked = {
                sex: _probability(value) if name == "probability" else check_whole(name, value, -60, 60)
                for sex, value in sorted(by_sex.items(), reverse=True)
            }
            object.__setattr__(self, name, checked)


def partner_gaps(partner: Partner) -> Floats:
    """By x's sex, and then for an unknown sex; NaN where there is none."""
    assert isinstance(partner.age_gap, Mapping) and isinstance(partner.probability, Mapping)
    gaps = [partner.age_gap.get(sex, np.nan) if sex in partner.probability else np.nan for sex in SEXES]
    alike = gaps[0] == gaps[1] and partner.probability["M"] == partner.probability["F"]
    return np.array([*gaps, gaps[0] if alike else np.nan])


def partner_chances(partner: Partner, sex: str, ages: int) -> Floats:
    """By x's age last birthday, from 0."""
    assert isinstance(partner.probability, Mapping)
    given = partner.probability.get(sex, 0.0)
    by_age = given if isinstance(given, Mapping) else {0: given}
    return np.interp(np.arange(ages), list(by_age), list(by_age.values()))


def _probability(given: object) -> ByAge:
    if not isinstance(given, Mapping):
        return check_number("probability", given, least=0, most=1)
    by_age = {
        check_whole("an age in probability", age, 0, 200): check_number(f"probability at {age}", p, least=0, most=1)
        for age, p in given.items()
    }
    if not by_age:
        raise BasisError("probability has no ages")
    if lacking := set(range(min(by_age), max(by_age))) - set(by_age):
        raise BasisError(f"probability lacks the age {min(lacking)}: it needs every age from its first to its last")
    return dict(sorted(by_age.items()))


TABLES = {"indices": Index, "lapses": Lapses, "expenses": Expenses}
"""The sections of a basis that hold named tables."""
