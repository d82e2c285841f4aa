"""Gives `Couple`: two people's survival probabilities, their measures of dependence, and covariances of policies.

"Denuit et al." below is Denuit, Dhaene, Le Bailly de Tilleghem and Teghem, "Measuring the impact of a dependence among
insured lifelengths".
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from twolives.analysis.explain import STATES
from twolives.analysis.single import assumptions_only, check_columns, find_row
from twolives.analysis.survival import BereavedSurvival, CopulaSurvival, JointSurvival, MarkovSurvival
from twolives.api import value
from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.dependence import Copula, Frailty, Markov
from twolives.basis.mortality import LAST_AGE
from twolives.errors import UsageError
from twolives.kernels.engine import Engine

_LIFE_COLUMNS = [f"{name}_{life}" for name in ("age", "birth_date", "sex", "mortality", "rating") for life in "xy"]
"""The portfolio's columns that describe a life, as against a policy."""
_POINTS = 1200
"""The measures of dependence are integrated over this many cells for each life."""
_TEST_POINTS = 200
"""The tests of dependence look at this many quantiles of each lifetime."""
_TIMES_AT_ONCE = 2000
"""The most times for which `state_probabilities` makes a square matrix of joint survival."""
_NOISE = 1e-7
"""The tests of dependence don't count a difference in probability below this."""


def _times(values: ArrayLike) -> Floats:
    """Return a caller's times as an array, in which those that no life can reach are cut back. Refuse negative ones."""
    times = np.atleast_1d(np.asarray(values, np.float64))
    if times.ndim != 1 or not np.all(times >= 0):
        raise UsageError("times must be a list of years from the valuation date, none of them negative")
    return np.minimum(times, LAST_AGE + 2)


def _sign(differences: Sequence[Floats], *, above: str, below: str, zero: str, noise: float = _NOISE) -> str:
    """Return the word for differences that lie `above` 0, `below` it or at `zero`; or "neither" if they lie
    both ways.
    """
    any_above = any((difference > noise).any() for difference in differences)
    any_below = any((difference < -noise).any() for difference in differences)
    if any_above and any_below:
        return "neither"
    if any_above:
        return above
    if any_below:
        return below
    return zero


def _cell_means(grid: Floats) -> Floats:
    """Return the mean of the four corners of each cell of a grid."""
    return (grid[1:, 1:] + grid[1:, :-1] + grid[:-1, 1:] + grid[:-1, :-1]) / 4


def _tau_on_grid(joint: Floats) -> float:
    """Return Kendall's τ = 4·∫∫ S dS − 1, from the joint survival S on a grid."""
    cell_probabilities = np.diff(np.diff(joint, axis=0), axis=1)
    return float(4 * np.sum(_cell_means(joint) * cell_probabilities) - 1)


def _covariance_on_grid(joint: Floats, first: Floats, second: Floats) -> float:
    """Return the covariance of two lifetimes from their joint and own survival on an even grid, in units of a cell."""
    return float(_cell_means(joint - np.outer(first, second)).sum())


def _joint_survival(basis: Basis, engine: Engine) -> JointSurvival:
    """Return the joint survival function of the engine's one couple, under the basis's model."""
    model = basis.dependence
    if isinstance(model, Copula | Frailty):
        return CopulaSurvival(engine)
    if isinstance(model, Markov) and any(model.bereavements):
        return BereavedSurvival(engine)
    return MarkovSurvival(engine)


