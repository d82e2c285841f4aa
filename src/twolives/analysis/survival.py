"""The joint law of two living people's remaining lifetimes, at any times."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from twolives.arrays import Floats
from twolives.basis.life_curves import cumulative_force
from twolives.basis.mortality import LAST_AGE
from twolives.kernels.engine import Engine, join_levels
from twolives.kernels.records import ENDED, MARKOV

_STEPS_A_YEAR = 192
_FORCE_AT_END = 1e6
"""Stands for the infinite force that ends a table."""
_DEADLY = 40.0
"""A cumulative force that nobody survives."""


def _phi(z: Floats) -> Floats:
    z = np.maximum(z, 1e-300)
    return -np.expm1(-z) / z


@dataclass(frozen=True)
class Lives:
    engine: Engine

    def cumulative(self, life: int, times: Floats, curve: str = "curve") -> Floats:
        """A life's rated force from birth to each time."""
        policy, position = self.engine.policies, getattr(self.engine, curve)[0, life]
        force = cumulative_force(self.engine.curves[position : position + 1], policy.age[0, life] + times)
        rated: Floats = policy.rating[0, life] * np.minimum(force, ENDED)
        return rated


class MarkovLives(Lives):
    """The states are: both alive, only x, only y, neither."""

    @property
    def _markov(self) -> Any:
        model = self.engine.model
        return (model if model.dtype == MARKOV else model["markov"])[0]

    def _forces(self, life: int, cuts: Floats, state: str) -> Floats:
        cumulative = self.cumulative(life, cuts, "widowed_curve" if state == "widowed" else "curve")
        factor = self._markov[state][max(self.engine.policies.sex[0, life], 0)]
        return np.where(cumulative[1:] > 1e-6 * ENDED, _FORCE_AT_END, factor * np.diff(cumulative))

    def _steps(self, times: Floats) -> tuple[Floats, Floats]:
        """Cuts that include some rising times, and the matrix from each cut to the next. It is exact for forces in
        constant proportion."""
        birthdays = [np.arange(LAST_AGE + 2) - age for age in self.engine.policies.age[0]]
        cuts = np.concatenate([np.arange((LAST_AGE + 2) * _STEPS_A_YEAR) / _STEPS_A_YEAR, *birthdays])
        cuts = np.union1d(times, cuts[(cuts > times[0]) & (cuts < times[-1])])
        shock = self._markov["shock"] * np.diff(cuts)
        married = [self._forces(life, cuts, "married") for life in (0, 1)]
        leaving = married[0] + married[1] + shock
        steps = np.zeros((len(shock), 4, 4))
        steps[:, 0, 0] = np.exp(-leaving)
        for life in (0, 1):
            alone = self._forces(life, cuts, "widowed") + shock
            steps[:, 0, 1 + life] = married[1 - life] * np.exp(-np.minimum(leaving, alone)) * _phi(abs(leaving - alone))
            steps[:, 1 + life, 1 + life] = np.exp(-alone)
        steps[:, :, 3] = 1 - steps.sum(axis=2)
        return cuts, steps

    def transitions(self, times: Floats) -> Floats:
        """The matrix from each of some rising times to the next."""
        cuts, steps = self._steps(times)
        products = np.tile(np.eye(4), (len(times) - 1, 1, 1))
        for i, (start, end) in enumerate(itertools.pairwise(np.searchsorted(cuts, times))):
            product = products[i]
            for step in steps[start:end]:
                product = product @ step
            products[i] = product
        return products

    def joint(self, s: Floats, t: Floats) -> Floats:
        times = np.union1d([0], np.concatenate([s, t]))
        starts = [np.searchsorted(times, s), np.searchsorted(times, t)]
        # Row i of `states`: the chances of each state now, together with both having been alive at times[i].
        states, joint = np.zeros((len(times), 4)), np.empty((len(s), len(t)))
        both = 1.0
        for now, step in enumerate([np.eye(4), *self.transitions(times)]):
            states[:now] = states[:now] @ step
            states[now, 0] = both = both * step[0, 0]
            for life in (0, 1):
                later, earlier = np.flatnonzero(starts[life] == now), np.flatnonzero(starts[1 - life] <= now)
                rows = starts[1 - life][earlier]
                (joint.T if life else joint)[np.ix_(later, earlier)] = states[rows, 0] + states[rows, 1 + life]
        return joint


