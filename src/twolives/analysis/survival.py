"""Gives `Couple` the joint survival function of two living people: S(s, t) = P(x lives s more years, y lives t more).

Copulas and frailties call the kernels' own formulas. The Markov model is worked out here, in NumPy, because the two
solvers in `kernels/` can't give what is needed:

- They give the states' probabilities from the valuation date, and so only S(t, t), S(t, 0) and S(0, t). For s < t,
  S(s, t) also needs the probability of a widowhood that starts after s. The measures of dependence use all such pairs.
- They give them on monthly dates. `Couple` takes any times, and its quantiles of a lifetime can be days apart.
- They are held to 2e-5 of a present value, whereas the tests of dependence count a difference of 1e-7 in probability.

The Markov model's formulas are those of Norberg (1989), section 4. Times are in years from the valuation date, and a
`life` is 0 for x and 1 for y.
"""

import abc
import itertools
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from twolives.arrays import Floats
from twolives.basis.life_curves import cumulative_force
from twolives.basis.mortality import LAST_AGE
from twolives.kernels.engine import Engine, join_levels
from twolives.kernels.records import ENDED, MARKOV

_STEPS_A_YEAR = 192
_PAST_END = 1e-6 * ENDED
"""A cumulative force above this shows that the life's table has ended."""
_FORCE_AT_END = 1e6
"""Stands for the infinite force that ends a table."""
_DEADLY = 40.0
"""A cumulative force that nobody survives."""
_BOTH, _NEITHER = 0, 3
"""The first and last of the Markov model's states. A life that is left alone is in state 1 + `life`."""


def _mean_decay(z: Floats) -> Floats:
    """Return (1 − e^−z)/z, which is the mean of e^(−z·u) for u from 0 to 1. z must not be negative."""
    z = np.maximum(z, 1e-300)
    return -np.expm1(-z) / z


def _rows_for(life: int, joint: Floats) -> Floats:
    """Return a view of a matrix of S(s, t) in which the rows are this life's times, and the columns its partner's."""
    return joint if life == 0 else joint.T


@dataclass(frozen=True)
class JointSurvival(abc.ABC):
    """The joint survival function of one couple, under one model of dependence."""

    engine: Engine
    """Holds the basis, and one policy whose lives are the couple."""

    @abc.abstractmethod
    def joint(self, s: Floats, t: Floats) -> Floats:
        """Return the probability that x outlives each time in `s` (rows) and y each time in `t` (columns)."""

    def _cumulative_force(self, life: int, times: Floats, widowed: bool = False) -> Floats:
        """Return a life's rated force from birth to each time, on its own table or on its table for widowhood."""
        engine = self.engine
        position = (engine.widowed_curve if widowed else engine.curve)[0, life]
        force = cumulative_force(engine.curves[position : position + 1], engine.policies.age[0, life] + times)
        rated: Floats = engine.policies.rating[0, life] * np.minimum(force, ENDED)
        return rated


