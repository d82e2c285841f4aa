"""Answers a question about a schedule by quadrature, on a grid that is refined until the errors are small enough."""

from collections.abc import Sequence

import numpy as np

from twolives.kernels.compiling import flag, glue, inline, kernel, whole
from twolives.kernels.declaring import LANES, allocate
from twolives.kernels.messages import Model
from twolives.kernels.quadrature.densities import Densities, Needs
from twolives.kernels.quadrature.grid import MONTHLY, Grid, refine, start_grid, weigh_rows
from twolives.kernels.quadrature.lapses import fill_staying, over_lapses
from twolives.kernels.quadrature.models import MODELS, cut_grid, fill_densities
from twolives.kernels.quadrature.moments import measure
from twolives.kernels.quadrature.payoffs import fill_payoff, list_payoffs
from twolives.kernels.quadrature.probabilities import clear_probabilities, fill_probabilities
from twolives.kernels.quadrature.refining import judge
from twolives.kernels.quadrature.turning import turn_schedule
from twolives.kernels.quadrature.work import Ledger, Quadrature
from twolives.kernels.question import Answer, Question, years_to_last_age
from twolives.kernels.records import LIFE_YEARS, X_SECOND, Y_SECOND, Curve
from twolives.kernels.schedule.accounts import ACCOUNT_COUNT, Moments, clear_moments, pair
from twolives.kernels.schedule.lines import Schedule
from twolives.kernels.schedule.probabilities import Probabilities
from twolives.kernels.simd.lanes import largest, read, write

_MOST_ROUNDS = 40
"""Each round can halve an interval, and 2^−40 of a year is the least that the grid tells apart."""


def new_solver(model: np.dtype[np.void]) -> Quadrature:
    """Make one thread's working records, for a type of model."""
    return Quadrature(allocate(Grid), allocate(Densities), allocate(MODELS[model].Workings), allocate(Ledger))


@kernel
def years_to_follow(solver: Quadrature, model: Model, curves: Sequence[Curve], question: Question) -> None:
    """Ask for the schedule until everyone has died. The models stop sooner, once few enough are left."""
    for lane in range(LANES):
        lives = question.lives[lane]
        years = max(years_to_last_age(curves, lives, whole(0)), years_to_last_age(curves, lives, whole(1)))
        years = min(years, int(question.outlook.years[lane]), LIFE_YEARS - 1)
        question.years[lane] = years + 1 if question.wanted[lane] > 0 else 1


@glue
def _open_ledger(ledger: Ledger, schedule: Schedule, question: Question, lane: int) -> None:
    """List one lane's payoffs, and note what else the schedule says of its legs."""
    list_payoffs(ledger.payoffs, schedule, question.legs, lane, int(question.years[lane]) - 1)
    ledger.legs = question.legs
    ledger.lapsing = schedule.lapses.lapsing[lane] > 0
    for leg in range(question.legs):
        second = question.paired and leg >= ACCOUNT_COUNT
        ledger.months_ahead[leg] = question.second_ahead[lane] if second else question.months_ahead[lane]
        ledger.scale[leg] = schedule.legs[leg].scale[lane]


@glue
def _needs_of_payoffs(ledger: Ledger, question: Question, lane: int) -> Needs:
    """Return what the payoffs need of the model."""
    x_second = y_second = ordered = flag(False)
    years = whole(0)
    for position in range(ledger.payoffs.count):
        payoff = ledger.payoffs.each[position]
        years = max(years, payoff.years)
        ordered = ordered or payoff.ordered
        x_second = x_second or payoff.weight[X_SECOND] != 0
        y_second = y_second or payoff.weight[Y_SECOND] != 0
    return Needs(years, question.outlook.net_growth[lane], x_second, y_second, ordered)


@inline
def _needs_of_all_states(needs: Needs, question: Question, lane: int) -> Needs:
    """Widen the payoffs' needs, so that the model tells who survives for as long as the question asks."""
    lives = question.lives[lane]
    two_lives = lives.alive[0] != 0 and lives.alive[1] != 0
    years = max(needs.years, int(question.years[lane]) - 1) if question.on_months else needs.years
    return Needs(years, needs.growth, needs.x_second or two_lives, needs.y_second or two_lives, needs.ordered)


@glue
def _fill_payoffs(ledger: Ledger, schedule: Schedule, lane: int, years: int, blocks: int) -> None:
    """Fill in all payoffs for this many blocks, and their means over lapses if the policy can lapse."""
    if ledger.lapsing:
        fill_staying(ledger.staying, schedule.lapses, ledger.payoffs.turned, lane, years, blocks)
    for position in range(ledger.payoffs.count):
        payoff = ledger.payoffs.each[position]
        fill_payoff(ledger.payoffs, position, lane, ledger.months_ahead[payoff.leg], blocks, ledger.lapsing)
        if ledger.lapsing:
            over_lapses(ledger.means[position], payoff, payoff, flag(False), ledger.staying, blocks)


