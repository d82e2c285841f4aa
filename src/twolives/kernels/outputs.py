"""Writes out a solver's answer for eight policies: their figures, and all that rests on the probabilities."""

from twolives.kernels.block import Block, gather, scatter
from twolives.kernels.compiling import flag, glue, kernel
from twolives.kernels.declaring import LANES
from twolives.kernels.flows import post, post_stream, turn_to_policies
from twolives.kernels.messages import FIGURES, NEEDS_COMPARISON, NEEDS_FIGURES, Batch, Figure, Results
from twolives.kernels.question import payment_probabilities
from twolives.kernels.records import BENEFIT, LEGS, LOOSER
from twolives.kernels.schedule.accounts import ACCOUNT_COUNT, pair
from twolives.kernels.schedule.benefit_means import fill_benefit_means
from twolives.kernels.schedule.comparison import compare
from twolives.kernels.schedule.expected import due_by, fill_expected
from twolives.kernels.schedule.in_force import fill_in_force
from twolives.kernels.schedule.levels import month_of_issue
from twolives.kernels.schedule.probabilities import place
from twolives.kernels.schedule.terms import ROW
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, lane, put, read, spread, where
from twolives.kernels.tolerances import mean_excess


@kernel
def write_figures(block: Block, batch: Batch, results: Results, variant: int, chosen: Lanes) -> None:
    """Write the figures of the `chosen` lanes, and note that their rows need none any more."""
    for each in range(LANES):
        if lane(chosen, each) > 0:
            row = block.rows[each]
            for figure in range(min(FIGURES, results.figures.shape[2])):
                results.figures[variant, row, figure] = block.figures[figure * LANES + each]
            batch.rows_left[variant, row] &= NEEDS_COMPARISON
            if variant == 0:
                batch.premiums[row] = block.figures[Figure.CHARGED * LANES + each]


@glue
def write_benefit_means(block: Block, results: Results, variant: int, chosen: Lanes) -> None:
    """Write the mean of each benefit of the `chosen` lanes, after their other figures."""
    found, probabilities = block.by_benefit, payment_probabilities(block.answer)
    fill_benefit_means(found, block.contract, block.schedule.lapses, probabilities, block.expected, block.discounting)
    for each in range(LANES):
        if lane(chosen, each) > 0:
            for benefit in range(results.figures.shape[2] - FIGURES):
                results.figures[variant, block.rows[each], FIGURES + benefit] = found.means[benefit * LANES + each]


@glue
def write_legs(block: Block, results: Results, chosen: Lanes) -> None:
    """Write the covariances and the means of the `chosen` lanes' legs."""
    moments = block.answer.moments
    for each in range(LANES):
        if lane(chosen, each) > 0:
            for leg in range(LEGS):
                for other in range(LEGS):
                    results.legs[block.rows[each], leg, other] = moments.covariances[pair(leg, other) * LANES + each]
                results.legs[block.rows[each], leg, LEGS] = moments.means[leg * LANES + each]


@glue
def write_comparison(block: Block, batch: Batch, results: Results) -> None:
    """Write by how much the benefit changes when the lives are joined in other ways, where that is accurate."""
    benefit = block.schedule.legs[BENEFIT]
    changes = compare(block.stakes, benefit, block.schedule.lapses, block.answer.on_dates)
    slack = where(read(block.question.outlook.ordered) > 0.0, LOOSER, 1.0)
    mean = get(block.answer.moments.means, BENEFIT)
    excess = mean_excess(changes.error, mean, read(benefit.scale), slack, flag(True))
    chosen = where(excess + read(block.answer.inaccurate) > 0.0, 0.0, read(block.needs_comparison))
    for each in range(LANES):
        if lane(chosen, each) > 0:
            row = block.rows[each]
            results.comparison[0, row] = lane(changes.independent, each)
            results.comparison[1, row] = lane(changes.lower, each)
            results.comparison[2, row] = lane(changes.upper, each)
            batch.rows_left[0, row] &= NEEDS_FIGURES


@glue
def write_flows(block: Block, batch: Batch, results: Results, chosen: Lanes, discounted: bool) -> None:
    """Add the `chosen` lanes' expected payments to their cells, and their policies in force if those are wanted."""
    answer, lapses, posting = block.answer, block.schedule.lapses, block.posting
    count = where(chosen > 0.0, read(block.terms[ROW].multiplicity), 0.0)
    ahead = read(block.terms[ROW].months_ahead)
    for each in range(LANES):
        posting.cells[each] = batch.cells[block.rows[each]]
    for position in range(block.contract.count):
        stream = block.contract.streams[position]
        fill_expected(block.expected, stream, lapses, payment_probabilities(answer), block.discounting, discounted)
        months = post_stream(results, posting, block.expected, stream, block.multiples, count, ahead)
        results.months[0] = max(results.months[0], months)
    if len(results.in_force):
        months = fill_in_force(posting.by_month, block.terms[ROW], lapses, answer.on_dates, answer.on_months)
        turn_to_policies(posting.by_month, months)
        post(results.in_force, posting, spread(0.0), count, posting.by_month, months)
        results.months[0] = max(results.months[0], months)


@glue
def write_due(block: Block, batch: Batch, results: Results, chosen: Lanes) -> None:
    """Write what the `chosen` lanes are expected to have paid by their `due_by`, and its present value."""
    when = gather(batch.due_by, block.rows) - month_of_issue(block.terms[ROW])
    expected, probabilities = block.expected, payment_probabilities(block.answer)
    for discounted in range(2):
        for account in range(ACCOUNT_COUNT):
            put(block.due, account, 0.0)
        for position in range(block.contract.count):
            stream = block.contract.streams[position]
            fill_expected(expected, stream, block.schedule.lapses, probabilities, block.discounting, discounted == 1)
            due = due_by(expected.paid, expected.years, stream, read(block.terms[ROW].months_ahead), when)
            for account in range(ACCOUNT_COUNT):
                multiple = get(block.multiples, pair(account, stream.leg))
                put(block.due, account, add_product(get(block.due, account), due, multiple))
        for account in range(ACCOUNT_COUNT):
            scatter(results.due[discounted, account], block.rows, chosen, get(block.due, account))


@glue
def write_states(block: Block, results: Results, chosen: Lanes) -> None:
    """Write the `chosen` lanes' probabilities of the three living states."""
    if not any_lane(chosen > 0.0):
        return
    for grid in range(2):
        probabilities = block.answer.on_months if grid else block.answer.on_dates
        for each in range(LANES):
            if lane(chosen, each) > 0:
                for state in range(3):
                    for date in range(12 * probabilities.years):
                        probability = probabilities.states[place(date, state) * LANES + each]
                        results.states[block.rows[each], grid, state, date] = probability