class MarkovSurvival(JointSurvival):
    """Joint survival under the Markov model or independence. The states are: both alive, only x, only y, neither."""

    @property
    def _markov(self) -> np.void:
        """The model's record, with its factors by sex and its common shock."""
        model = self.engine.model
        record: np.void = (model if model.dtype == MARKOV else model["markov"])[0]
        return record

    def _sex(self, life: int) -> int:
        """Return a life's position in the model's arrays by sex. An unknown sex takes the first."""
        return max(int(self.engine.policies.sex[0, life]), 0)

    def _forces(self, life: int, cuts: Floats, state: Literal["married", "widowed"]) -> Floats:
        """Return a life's force in one state, integrated over each step between the `cuts`, without the shock."""
        cumulative = self._cumulative_force(life, cuts, widowed=state == "widowed")
        factor = self._markov[state][self._sex(life)]
        return np.where(cumulative[1:] > _PAST_END, _FORCE_AT_END, factor * np.diff(cumulative))

    def _cuts(self, times: Floats) -> Floats:
        """Return some rising times, with a fine grid and both lives' birthdays added between the first and last."""
        grid = np.arange((LAST_AGE + 2) * _STEPS_A_YEAR) / _STEPS_A_YEAR
        birthdays = [np.arange(LAST_AGE + 2) - age for age in self.engine.policies.age[0]]
        added = np.concatenate([grid, *birthdays])
        return np.union1d(times, added[(added > times[0]) & (added < times[-1])])

    def _steps(self, cuts: Floats) -> Floats:
        """Return the transition matrix from each cut to the next.

        Over a step, let m be the force that ends a marriage, a the partner's own part of it, and w the force on the
        survivor. The life is then widowed and lives to the step's end with probability a·(e^−w − e^−m)/(m − w). That is
        Norberg's integral for P₀₁ and P₀₂, and is exact if the forces keep their proportions within the step.
        """
        shock = self._markov["shock"] * np.diff(cuts)
        married = [self._forces(life, cuts, "married") for life in (0, 1)]
        leaving = married[0] + married[1] + shock
        steps = np.zeros((len(shock), 4, 4))
        steps[:, _BOTH, _BOTH] = np.exp(-leaving)
        for life in (0, 1):
            widowed = self._forces(life, cuts, "widowed") + shock
            lesser = np.minimum(leaving, widowed)
            steps[:, _BOTH, 1 + life] = married[1 - life] * np.exp(-lesser) * _mean_decay(abs(leaving - widowed))
            steps[:, 1 + life, 1 + life] = np.exp(-widowed)
        steps[:, :, _NEITHER] = 1 - steps.sum(axis=2)
        return steps

    def transitions(self, times: Floats) -> Floats:
        """Return the transition matrix from each of some rising times to the next."""
        cuts = self._cuts(times)
        steps = self._steps(cuts)
        products = np.tile(np.eye(4), (len(times) - 1, 1, 1))
        for i, (start, end) in enumerate(itertools.pairwise(np.searchsorted(cuts, times))):
            product = products[i]
            for step in steps[start:end]:
                product = product @ step
            products[i] = product
        return products

    def joint(self, s: Floats, t: Floats) -> Floats:
        """Return S(s, t) by Norberg's (4.1) and (4.2).

        Both must live to the earlier of the two times. At the later, its life must be alive, married or not.
        """
        times = np.union1d([0], np.concatenate([s, t]))
        positions = [np.searchsorted(times, s), np.searchsorted(times, t)]
        joint = np.empty((len(s), len(t)))
        # Row i holds the probability that both were alive at times[i], and that the couple is in each state now.
        states = np.zeros((len(times), 4))
        both_alive = 1.0
        for now, step in enumerate([np.eye(4), *self.transitions(times)]):
            states[:now] = states[:now] @ step
            both_alive *= step[_BOTH, _BOTH]
            states[now, _BOTH] = both_alive
            for life in (0, 1):
                at_now = np.flatnonzero(positions[life] == now)
                partner_by_now = np.flatnonzero(positions[1 - life] <= now)
                rows = positions[1 - life][partner_by_now]
                _rows_for(life, joint)[np.ix_(at_now, partner_by_now)] = states[rows, _BOTH] + states[rows, 1 + life]
        return joint


class _BereavementForce(NamedTuple):
    """One life's λ: all the extra force that a bereavement at some time would bring, over the rest of its life."""

    at_cuts: Floats
    death_times: Floats
    """For each step, the mean time of the partner's death among those who are widowed in it."""
    at_deaths: Floats
    """λ at those times."""