@glue
def _refine_until_accurate(
    work: Quadrature,
    model: Model,
    curves: Sequence[Curve],
    schedule: Schedule,
    question: Question,
    lane: int,
    needs: Needs,
) -> None:
    """Fill in the ledger's moments, from the grid at hand on. Leave the densities that they rest on."""
    grid, densities, lives = work.grid, work.densities, question.lives[lane]
    filled_blocks = 0
    for round_ in range(_MOST_ROUNDS):
        fill_densities(model, work.workings, densities, grid, curves, lives, needs)
        if densities.blocks != filled_blocks:
            _fill_payoffs(work.ledger, schedule, lane, needs.years, densities.blocks)
            filled_blocks = densities.blocks
        measure(work, model)
        split, deepen = judge(work.ledger, densities, grid, question.slack)
        if not (split or deepen) or round_ == _MOST_ROUNDS - 1:
            return
        intervals = grid.intervals
        refine(grid, grid.depth + 1 if deepen else grid.depth)
        if grid.intervals == intervals and not (deepen and grid.depth <= MONTHLY):
            return


@inline
def _has_continuous(ledger: Ledger) -> bool:
    """Tell whether any payoff moves between the monthly dates."""
    found = False
    for position in range(ledger.payoffs.count):
        found = found or ledger.payoffs.each[position].unlapsed.continuous
    return found


@kernel
def _write_moments(ledger: Ledger, lane: int, moments: Moments) -> None:
    """Add one lane's moments to those of its certain payments."""
    for leg in range(ledger.legs):
        moments.means[leg * LANES + lane] += ledger.expected[leg]
        for other in range(ledger.legs):
            moments.covariances[pair(leg, other) * LANES + lane] = ledger.covariance[leg, other]


@kernel
def _write_probabilities(
    out: Probabilities, work: Quadrature, lane: int, ahead: float, years: int, timed: bool
) -> None:
    """Fill in one lane's probabilities, on the monthly dates of which the first is so many months `ahead`."""
    weigh_rows(work.grid, ahead)
    fill_probabilities(out, lane, work.ledger.losses, work.densities, work.grid, years, timed)


@glue
def _solve_lane(
    work: Quadrature,
    model: Model,
    curves: Sequence[Curve],
    schedule: Schedule,
    question: Question,
    lane: int,
    answer: Answer,
) -> None:
    """Answer the question for one lane.

    The moments come first, from no more of the model than the payoffs need. If the question asks for more states or
    more years than that, a second turn without payoffs fills in the densities again.
    """
    ledger, ahead = work.ledger, question.months_ahead[lane]
    _open_ledger(ledger, schedule, question, lane)
    needs = _needs_of_payoffs(ledger, question, lane)
    start_grid(work.grid, ahead)
    cut_grid(model, work.grid, curves, question.lives[lane], needs.ordered)
    while True:
        if needs.years > 0:
            _refine_until_accurate(work, model, curves, schedule, question, lane, needs)
        if needs.years > 0 and ledger.legs > 0:
            _write_moments(ledger, lane, answer.moments)
            if question.payments:
                _write_probabilities(answer.of_payments, work, lane, ahead, needs.years, _has_continuous(ledger))
        wider = _needs_of_all_states(needs, question, lane)
        if not question.on_dates or wider == needs:
            break
        needs = wider
        ledger.legs = ledger.payoffs.count = 0

    if question.on_dates and needs.years > 0:
        _write_probabilities(answer.on_dates, work, lane, ahead, needs.years, flag(False))
    if question.on_months and needs.years > 0:
        _write_probabilities(answer.on_months, work, lane, 0.0, needs.years, flag(False))


@kernel
def solve(
    solver: Quadrature, model: Model, curves: Sequence[Curve], schedule: Schedule, question: Question, answer: Answer
) -> None:
    """Answer a question about a schedule, one lane at a time. No lane is left inaccurate."""
    clear_moments(answer.moments)
    write(answer.inaccurate, 0.0)
    answer.apart = True
    question.new_lives = False
    years = int(largest(read(question.years)))
    if question.payments:
        clear_probabilities(answer.of_payments, years, flag(True))
    if question.on_dates:
        clear_probabilities(answer.on_dates, years, flag(False))
    if question.on_months:
        clear_probabilities(answer.on_months, years, flag(False))
    turn_schedule(solver.ledger.payoffs.turned, schedule, question.legs)
    for lane in range(LANES):
        if question.wanted[lane] > 0:
            for leg in range(question.legs):
                answer.moments.means[leg * LANES + lane] = schedule.legs[leg].certain[lane]
            _solve_lane(solver, model, curves, schedule, question, lane, answer)
