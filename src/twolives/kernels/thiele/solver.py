"""Answers a question about a schedule by Thiele's recursion."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from twolives.arrays import Floats, Integers
from twolives.kernels.compiling import flag, glue, inline, kernel, whole
from twolives.kernels.declaring import Record, allocate, integers, records, vectors
from twolives.kernels.question import Answer, Question
from twolives.kernels.records import LOOSER, MOST_LEGS, Curve, SemiMarkov
from twolives.kernels.schedule.accounts import ACCOUNT_COUNT, clear_moments, pair
from twolives.kernels.schedule.lines import PARTS, Part, Schedule
from twolives.kernels.schedule.statuses import BOTH, read_status
from twolives.kernels.simd.lanes import Lanes, any_lane, get, largest, maximum, put, read, spread, sqrt, where, write
from twolives.kernels.thiele.couples import lay_out
from twolives.kernels.thiele.error_bounds import errors_of
from twolives.kernels.thiele.forward import fill_probabilities
from twolives.kernels.thiele.horizons import Horizons, last_horizon, set_horizons
from twolives.kernels.thiele.pairs import take_turns
from twolives.kernels.thiele.recursion import Reserves, covariance_of, reserve_at, solve_one, solve_two
from twolives.kernels.thiele.transitions import Reach, Transitions, fill_transitions, forget_transitions
from twolives.kernels.tolerances import mean_excess, variance_excess

_POSITIONS = MOST_LEGS * PARTS
"""A part's *position* in a schedule is `leg * PARTS + part`."""
_UNSOLVED = -1


class Thiele(Record):
    """One thread's working records."""

    horizons: Horizons
    transitions: Transitions
    """Between the policies' monthly dates."""
    by_whole_months: Transitions
    reserves: Annotated[Sequence[Reserves], records(Reserves, _POSITIONS)]
    """Of each part of the schedule, by position."""
    solved_with: Annotated[Integers, integers(_POSITIONS)]
    """The position of the part that was solved in the same pass, or its own if none was."""
    shared_covariance: Annotated[Floats, vectors(_POSITIONS)]
    """The covariance with that part, at the later position of the two."""


def new_solver(model: np.dtype[np.void]) -> Thiele:
    """Make one thread's working records."""
    return allocate(Thiele)


@kernel
def years_to_follow(solver: Thiele, model: SemiMarkov, curves: Sequence[Curve], question: Question) -> None:
    """Find the lives' horizons. The schedule is needed for one more year, for the claims at the horizon."""
    set_horizons(solver.horizons, model, curves, question)
    write(question.years, last_horizon(solver.horizons) + 1.0)


@kernel
def _set_dates(transitions: Transitions, first: Lanes, second: Lanes, paired: bool) -> None:
    """Let the steps end on the `first` monthly dates, or on those of a pair in turn. Forget what was worked out."""
    couples = transitions.couples
    couples.steps = 24 if paired else 12
    couples.years = -1
    for month in range(13):
        if paired:
            put(couples.edges, 2 * month, second + (month - 1))
            put(couples.edges, min(2 * month + 1, 23), first + min(month, 11))
        else:
            put(couples.edges, month, first + (month - 1))
    forget_transitions(transitions)


@kernel
def _plan_part(reserves: Reserves, part: Part, horizons: Horizons, reach: Reach) -> Reach:
    """Note how far back a part's recursion goes. Return the transition probabilities that are needed with it."""
    follows_y = follows_x = ordered = continuous = spread(0.0)
    years = 0
    for line in part.lines:
        status = read_status(line.status)
        follows_y += abs(status.only_y)
        follows_x += abs(status.only_x)
        ordered += abs(status.y_first)
        continuous += read(line.continuous)
        years = max(years, line.years)
    last = maximum(where(follows_y > 0.0, read(horizons.of_y), 0.0), where(follows_x > 0.0, read(horizons.of_x), 0.0))
    write(reserves.ordered, ordered)
    write(reserves.continuous, continuous)
    reserves.survivors = any_lane(follows_y + follows_x + ordered > 0.0)
    reserves.years = min(years, int(largest(maximum(last, read(horizons.married)))))
    reserves.married_years = min(years, int(largest(read(horizons.married))))
    return Reach(
        max(reach.married_years, reserves.married_years),
        max(reach.widowed_years, reserves.years if reserves.survivors else 0),
        reach.survivors or reserves.survivors,
        reach.ordered or any_lane(ordered > 0.0),
    )