class BereavedSurvival(MarkovSurvival):
    """Joint survival under the Markov model with bereavement that fades. `transitions` leaves the bereavement out.

    After a partner's death at s, the widowed force μ(u) is multiplied by 1 + a·e^(−k(u−s)). Up to t, that adds the
    force λ(s) − e^(−k(t−s))·λ(t), where λ(s) = a·∫ e^(−k(u−s))·μ(u) du from s on. Those who are widowed in one step are
    taken together, at the mean time of their partners' deaths.
    """

    def _bereavement(self, life: int, cuts: Floats) -> _BereavementForce:
        """Return a life's λ, by a recursion back from the last cut, beyond which no force is needed."""
        model = self.engine.model[0]
        widths = np.diff(cuts)
        widowed = self._forces(life, cuts, "widowed")
        extra = model["bereavement"][self._sex(life)] * np.minimum(widowed, _DEADLY)
        decay = model["fading"] * widths

        backwards = [0.0]
        for within_step, fades in zip((extra * _mean_decay(decay))[::-1], np.exp(-decay)[::-1], strict=True):
            backwards.append(within_step + fades * backwards[-1])
        at_cuts = np.array(backwards[::-1])

        # The share of the step that is left at the partner's death: ½ + slope/12 if that is small, and all of it at a
        # table's end.
        slope = self._forces(0, cuts, "married") + self._forces(1, cuts, "married") - widowed
        rest = 0.5 + 0.5 * np.tanh(slope / 6)
        at_deaths = extra * rest * _mean_decay(decay * rest) + np.exp(-decay * rest) * at_cuts[1:]
        return _BereavementForce(at_cuts, cuts[1:] - rest * widths, at_deaths)

    def joint(self, s: Floats, t: Floats) -> Floats:
        """Return S(s, t): either both live to the later time, or its life is widowed between the two and
        lives to it.
        """
        cuts = self._cuts(np.union1d([0], np.concatenate([s, t])))
        steps = self._steps(cuts)
        positions = [np.searchsorted(cuts, s), np.searchsorted(cuts, t)]
        fading = self.engine.model[0]["fading"]
        shock = self._markov["shock"] * np.diff(cuts)
        both_alive = np.append(1, np.cumprod(steps[:, _BOTH, _BOTH]))
        married_steps = np.count_nonzero(both_alive > 1e-18)

        joint: Floats = both_alive[np.maximum.outer(*positions)]
        for life in (0, 1):
            widowed_in_step = both_alive[:-1] * steps[:, _BOTH, 1 + life]
            at_cuts, death_times, at_deaths = self._bereavement(life, cuts)
            step_forces = np.minimum(self._forces(life, cuts, "widowed"), _DEADLY) + shock
            cumulative = np.append(0, np.cumsum(step_forces))
            for row, now in zip(_rows_for(life, joint), positions[life], strict=True):
                # Each array below is by the step in which the partner died.
                count = min(now, married_steps)
                extra_to_come = np.exp(np.maximum(fading * (death_times[:count] - cuts[now]), -100)) * at_cuts[now]
                force = cumulative[now] - cumulative[1 : count + 1] + np.maximum(at_deaths[:count] - extra_to_come, 0)
                alive_now = widowed_in_step[:count] * np.exp(-force, out=np.zeros(count), where=force < _DEADLY)
                from_step_on = np.append(np.cumsum(alive_now[::-1])[::-1], 0)
                row[:] += from_step_on[np.minimum(positions[1 - life], count)]
        return joint


class CopulaSurvival(JointSurvival):
    """Joint survival under a copula or a frailty."""

    def _levels(self, life: int, times: Floats) -> Floats:
        """Return a life's own survival from the model's anchor: first to the valuation date, and then to each time."""
        model = self.engine.model[0]
        force = self._cumulative_force(life, np.append(0, times))
        ended = force > _PAST_END
        if not model["from_birth"]:
            force = force - force[0]
        if model["baseline"]:  # a gamma frailty of variance σ² turns the force H into the survival (1 + σ²H)^(−1/σ²)
            force = np.log1p(model["baseline"] * force) / model["baseline"]
        return np.where(ended, 0, np.exp(-force))

    def joint(self, s: Floats, t: Floats) -> Floats:
        """Return S(s, t) by joining the lives' own survival, given that both are alive at the valuation date."""
        both_alive = join_levels(self.engine.model, self._levels(0, s)[:, None], self._levels(1, t)[None, :])
        conditional: Floats = np.clip(both_alive[1:, 1:] / both_alive[0, 0], 0, 1)
        return conditional