class Couple:
    """Two living people under one basis. Times are years from the valuation date, and lifetimes are those that remain.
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
        check_columns(columns, [*_LIFE_COLUMNS, "elapsed"])
        self._basis = assumptions_only(basis)
        self._columns = {"age_x": age_x, "age_y": age_y, "sex_x": sex_x, "sex_y": sex_y, **columns}
        # Lives are read and checked as part of a policy, and any policy on both will do.
        cover = {"product": "annuity", "status": "joint", "amount": 1}
        row = find_row(pl.DataFrame([self._columns | cover]), self._basis, policy_id=1)
        self._policy_columns = set(row.layout.columns) - {*_LIFE_COLUMNS, "alive_x", "alive_y", "couple_id"}
        self._survival = _joint_survival(basis, row.engine)

    def transition_probabilities(self, s: float, t: float) -> Floats:
        """Return the Markov model's matrix P(s, t), from the row's state at s to the column's at t.

        The states are: both alive, only x, only y, neither.
        """
        if not isinstance(self._survival, MarkovSurvival):
            raise UsageError("transition probabilities are for the independent and markov models only")
        if isinstance(self._survival, BereavedSurvival):
            raise UsageError(
                "transition probabilities have no meaning under bereavement, where a widowed life's chances depend on"
                " the time since the partner's death: use state_probabilities or joint_survival"
            )
        if not s <= t:
            raise UsageError(f"P(s, t) needs s ≤ t, not {s} and {t}")
        matrix: Floats = self._survival.transitions(_times([s, t]))[0]
        return matrix

    def joint_survival(self, s: ArrayLike, t: ArrayLike) -> Floats:
        """Return the probability that x outlives each time in `s` (rows) and y each time in `t` (columns)."""
        return self._survival.joint(_times(s), _times(t))

    def _own_survival(self, times: Floats) -> tuple[Floats, Floats]:
        """Return the probability that x outlives each time, and that y does, whatever becomes of the other."""
        return self.joint_survival(times, 0)[:, 0], self.joint_survival(0, times)[0]

    def state_probabilities(self, times: ArrayLike) -> pl.DataFrame:
        """Return a row for each `time`, with the probabilities `both`, `only_x`, `only_y` and `neither`."""
        checked_times = _times(times)
        chunks = np.array_split(checked_times, len(checked_times) // _TIMES_AT_ONCE + 1)
        both = np.concatenate([self.joint_survival(chunk, chunk).diagonal() for chunk in chunks])
        x, y = self._own_survival(checked_times)
        states = np.clip([both, x - both, y - both, 1 - x - y + both], 0, 1)
        return pl.DataFrame({"time": np.atleast_1d(times).astype(float), **dict(zip(STATES, states, strict=True))})

    def covariance_matrix(
        self, policies: Sequence[Mapping[str, Any]] | pl.DataFrame, of: Literal["benefit", "loss"] = "benefit"
    ) -> Floats:
        """Return the covariances of the present values of some policies on this couple.

        Each policy is given by portfolio columns, and its `amount` defaults to 1.
        """
        if of not in ("benefit", "loss"):
            raise UsageError(f"of is {of!r}: it must be benefit or loss")
        given = policies.to_dicts() if isinstance(policies, pl.DataFrame) else policies
        check_columns({name for policy in given for name in policy}, self._policy_columns)
        rows = [
            {"amount": 1, **self._columns, **policy, "couple_id": 1, "policy_id": position}
            for position, policy in enumerate(given)
        ]
        book = pl.concat([pl.DataFrame([row]) for row in rows], how="diagonal_relaxed")
        summary = value(book, self._basis, by="policy_id").summary
        groups = summary["groups"]
        matrix = np.diag([group["loss_variance"] if of == "loss" else group["benefit_variance"] for group in groups])
        for pair in summary["covariances"]:
            matrix[pair["a"], pair["b"]] = matrix[pair["b"], pair["a"]] = pair[of]
        return matrix

    @functools.cached_property
    def _marginals(self) -> tuple[Floats, Floats, Floats]:
        """A grid of times that is fine enough for lives of any length, and x's and y's survival to them."""
        times = np.union1d(np.linspace(0, LAST_AGE + 2, 3000), np.geomspace(1e-6, 10, 1000))
        return times, *self._own_survival(times)

    def _quantiles(self, parts: int) -> list[Floats]:
        """Return for each life the times, from 0 on, that cut its lifetime into so many equally likely parts."""
        times, *survivals = self._marginals
        levels = np.maximum(np.linspace(1, 0, parts + 1), 1e-12)
        quantiles = []
        for survival in survivals:
            rising = np.maximum.accumulate(-survival)  # as np.interp needs, whatever the rounding
            quantiles.append(np.append(0, np.interp(-levels[1:], rising, times)))
        return quantiles

    @functools.cached_property
    def _on_quantiles(self) -> Floats:
        """The joint survival at each pair of quantiles, which is the survival copula on an even grid."""
        return self.joint_survival(*self._quantiles(_POINTS))

    def kendall_tau(self) -> float:
        """Return Kendall's τ of the two lifetimes, to about 1e-4. The formula is (26) of Denuit et al."""
        fine = _tau_on_grid(self._on_quantiles)
        coarse = _tau_on_grid(self._on_quantiles[::2, ::2])
        # Mass along a curve leaves an error in proportion to the step, which this extrapolation removes.
        return float(np.clip(2 * fine - coarse, -1, 1))

    def spearman_rho(self) -> float:
        """Return Spearman's ρ of the two lifetimes: 12·∫∫ C(u, v) du dv − 3, which is (27) of Denuit et al."""
        joint = self._on_quantiles
        return float(np.clip(12 * np.diff(joint[:, 0]) @ _cell_means(joint) @ np.diff(joint[0]) - 3, -1, 1))

    def correlation(self) -> float:
        """Return Pearson's correlation of the two lifetimes.

        By Hoeffding's lemma (Denuit et al., section 7), their covariance is ∫∫ S(s, t) − S(s, 0)·S(0, t) ds dt.
        """
        s, t = (np.linspace(0, times[-1], _POINTS + 1) for times in self._quantiles(1))
        joint = self.joint_survival(s, t)
        x = joint[:, 0]
        y = joint[0]
        # A lifetime outlives two times if it outlives the later.
        variance_x = _covariance_on_grid(np.minimum.outer(x, x), x, x)
        variance_y = _covariance_on_grid(np.minimum.outer(y, y), y, y)
        return float(_covariance_on_grid(joint, x, y) / np.sqrt(variance_x * variance_y))

    def _on_test_grid(self) -> Floats:
        """Return the joint survival at the quantiles that the tests of dependence look at."""
        stride = _POINTS // _TEST_POINTS
        return self._on_quantiles[::stride, ::stride]

    def quadrant_dependence(self) -> str:
        """Return "positive" if joint survival is nowhere below the independent one, as in (2.1) of Norberg (1989).

        The other answers are "negative", "independent" and "neither".
        """
        joint = self._on_test_grid()
        independent = np.outer(joint[:, 0], joint[0])
        return _sign([joint - independent], above="positive", below="negative", zero="independent")

    def right_tail(self) -> str:
        """Return "increasing" if each life's survival rises with the time that the other is known to outlive.

        That is (2.3) of Norberg (1989). The other answers are "decreasing", "constant" and "neither".
        """
        joint = self._on_test_grid()[:-1, :-1]
        changes = [np.diff(grid / grid[:, :1], axis=0) for grid in (joint, joint.T)]
        return _sign(changes, above="increasing", below="decreasing", zero="constant")

    def correlation_order(self, other: "Couple") -> str:
        """Return "greater" if this couple's joint survival is nowhere below the other's.

        The other answers are "less", "equal" and "neither". Each life must have the same law in both couples. See
        Dhaene, Vanneste and Wolthuis (2000), section 2.
        """
        s, t = self._quantiles(_TEST_POINTS)
        difference = self.joint_survival(s, t) - other.joint_survival(s, t)
        marginal_gap = max(abs(difference[0]).max(), abs(difference[:, 0]).max())
        if marginal_gap > 10 * _NOISE:
            raise UsageError(
                f"the correlation order needs equal marginals, and these differ by up to {marginal_gap:.2g}"
            )
        return _sign([difference], above="greater", below="less", zero="equal", noise=_NOISE + 2 * marginal_gap)
