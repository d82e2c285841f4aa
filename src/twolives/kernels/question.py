"""What a solver is asked about eight policies, and what it answers. Both solvers take and give the same records."""

import math
from collections.abc import MutableSequence, Sequence
from typing import Annotated

from twolives.kernels.compiling import inline
from twolives.kernels.declaring import LANES, Record, Vector, records
from twolives.kernels.records import AGES, Curve, Lives, SemiMarkov
from twolives.kernels.schedule.accounts import Moments
from twolives.kernels.schedule.outlook import Outlook
from twolives.kernels.schedule.probabilities import Probabilities


class Question(Record):
    """The lives under a schedule, and what is wanted of it."""

    lives: Annotated[MutableSequence[Lives], records(Lives, LANES)]
    months_ahead: Vector
    """The months from the valuation date to the schedule's first date."""
    second_ahead: Vector
    """The same for the second sum, if the schedule is `paired`. It is not less."""
    wanted: Vector
    """Above 0 in the lanes that are to be solved."""
    outlook: Outlook
    years: Vector
    """For how many years each lane's schedule must be filled in. The solver says that."""
    new_lives: bool
    """Whether the lives, their mortality or their monthly dates have changed. The solver clears it."""
    paired: bool
    """Whether the schedule holds two sums, of which only the covariances between the two are wanted."""
    legs: int
    """Only so many of the legs are wanted."""
    variances: bool
    slack: float
    """What the tolerances are multiplied by."""
    careful: bool
    """Whether a solver that has a slower and more accurate way should take it."""
    payments: bool
    """Whether the probabilities that the expected payments rest on are wanted."""
    on_dates: bool
    """Whether the probabilities of all the states are wanted, on the policies' monthly dates."""
    on_months: bool
    """Whether they are wanted at whole months from the valuation date too. Both then cover the policies' terms."""


class Answer(Record):
    """What a solver found. Neither the moments nor the expected payments depend on what else was asked."""

    inaccurate: Vector
    """Above 0 in the lanes whose moments may not be within the tolerances."""
    moments: Moments
    on_dates: Probabilities
    on_months: Probabilities
    of_payments: Probabilities
    """Those on the monthly dates that the moments rest on. Read them through `payment_probabilities`."""
    apart: bool
    """Whether `of_payments` is filled in. If not, `on_dates` has the same numbers."""


@inline
def payment_probabilities(answer: Answer) -> Probabilities:
    """Return the probabilities for the expected payments."""
    return answer.of_payments if answer.apart else answer.on_dates


@inline
def partner_fixed_from(model: SemiMarkov, lives: Lives) -> int:
    """Return the age from which x takes no new partner, and an assumed partner can die."""
    own_probability = not math.isnan(lives.partner_probability)
    return max(0 if own_probability else model.fixed_from, int(lives.age[0]))


@inline
def partner_probability(model: SemiMarkov, lives: Lives, age: int) -> float:
    """Return the probability that x has a partner at an age, up to that from which the partner is fixed."""
    if not math.isnan(lives.partner_probability):
        return lives.partner_probability
    return float(model.partnered[(AGES if lives.sex[0] == 1 else 0) + min(age, AGES - 1)])


@inline
def last_age(curves: Sequence[Curve], lives: Lives, life: int) -> int:
    """Return the age that a life can't reach, married or widowed."""
    return max(curves[lives.curve[life]].end, curves[lives.widowed_curve[life]].end)


@inline
def years_to_last_age(curves: Sequence[Curve], lives: Lives, life: int) -> int:
    """Return the policy years within which a life surely dies; or 0 if it is dead."""
    if not lives.alive[life]:
        return 0
    return max(math.ceil(last_age(curves, lives, life) - lives.age[life] + 1 / 12), 1)
