"""The models of dependence between two lives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from twolives.basis.values import check_choice, check_keys, check_number
from twolives.errors import BasisError

SEXES = ("M", "F")
Anchor: TypeAlias = Literal["valuation", "birth"]
_GREATEST_THETA = 1e6
GREATEST_BEREAVEMENT, HALF_LIVES, GREATEST_PRODUCT = 100, (0.01, 10), 20
"""The limits of `bereavement`, of `half_life` and of their product."""


@dataclass(frozen=True)
class Independent:
    """Each life follows its table, whatever becomes of the other."""


@dataclass(frozen=True)
class Markov:
    """Forces that depend on whether the partner lives. A factor is a number, or one for each of "M" and "F"."""

    married: float | Mapping[str, float] = 1.0
    widowed: float | Mapping[str, float] = 1.0
    _: KW_ONLY
    widowed_mortality: Mapping[str, str] = field(default_factory=dict)
    common_shock: float = 0.0
    bereavement: float | Mapping[str, float] | None = None
    """By the survivor's sex. After w years of widowhood the force is multiplied by 1 + this × 2^(−w/`half_life`)."""
    half_life: float | None = None

    def __post_init__(self) -> None:
        for name in ("married", "widowed", "bereavement"):
            factor = getattr(self, name)
            if isinstance(factor, Mapping):
                check_keys(factor, SEXES, f"sex in {name}:")
                object.__setattr__(self, name, dict(factor))
            for value in by_sex(factor) * (name != "bereavement"):
                check_number(name, value, above=0, most=1e6)
        greatest = max(
            check_number("bereavement", each, least=0, most=GREATEST_BEREAVEMENT) for each in self.bereavements
        )
        if self.half_life is None:
            if greatest:
                raise BasisError("bereavement needs a half_life, in years")
        elif self.bereavement is None:
            raise BasisError("half_life needs a bereavement, or it would do nothing")
        else:
            check_number("half_life", self.half_life, least=HALF_LIVES[0], most=HALF_LIVES[1])
            check_number("bereavement × half_life", round(greatest * self.half_life, 9), most=GREATEST_PRODUCT)
        check_number("common_shock", self.common_shock, least=0, most=10)
        if not isinstance(self.widowed_mortality, Mapping):
            raise BasisError('widowed_mortality must map entries to entries, as in { F = "F_widowed" }')
        object.__setattr__(self, "widowed_mortality", dict(self.widowed_mortality))

    @property
    def bereavements(self) -> list[float]:
        return by_sex(0.0 if self.bereavement is None else self.bereavement, 0.0)


def by_sex(factor: float | Mapping[str, float], default: float = 1.0) -> list[float]:
    return [factor.get(sex, default) if isinstance(factor, Mapping) else factor for sex in SEXES]


def frank_tau(theta: float) -> float:
    size = abs(theta)
    if size < 0.1:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    k = np.arange(1, 500)
    debye = math.pi**2 / 6 - float(np.sum(np.exp(-k * size) * (size / k + 1 / k**2)))
    return math.copysign(1 - 4 / size + 4 * debye / size**2, theta)


def joe_tau(theta: float) -> float:
    """1 − a Σ 1 / ((k + 1)(k + a)) over k ≥ 1, with a = 2/θ. Unlike the form with digammas, it has no pole at θ = 2."""
    a, terms = 2 / theta, 1000
    k = np.arange(1, terms + 1)
    edge = terms + 1 + a / 2
    rest = 1 / edge + a * (a - 2) / (12 * edge**3)  # by Euler and Maclaurin; the next term is below 1e-16
    return max(0.0, 1 - a * (float(np.sum(1 / ((k + 1) * (k + a)))) + rest))


def _solve(rising: Callable[[float], float], target: float, low: float, high: float) -> float:
    for _ in range(120):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < target else (low, middle)
    return high


@dataclass(frozen=True)
class _Family:
    theta: dict[str, float]
    tau: dict[str, float]
    from_tau: Callable[[float], float]