@glue
def _plan(solver: Thiele, schedule: Schedule, question: Question) -> Reach:
    """Plan each part's recursion, and return the transition probabilities that the question needs."""
    horizons = solver.horizons
    reach = Reach(whole(0), whole(0), flag(False), flag(False))
    ordered = spread(0.0)
    for leg in range(question.legs):
        for part in range(schedule.legs[leg].count):
            reserves = solver.reserves[leg * PARTS + part]
            reach = _plan_part(reserves, schedule.legs[leg].parts[part], horizons, reach)
            solver.solved_with[leg * PARTS + part] = _UNSOLVED
            ordered += read(reserves.ordered)
    write(horizons.ordered, ordered)
    if not (question.on_dates or question.payments):
        return reach
    survivors = reach.survivors or question.on_dates
    widowed_years = int(largest(last_horizon(horizons))) if survivors else 0
    return Reach(int(largest(read(horizons.married))), widowed_years, survivors, reach.ordered)


@glue
def _prepare(
    transitions: Transitions, model: SemiMarkov, curves: Sequence[Curve], question: Question, reach: Reach
) -> None:
    """Work out those of the transition probabilities that aren't there yet."""
    years = max(reach.married_years, reach.widowed_years)
    if years > transitions.couples.years:
        lay_out(transitions.couples, model, curves, question, years | 7)  # a vector holds eight years anyway
    fill_transitions(transitions, reach, question.careful)


