"""One couple under one basis: probabilities, measures of dependence, and covariances of policies."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from twolives.analysis.explain import STATES
from twolives.analysis.single import assumptions_only, check_columns, find_row
from twolives.analysis.survival import BereavedLives, CopulaLives, MarkovLives
from twolives.api import value
from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import Copula, Frailty, Markov
from twolives.basis.mortality import LAST_AGE
from twolives.errors import UsageError

_OF_A_LIFE = [f"{name}_{life}" for name in ("age", "birth_date", "sex", "mortality", "rating") for life in "xy"]
_POINTS, _TEST_POINTS = 1200, 200
_NOISE = 1e-7
"""In probability: a difference below this is not counted by the tests of dependence."""


def _times(values: ArrayLike) -> Floats:
    times = np.atleast_1d(np.asarray(values, np.float64))
    if times.ndim != 1 or not np.all(times >= 0):
        raise UsageError("times must be a list of years from the valuation date, none of them negative")
    return np.minimum(times, LAST_AGE + 2)


def _sign(differences: Sequence[Floats], words: tuple[str, str, str], noise: float = _NOISE) -> str:
    """`words` are for: never below 0, never above, and neither above nor below."""
    above, below = (any((sign * each > noise).any() for each in differences) for sign in (1, -1))
    return "neither" if above and below else words[0] if above else words[1] if below else words[2]


def _cell_means(grid: Floats) -> Floats:
    return (grid[1:, 1:] + grid[1:, :-1] + grid[:-1, 1:] + grid[:-1, :-1]) / 4


class Couple:
    """Two living people. Times are years from the valuation date, and lifetimes are those that remain.

    Further keywords are portfolio columns that describe a life, such as `rating_y`, `mortality_x` or `birth_date_x`,
    and `elapsed` for select tables.
    """

    def __init__(
        self,
        basis: Basis,
        age_x: float | None = None,
        age_y: float | None = None,
        *,
        sex_x: str = "M",
        sex_y: str = "F",
        **columns: Any,
    ) -> None:
        check_columns(columns, [*_OF_A_LIFE, "elapsed"])
        self._basis = assumptions_only(basis)
        self._columns = {"age_x": age_x, "age_y": age_y, "sex_x": sex_x, "sex_y": sex_y, **columns}
        cover = {"product": "annuity", "status": "joint", "amount": 1}
        row = find_row(pl.DataFrame([self._columns | cover]), self._basis, 1)
        self._terms = set(row.layout.columns) - {*_OF_A_LIFE, "alive_x", "alive_y", "couple_id"}
        model = basis.dependence
        fades = isinstance(model, Markov) and any(model.bereavements)
        kind = CopulaLives if isinstance(model, Copula | Frailty) else BereavedLives if fades else MarkovLives
        self._lives = kind(row.engine)

    def transition_probabilities(self, s: float, t: float) -> Floats:
        """The Markov model's matrix P(s, t), from the row's state to the column's: both, only x, only y, neither."""
        if not isinstance(self._lives, MarkovLives):
            raise UsageError("transition probabilities are for the independent and markov models only")
        if isinstance(self._lives, BereavedLives):
            raise UsageError(
                "transition probabilities have no meaning under bereavement, where a widowed life's chances depend on"
                " the time since the partner's death: use state_probabilities or joint_survival"
            )
        if not s <= t:
            raise UsageError(f"P(s, t) needs s ≤ t, not {s} and {t}")
        matrix: Floats = self._lives.transitions(_times([s, t]))[0]
        return matrix

    def joint_survival(self, s: ArrayLike, t: ArrayLike) -> Floats:
        """The chance that x outlives each time in `s` (rows) and y each time in `t` (columns)."""
        return self._lives.joint(_times(s), _times(t))

    def _alone(self, times: Floats) -> tuple[Floats, Floats]:
        return self.joint_survival(times, 0)[:, 0], self.joint_survival(0, times)[0]

    def state_probabilities(self, times: ArrayLike) -> pl.DataFrame:
        """A row for each `time`, with the chances `both`, `only_x`, `only_y` and `neither`."""
        at = _times(times)
        both = np.concatenate(
            [self.joint_survival(some, some).diagonal() for some in np.array_split(at, len(at) // 2000 + 1)]
        )
        x, y = self._alone(at)
        states = np.clip([both, x - both, y - both, 1 - x - y + both], 0, 1)
        return pl.DataFrame({"time": np.atleast_1d(times).astype(float), **dict(zip(STATES, states, strict=True))})

    def covariance_matrix(
        self, policies: Sequence[Mapping[str, Any]] | pl.DataFrame, of: Literal["benefit", "loss"] = "benefit"
    ) -> Floats:
        """The covariances of some policies on this couple, each given by portfolio columns. `amount` defaults to 1."""
        if of not in ("benefit", "loss"):
            raise UsageError(f"of is {of!r}: it must be benefit or loss")
        given = policies.to_dicts() if isinstance(policies, pl.DataFrame) else policies
        check_columns({name for policy in given for name in policy}, self._terms)
        rows = [{"amount": 1, **self._columns, **each, "couple_id": 1, "policy_id": i} for i, each in enumerate(given)]
        book = pl.concat([pl.DataFrame([row]) for row in rows], how="diagonal_relaxed")
        summary = value(book, self._basis, by="policy_id").summary
        groups = summary["groups"]
        matrix = np.diag([group["loss_variance"] if of == "loss" else group["benefit_variance"] for group in groups])
        for pair in summary["covariances"]:
            matrix[pair["a"], pair["b"]] = matrix[pair["b"], pair["a"]] = pair[of]
        return matrix

    @functools.cached_property
    def _marginals(self) -> tuple[Floats, Floats, Floats]:
        """Times, fine enough for lives of any length, and each life's survival to them."""
        times = np.union1d(np.linspace(0, LAST_AGE + 2, 3000), np.geomspace(1e-6, 10, 1000))
        return times, *self._alone(times)

    def _quantiles(self, points: int) -> list[Floats]:
        """For each life, the times that cut its deaths into equal parts."""
        times, *survivals = self._marginals
        levels = np.maximum(np.linspace(1, 0, points + 1), 1e-12)
        return [np.append(0, np.interp(-levels[1:], np.maximum.accumulate(-alive), times)) for alive in survivals]

    @functools.cached_property
    def _on_quantiles(self) -> Floats:
        return self.joint_survival(*self._quantiles(_POINTS))

    def kendall_tau(self) -> float:
        """Kendall's τ of the two lifetimes, to about 1e-4."""

        def tau(joint: Floats) -> float:
            return float(4 * np.sum(_cell_means(joint) * np.diff(np.diff(joint, axis=0), axis=1)) - 1)

        # Mass along a curve leaves an error in proportion to the step, which this extrapolation removes.
        return float(np.clip(2 * tau(self._on_quantiles) - tau(self._on_quantiles[::2, ::2]), -1, 1))

    def spearman_rho(self) -> float:
        """Spearman's ρ of the two lifetimes."""
        joint = self._on_quantiles
        return float(np.clip(12 * np.diff(joint[:, 0]) @ _cell_means(joint) @ np.diff(joint[0]) - 3, -1, 1))

    def correlation(self) -> float:
        """Pearson's correlation of the two lifetimes, by Hoeffding's formula."""
        s, t = (np.linspace(0, times[-1], _POINTS + 1) for times in self._quantiles(1))
        joint = self.joint_survival(s, t)
        x, y = joint[:, 0], joint[0]

        def covariance(together: Floats, a: Floats, b: Floats) -> float:
            return float(_cell_means(together - np.outer(a, b)).sum())

        variances = covariance(np.minimum.outer(x, x), x, x) * covariance(np.minimum.outer(y, y), y, y)
        return float(covariance(joint, x, y) / np.sqrt(variances))

    def _on_test_grid(self) -> Floats:
        return self._on_quantiles[:: _POINTS // _TEST_POINTS, :: _POINTS // _TEST_POINTS]

    def quadrant_dependence(self) -> str:
        """Returns "positive" if joint survival is nowhere below the independent one; "negative", "independent" or
        "neither"."""
        joint = self._on_test_grid()
        return _sign([joint - np.outer(joint[:, 0], joint[0])], ("positive", "negative", "independent"))

    def right_tail(self) -> str:
        """Returns "increasing" if each life's survival rises with the time that the other is known to outlive;
        "decreasing", "constant" or "neither"."""
        joint = self._on_test_grid()[:-1, :-1]
        changes = [np.diff(grid / grid[:, :1], axis=0) for grid in (joint, joint.T)]
        return _sign(changes, ("increasing", "decreasing", "constant"))

    def correlation_order(self, other: "Couple") -> str:
        """Returns "greater" if this couple's joint survival is nowhere below the other's; "less", "equal" or "neither".

        Each life must have the same law in both.
        """
        s, t = self._quantiles(_TEST_POINTS)
        difference = self.joint_survival(s, t) - other.joint_survival(s, t)
        apart = max(abs(difference[0]).max(), abs(difference[:, 0]).max())
        if apart > 10 * _NOISE:
            raise UsageError(f"the correlation order needs equal marginals, and these differ by up to {apart:.2g}")
        return _sign([difference], ("greater", "less", "equal"), _NOISE + 2 * apart)
