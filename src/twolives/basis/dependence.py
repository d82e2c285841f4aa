"""Defines the models of dependence between two lives, with the ranges of their parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from twolives.basis.values import check_choice, check_keys, check_number
from twolives.errors import BasisError

SEXES = ("M", "F")
Anchor: TypeAlias = Literal["valuation", "birth"]
"""What a copula or frailty joins: the lifetimes that remain at the valuation date, or the ages at death."""
_GREATEST_THETA = 1e6
GREATEST_BEREAVEMENT = 100
HALF_LIVES = (0.01, 10)
"""The least and the greatest `half_life` of bereavement, in years."""
GREATEST_PRODUCT = 20
"""The limit of `bereavement` × `half_life`."""


@dataclass(frozen=True)
class Independent:
    """The model in which each life follows its table, whatever becomes of the other."""


@dataclass(frozen=True)
class Markov:
    """The model in which a life's force of mortality depends on whether the partner lives.

    The factors `married` and `widowed` multiply the force in those states. Each is a number, or one for each of "M" and
    "F".
    """

    married: float | Mapping[str, float] = 1.0
    widowed: float | Mapping[str, float] = 1.0
    _: KW_ONLY
    widowed_mortality: Mapping[str, str] = field(default_factory=dict)
    """For the name of a mortality entry, the name of the entry that replaces it in widowhood."""
    common_shock: float = 0.0
    """The yearly force of an event that kills all who still live."""
    bereavement: float | Mapping[str, float] | None = None
    """The excess mortality just after a partner's death, by the survivor's sex.

    After w years of widowhood the force is multiplied by 1 + this × 2^(−w/`half_life`).
    """
    half_life: float | None = None

    def __post_init__(self) -> None:
        for name in ("married", "widowed"):
            self._copy_by_sex(name)
            for factor in by_sex(getattr(self, name)):
                check_number(name, factor, above=0, most=1e6)
        self._copy_by_sex("bereavement")
        self._check_bereavement()
        check_number("common_shock", self.common_shock, least=0, most=10)
        if not isinstance(self.widowed_mortality, Mapping):
            raise BasisError('widowed_mortality must map entries to entries, as in { F = "F_widowed" }')
        object.__setattr__(self, "widowed_mortality", dict(self.widowed_mortality))

    def _copy_by_sex(self, name: str) -> None:
        """If the named field is given by sex, check its keys and keep a copy of it."""
        given = getattr(self, name)
        if isinstance(given, Mapping):
            check_keys(given, SEXES, f"sex in {name}:")
            object.__setattr__(self, name, dict(given))

    def _check_bereavement(self) -> None:
        """Check `bereavement` and `half_life`, each of which needs the other."""
        greatest = max(
            check_number("bereavement", excess, least=0, most=GREATEST_BEREAVEMENT) for excess in self.bereavements
        )
        if self.half_life is None:
            if greatest:
                raise BasisError("bereavement needs a half_life, in years")
        elif self.bereavement is None:
            raise BasisError("half_life needs a bereavement, or it would do nothing")
        else:
            check_number("half_life", self.half_life, least=HALF_LIVES[0], most=HALF_LIVES[1])
            check_number("bereavement × half_life", round(greatest * self.half_life, 9), most=GREATEST_PRODUCT)

    @property
    def bereavements(self) -> list[float]:
        """The excess of bereavement for men and for women, which is 0 where none is given."""
        return by_sex(0.0 if self.bereavement is None else self.bereavement, 0.0)


def by_sex(factor: float | Mapping[str, float], default: float = 1.0) -> list[float]:
    """Return a factor for men and for women. A sex that a mapping leaves out takes the default."""
    return [factor.get(sex, default) if isinstance(factor, Mapping) else factor for sex in SEXES]


def frank_tau(theta: float) -> float:
    """Return Kendall's τ of Frank's copula: 1 − 4(1 − D₁(θ))/θ, where D₁ is Debye's function.

    Near θ = 0, where that form loses its digits, its Taylor series is used.
    """
    size = abs(theta)
    if size < 0.1:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    k = np.arange(1, 500)
    debye_integral = math.pi**2 / 6 - float(np.sum(np.exp(-k * size) * (size / k + 1 / k**2)))
    return math.copysign(1 - 4 / size + 4 * debye_integral / size**2, theta)


def joe_tau(theta: float) -> float:
    """Return Kendall's τ of Joe's copula: 1 − a Σ 1 / ((k + 1)(k + a)) over k ≥ 1, with a = 2/θ.

    Unlike the form with digammas, this has no pole at θ = 2.
    """
    a = 2 / theta
    terms = 1000
    k = np.arange(1, terms + 1)
    edge = terms + 1 + a / 2
    rest = 1 / edge + a * (a - 2) / (12 * edge**3)  # by Euler and Maclaurin; the next term is below 1e-16
    return max(0.0, 1 - a * (float(np.sum(1 / ((k + 1) * (k + a)))) + rest))


def _mardia_tau(theta: float) -> float:
    """Return Kendall's τ of Mardia's copula."""
    return theta**3 * (theta**2 + 2) / 3


def _solve(rising: Callable[[float], float], target: float, low: float, high: float) -> float:
    """Return the point from `low` to `high` at which a rising function reaches the target, by bisection."""
    for _ in range(120):
        middle = (low + high) / 2
        if rising(middle) < target:
            low = middle
        else:
            high = middle
    return high


@dataclass(frozen=True)
class _Family:
    """A family of copulas with one parameter, θ."""

    theta: dict[str, float]
    """The range of θ, as arguments of `check_number`."""
    tau: dict[str, float]
    """The range of Kendall's τ, in the same form."""
    from_tau: Callable[[float], float]
    """Gives the θ that has a Kendall's τ."""