@inline
def _part_at(schedule: Schedule, position: int) -> Part:
    """Return the part at a position."""
    return schedule.legs[position // PARTS].parts[position % PARTS]


@glue
def _companion(solver: Thiele, schedule: Schedule, question: Question, position: int) -> int:
    """Return the position of a later part that is worth solving in the same pass as this one, or else its own.

    Such a part is about as long, follows the same states, and its covariance with this one is wanted.
    """
    own = solver.reserves[position]
    own_leg = position // PARTS
    for leg in range(own_leg, question.legs):
        in_other_sum = own_leg < ACCOUNT_COUNT <= leg
        if leg == own_leg or (question.variances and (in_other_sum or not question.paired)):
            for other in range(leg * PARTS, leg * PARTS + schedule.legs[leg].count):
                its = solver.reserves[other]
                alike = its.survivors == own.survivors and 3 * min(its.years, own.years) > 2 * max(its.years, own.years)
                if alike and other > position and solver.solved_with[other] == _UNSOLVED:
                    return other
    return position


@glue
def _solve_part(solver: Thiele, schedule: Schedule, question: Question, position: int) -> None:
    """Fill in a part's reserves and variance, and with them those of its companion, if it has one."""
    other = _companion(solver, schedule, question, position)
    solver.solved_with[position] = other
    solver.solved_with[other] = position
    part, reserves = _part_at(schedule, position), solver.reserves[position]
    transitions, horizons, lapses = solver.transitions, solver.horizons, schedule.lapses
    if other == position:
        solve_one(part, reserves, transitions, horizons, lapses)
    else:
        covariance = solve_two(
            _part_at(schedule, other), solver.reserves[other], part, reserves, transitions, horizons, lapses
        )
        put(solver.shared_covariance, other, covariance)


@inline
def _covariance_of_parts(solver: Thiele, schedule: Schedule, later: int, earlier: int) -> Lanes:
    """Return the covariance of the solved parts at two positions."""
    if solver.solved_with[later] == earlier:
        return get(solver.shared_covariance, later)
    return covariance_of(
        _part_at(schedule, later),
        solver.reserves[later],
        _part_at(schedule, earlier),
        solver.reserves[earlier],
        solver.transitions,
        solver.horizons,
        schedule.lapses,
    )


@glue
def _solve_leg(solver: Thiele, schedule: Schedule, number: int, question: Question, answer: Answer) -> None:
    """Fill in a leg's mean and variance, and mark the lanes in which they may be inaccurate.

    The variance is judged even where it isn't wanted, so that a mean is the same whatever else is asked.
    """
    leg = schedule.legs[number]
    mean = read(leg.certain)
    variance = mean_error = deviation_error = ordered = excess = spread(0.0)
    for part in range(leg.count):
        position = number * PARTS + part
        if solver.solved_with[position] == _UNSOLVED:
            _solve_part(solver, schedule, question, position)
        reserves = solver.reserves[position]
        mean += reserve_at(reserves, whole(0), whole(BOTH))
        variance += read(reserves.variance)
        for earlier in range(number * PARTS, position):
            variance += 2.0 * _covariance_of_parts(solver, schedule, position, earlier)
        errors = errors_of(leg.parts[part], reserves, solver.transitions, solver.horizons)
        mean_error += errors.mean
        deviation_error += sqrt(errors.variance)
        ordered += read(reserves.ordered)
        excess += read(reserves.continuous)
    put(answer.moments.means, number, mean)
    put(answer.moments.covariances, pair(number, number), variance)

    slack = where(ordered > 0.0, LOOSER, question.slack)
    excess += mean_excess(mean_error, mean, read(leg.scale), slack, question.careful)
    excess += variance_excess(deviation_error * deviation_error, variance, mean, read(leg.scale), slack)
    write(answer.inaccurate, read(answer.inaccurate) + excess)


@glue
def _solve_covariances(solver: Thiele, schedule: Schedule, question: Question, answer: Answer) -> None:
    """Fill in the covariance of each two legs; or, for a pair, of each leg of one sum with each of the other."""
    covariances = answer.moments.covariances
    for leg in range(ACCOUNT_COUNT if question.paired else 1, question.legs):
        for other_leg in range(ACCOUNT_COUNT if question.paired else leg):
            covariance = spread(0.0)
            for part in range(schedule.legs[leg].count):
                for other in range(schedule.legs[other_leg].count):
                    covariance += _covariance_of_parts(solver, schedule, leg * PARTS + part, other_leg * PARTS + other)
            put(covariances, pair(leg, other_leg), covariance)
            put(covariances, pair(other_leg, leg), covariance)


@kernel
def solve(
    solver: Thiele, model: SemiMarkov, curves: Sequence[Curve], schedule: Schedule, question: Question, answer: Answer
) -> None:
    """Answer a question about a schedule. A lane with continuous payments is marked as inaccurate.

    The transition probabilities are kept, and serve again until the question has new lives.
    """
    transitions = solver.transitions
    if question.new_lives:
        _set_dates(transitions, read(question.months_ahead), read(question.second_ahead), question.paired)
        question.new_lives = False
    if question.paired:
        take_turns(schedule)
    reach = _plan(solver, schedule, question)
    _prepare(transitions, model, curves, question, reach)

    clear_moments(answer.moments)
    write(answer.inaccurate, read(transitions.couples.refused))
    for leg in range(question.legs):
        _solve_leg(solver, schedule, leg, question, answer)
    if question.variances:
        _solve_covariances(solver, schedule, question, answer)

    answer.apart = False
    if question.on_dates or question.payments:
        fill_probabilities(answer.on_dates, transitions, solver.horizons, reach)
    if question.on_months:
        _set_dates(solver.by_whole_months, spread(0.0), spread(0.0), flag(False))
        _prepare(solver.by_whole_months, model, curves, question, reach)
        fill_probabilities(answer.on_months, solver.by_whole_months, solver.horizons, reach)