class BereavedLives(MarkovLives):
    """With bereavement that fades. The steps and `transitions` leave it out, and `joint` adds it.

    From a death at s until t, it adds the force λ(s) − e^(−k(t−s))·λ(t), where λ(s) = a·∫ e^(−k(u−s))·μ(u) du from s
    on. Those who are widowed in one step are taken together, at the mean time of their partners' deaths.
    """

    def _bereavement(self, life: int, cuts: Floats) -> tuple[Floats, Floats, Floats]:
        """λ at the cuts; and for each step, the mean time of the partner's death and λ then."""
        model, widths, force = self.engine.model[0], np.diff(cuts), self._forces(life, cuts, "widowed")
        extra = model["bereavement"][max(self.engine.policies.sex[0, life], 0)] * np.minimum(force, _DEADLY)
        decay, ahead = model["fading"] * widths, [0.0]
        for within, fades in zip((extra * _phi(decay))[::-1], np.exp(-decay)[::-1], strict=True):
            ahead.append(within + fades * ahead[-1])
        at_cuts = np.array(ahead[::-1])
        slope = self._forces(0, cuts, "married") + self._forces(1, cuts, "married") - force
        rest = 0.5 + 0.5 * np.tanh(slope / 6)  # of the step: ½ + slope/12 if that is small, and all at a table's end
        at_deaths = extra * rest * _phi(decay * rest) + np.exp(-decay * rest) * at_cuts[1:]
        return at_cuts, cuts[1:] - rest * widths, at_deaths

    def joint(self, s: Floats, t: Floats) -> Floats:
        cuts, steps = self._steps(np.union1d([0], np.concatenate([s, t])))
        places, model = [np.searchsorted(cuts, s), np.searchsorted(cuts, t)], self.engine.model[0]
        both = np.append(1, np.cumprod(steps[:, 0, 0]))
        joint, married_steps = both[np.maximum.outer(*places)], np.count_nonzero(both > 1e-18)
        for life in (0, 1):
            bereaved, (at_cuts, deaths, at_deaths) = both[:-1] * steps[:, 0, 1 + life], self._bereavement(life, cuts)
            alone = np.minimum(self._forces(life, cuts, "widowed"), _DEADLY) + self._markov["shock"] * np.diff(cuts)
            lived = np.append(0, np.cumsum(alone))
            for row, now in zip(joint.T if life else joint, places[life], strict=True):
                count = min(now, married_steps)
                left = np.exp(np.maximum(model["fading"] * (deaths[:count] - cuts[now]), -100)) * at_cuts[now]
                force = lived[now] - lived[1 : count + 1] + np.maximum(at_deaths[:count] - left, 0)
                widowed = bereaved[:count] * np.exp(-force, out=np.zeros(count), where=force < _DEADLY)
                row[:] += np.append(np.cumsum(widowed[::-1])[::-1], 0)[np.minimum(places[1 - life], count)]
        return joint


class CopulaLives(Lives):
    def _levels(self, life: int, times: Floats) -> Floats:
        model, force = self.engine.model[0], self.cumulative(life, np.append(0, times))
        ended = force > 1e-6 * ENDED
        force = force if model["from_birth"] else force - force[0]
        if model["baseline"]:
            force = np.log1p(model["baseline"] * force) / model["baseline"]
        return np.where(ended, 0, np.exp(-force))

    def joint(self, s: Floats, t: Floats) -> Floats:
        both = join_levels(self.engine.model, self._levels(0, s)[:, None], self._levels(1, t)[None, :])
        conditional: Floats = np.clip(both[1:, 1:] / both[0, 0], 0, 1)
        return conditional