_NEARLY_ONE = 0.99999
FAMILIES = {
    "clayton": _Family(
        {"above": 0, "most": _GREATEST_THETA}, {"above": 0, "most": _NEARLY_ONE}, lambda t: 2 * t / (1 - t)
    ),
    "frank": _Family(
        {"least": -_GREATEST_THETA, "most": _GREATEST_THETA},
        {"least": -_NEARLY_ONE, "most": _NEARLY_ONE},
        lambda t: _solve(frank_tau, t, -_GREATEST_THETA, _GREATEST_THETA) if t else 0.0,
    ),
    "gumbel": _Family({"least": 1, "most": _GREATEST_THETA}, {"least": 0, "most": _NEARLY_ONE}, lambda t: 1 / (1 - t)),
    "joe": _Family(
        {"least": 1, "most": _GREATEST_THETA},
        {"least": 0, "most": _NEARLY_ONE},
        lambda t: _solve(joe_tau, t, 1, _GREATEST_THETA) if t else 1.0,
    ),
    "fgm": _Family({"least": -1, "most": 1}, {"least": -2 / 9, "most": 2 / 9}, lambda t: max(-1, min(4.5 * t, 1))),
    "mardia": _Family(
        {"least": -1, "most": 1}, {"least": -1, "most": 1}, lambda t: _solve(lambda b: b**3 * (b**2 + 2) / 3, t, -1, 1)
    ),
}
"""The families with a θ: its range, that of Kendall's τ, and θ from τ."""
_BOUNDS = {"comonotone": (1.0, 0.0), "countermonotone": (0.0, 1.0)}


def _check_shared(anchor: object, exact_grid: object) -> None:
    if anchor is None:
        raise BasisError('anchor is missing: "valuation" suits pricing, and "birth" suits a book in force')
    check_choice("anchor", anchor, ("valuation", "birth"))
    if not isinstance(exact_grid, bool):
        raise BasisError(f"exact_grid is {exact_grid!r}: it must be true or false")


@dataclass(frozen=True)
class Copula:
    """A copula on the two lifetimes. Give `theta` or `kendall_tau`; for `frechet`, `upper` and `lower`."""

    family: str
    theta: float | None = None
    _: KW_ONLY
    anchor: Anchor
    kendall_tau: float | None = None
    upper: float | None = None
    lower: float | None = None
    on: Literal["distribution", "survival"] = "distribution"
    exact_grid: bool = False

    def __post_init__(self) -> None:
        check_choice("family", self.family, (*FAMILIES, "frechet", *_BOUNDS))
        check_choice("on", self.on, ("distribution", "survival"))
        _check_shared(self.anchor, self.exact_grid)
        takes = ("theta", "kendall_tau") if self.family in FAMILIES else ("upper", "lower") * (self.family == "frechet")
        given = [name for name in ("theta", "kendall_tau", "upper", "lower") if getattr(self, name) is not None]
        if extra := [name for name in given if name not in takes]:
            raise BasisError(f"the {self.family} copula takes no {extra[0]}")
        if self.family in FAMILIES:
            if len(given) != 1:
                raise BasisError(f"the {self.family} copula needs either theta or kendall_tau")
            family = FAMILIES[self.family]
            limits = family.theta if given == ["theta"] else family.tau
            check_number(f"{self.family}'s {given[0]}", getattr(self, given[0]), **limits)
        elif self.family == "frechet":
            if not given:
                raise BasisError("the frechet copula needs the weights upper and lower")
            weight = sum(check_number(name, getattr(self, name), least=0, most=1) for name in given)
            check_number("upper + lower", round(weight, 12), least=0, most=1)

    @property
    def parameter(self) -> float:
        """θ, however it was given; 0 for a family without one."""
        return self.theta or 0.0 if self.kendall_tau is None else FAMILIES[self.family].from_tau(self.kendall_tau)


@dataclass(frozen=True)
class Frailty:
    """Correlated gamma frailties of mean 1."""

    variance: float
    correlation: float = 1.0
    _: KW_ONLY
    anchor: Anchor
    marginals: Literal["table", "baseline"] = "table"
    exact_grid: bool = False

    def __post_init__(self) -> None:
        check_number("variance", self.variance, above=0, most=_GREATEST_THETA)
        check_number("correlation", self.correlation, least=0, most=1)
        check_choice("marginals", self.marginals, ("table", "baseline"))
        _check_shared(self.anchor, self.exact_grid)


Dependence: TypeAlias = Independent | Markov | Copula | Frailty
MODELS: dict[str, type[Dependence]] = {
    "independent": Independent,
    "markov": Markov,
    "copula": Copula,
    "frailty": Frailty,
}


def mixture_weights(copula: Copula) -> tuple[float, float] | None:
    """The weights on Fréchet's upper and lower bounds, if the copula is a mixture of those and independence."""
    theta = copula.parameter
    if copula.family == "mardia":
        return theta**2 * (1 + theta) / 2, theta**2 * (1 - theta) / 2
    if copula.family not in FAMILIES:
        return _BOUNDS.get(copula.family, (copula.upper or 0.0, copula.lower or 0.0))
    return (0.0, 0.0) if abs(theta - FAMILIES[copula.family].from_tau(0.0)) <= 1e-100 else None
