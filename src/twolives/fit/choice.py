"""Checks and names the model of dependence that a caller asks to have fitted to couples."""

from dataclasses import dataclass
from numbers import Real

from twolives.basis.dependence import MODELS
from twolives.errors import UsageError
from twolives.fit.densities import COPULAS

_MOST_SHOCK_DAYS = 365


def _check_shock_days(days: float) -> None:
    """Refuse anything but a number of days within the limit."""
    is_number = isinstance(days, Real) and not isinstance(days, bool)
    if not is_number or not 0 <= days <= _MOST_SHOCK_DAYS:
        raise UsageError(f"the shock days are {days!r}: they must be a number from 0 to {_MOST_SHOCK_DAYS}")


@dataclass(frozen=True)
class ModelChoice:
    """A model of dependence with its options, but no values for its parameters. Options that clash are refused."""

    kind: str
    """One of "independent", "markov", "copula" and "frailty"."""
    family: str | None = None
    on: str | None = None
    """Which functions a copula joins: "survival", or by default "distribution"."""
    anchor: str | None = None
    """What a copula or frailty joins: the ages at death under "birth", or the lifetimes from entry under
    "valuation".
    """
    bereavement: bool = False
    shock_days: float | None = None
    """Two deaths at most so many days apart are put down to a common shock. With None, the model has no shock."""

    def __post_init__(self) -> None:
        if self.kind not in MODELS:
            raise UsageError(f"the model is {self.kind!r}: it must be one of {', '.join(MODELS)}")
        if self.kind == "copula" and self.family not in COPULAS:
            raise UsageError(f"the family is {self.family!r}: those with a density to fit are {', '.join(COPULAS)}")
        if self.kind != "copula" and (self.family or self.on):
            raise UsageError("family and on are for the copula model only")
        if self.on not in (None, "distribution", "survival"):
            raise UsageError(f"on is {self.on!r}: it must be distribution or survival")
        anchors = (None,) if self.kind in ("independent", "markov") else ("birth", "valuation")
        if self.anchor not in anchors:
            raise UsageError(
                f"the anchor is {self.anchor!r}: a copula or frailty takes birth or valuation, and others none"
            )
        if not isinstance(self.bereavement, bool):
            raise UsageError(f"bereavement is {self.bereavement!r}: it must be True or False, as its size is estimated")
        if self.shock_days is not None:
            _check_shock_days(self.shock_days)
        if self.kind != "markov" and (self.bereavement or self.shock_days is not None):
            raise UsageError("bereavement and shock days are for the markov model only")

    @property
    def name(self) -> str:
        """The model in words, such as "clayton copula on survival, anchor birth" or "markov with bereavement"."""
        name = f"{self.family} copula" if self.family else self.kind
        if self.on == "survival":
            name += " on survival"
        additions = []
        if self.bereavement:
            additions.append("bereavement")
        if self.shock_days is not None:
            additions.append(f"a shock within {self.shock_days:g} day(s)")
        if additions:
            name += f" with {' and '.join(additions)}"
        if self.anchor:
            name += f", anchor {self.anchor}"
        return name