_NEARLY_ONE = 0.99999
FAMILIES = {
    "clayton": _Family(
        theta={"above": 0, "most": _GREATEST_THETA},
        tau={"above": 0, "most": _NEARLY_ONE},
        from_tau=lambda tau: 2 * tau / (1 - tau),
    ),
    "frank": _Family(
        theta={"least": -_GREATEST_THETA, "most": _GREATEST_THETA},
        tau={"least": -_NEARLY_ONE, "most": _NEARLY_ONE},
        from_tau=lambda tau: _solve(frank_tau, tau, -_GREATEST_THETA, _GREATEST_THETA) if tau else 0.0,
    ),
    "gumbel": _Family(
        theta={"least": 1, "most": _GREATEST_THETA},
        tau={"least": 0, "most": _NEARLY_ONE},
        from_tau=lambda tau: 1 / (1 - tau),
    ),
    "joe": _Family(
        theta={"least": 1, "most": _GREATEST_THETA},
        tau={"least": 0, "most": _NEARLY_ONE},
        from_tau=lambda tau: _solve(joe_tau, tau, 1, _GREATEST_THETA) if tau else 1.0,
    ),
    "fgm": _Family(
        theta={"least": -1, "most": 1},
        tau={"least": -2 / 9, "most": 2 / 9},
        from_tau=lambda tau: max(-1, min(4.5 * tau, 1)),
    ),
    "mardia": _Family(
        theta={"least": -1, "most": 1},
        tau={"least": -1, "most": 1},
        from_tau=lambda tau: _solve(_mardia_tau, tau, -1, 1),
    ),
}
"""The families of copulas that have a θ, by name."""
_BOUNDS = {"comonotone": (1.0, 0.0), "countermonotone": (0.0, 1.0)}
"""Fréchet's two bounds, each as its weights on the upper and the lower bound."""


def _check_shared(anchor: object, exact_grid: object) -> None:
    """Check the two fields that copulas and frailties share."""
    if anchor is None:
        raise BasisError('anchor is missing: "valuation" suits pricing, and "birth" suits a book in force')
    check_choice("anchor", anchor, ("valuation", "birth"))
    if not isinstance(exact_grid, bool):
        raise BasisError(f"exact_grid is {exact_grid!r}: it must be true or false")


@dataclass(frozen=True)
class Copula:
    """The model in which a copula joins the two lifetimes.

    Give `theta` or `kendall_tau`; for `frechet`, give `upper` and `lower`, the weights on Fréchet's bounds.
    """

    family: str
    theta: float | None = None
    _: KW_ONLY
    anchor: Anchor
    kendall_tau: float | None = None
    upper: float | None = None
    lower: float | None = None
    on: Literal["distribution", "survival"] = "distribution"
    """Whether the copula joins the lives' distribution functions or their survival functions."""
    exact_grid: bool = False
    """Whether to compute month by month, for audit."""

    def __post_init__(self) -> None:
        check_choice("family", self.family, (*FAMILIES, "frechet", *_BOUNDS))
        check_choice("on", self.on, ("distribution", "survival"))
        _check_shared(self.anchor, self.exact_grid)
        if self.family in FAMILIES:
            given = self._given_parameters(allowed=("theta", "kendall_tau"))
            if len(given) != 1:
                raise BasisError(f"the {self.family} copula needs either theta or kendall_tau")
            family = FAMILIES[self.family]
            limits = family.theta if given == ["theta"] else family.tau
            check_number(f"{self.family}'s {given[0]}", getattr(self, given[0]), **limits)
        elif self.family == "frechet":
            given = self._given_parameters(allowed=("upper", "lower"))
            if not given:
                raise BasisError("the frechet copula needs the weights upper and lower")
            weight = sum(check_number(name, getattr(self, name), least=0, most=1) for name in given)
            check_number("upper + lower", round(weight, 12), least=0, most=1)
        else:
            self._given_parameters(allowed=())

    def _given_parameters(self, allowed: tuple[str, ...]) -> list[str]:
        """Return the names of the parameters that are given, and refuse any that the family doesn't take."""
        given = [name for name in ("theta", "kendall_tau", "upper", "lower") if getattr(self, name) is not None]
        for name in given:
            if name not in allowed:
                raise BasisError(f"the {self.family} copula takes no {name}")
        return given

    @property
    def parameter(self) -> float:
        """The copula's θ, whether it was given as such or through Kendall's τ. It is 0 for a family without one."""
        if self.kendall_tau is not None:
            return FAMILIES[self.family].from_tau(self.kendall_tau)
        return self.theta or 0.0


@dataclass(frozen=True)
class Frailty:
    """The model in which correlated gamma frailties of mean 1 multiply the two lives' forces of mortality."""

    variance: float
    correlation: float = 1.0
    _: KW_ONLY
    anchor: Anchor
    marginals: Literal["table", "baseline"] = "table"
    """Whether each life alone follows its table, or the table is the baseline that its frailty multiplies."""
    exact_grid: bool = False
    """Whether to compute month by month, for audit."""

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
"""The class of each model, by its name in a basis file."""


def mixture_weights(copula: Copula) -> tuple[float, float] | None:
    """Return a copula's weights on Fréchet's upper and lower bounds, with the rest on independence.

    Return None for a copula that is no such mixture.
    """
    theta = copula.parameter
    if copula.family == "mardia":
        return theta**2 * (1 + theta) / 2, theta**2 * (1 - theta) / 2
    if copula.family not in FAMILIES:
        return _BOUNDS.get(copula.family, (copula.upper or 0.0, copula.lower or 0.0))
    theta_of_independence = FAMILIES[copula.family].from_tau(0.0)
    return (0.0, 0.0) if abs(theta - theta_of_independence) <= 1e-100 else None
