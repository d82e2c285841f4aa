"""Takes a block of tasks from their terms to their results, under each variant of the assumptions.

    terms ──> streams ──> schedule ──> the solver ──> figures, and what rests on the probabilities
            (tables)    (interest)   (mortality)

Each arrow is taken again only if what stands below it, or an earlier step, has changed since the variant before.

The members of a bundle share the solver's probabilities. Their schedules are also added up, so that the sum of their
covariances is half of: the variance of the sum, less the members' own variances.
"""

from collections.abc import Sequence

from twolives.arrays import Integers
from twolives.kernels.block import NOTHING, Block, gather, read_constants, read_terms
from twolives.kernels.compiling import flag, glue, inline, kernel, whole
from twolives.kernels.declaring import LANES
from twolives.kernels.messages import (
    FIGURES,
    NEEDS_COMPARISON,
    NEEDS_FIGURES,
    SUM_VARIANCES,
    Assumptions,
    Batch,
    Model,
    Options,
    Results,
    Variant,
)
from twolives.kernels.outputs import (
    write_benefit_means,
    write_comparison,
    write_due,
    write_figures,
    write_flows,
    write_legs,
    write_states,
)
from twolives.kernels.records import LEGS, LOOSER, Curve, Lives
from twolives.kernels.schedule.accounts import ACCOUNT_COUNT, add_variances, fill_figures, pair, variances_of_accounts
from twolives.kernels.schedule.contract import describe
from twolives.kernels.schedule.discounting import discount
from twolives.kernels.schedule.outlook import fill_outlook, widen_outlook
from twolives.kernels.schedule.sums import add_to_sum, clear_sum, fill_shares
from twolives.kernels.schedule.terms import ROW
from twolives.kernels.simd.lanes import any_lane, get, lane, largest, prefetch, put, read, spread, where, write
from twolives.kernels.solver import Solver, solve, years_to_follow

_SUM_SLACK = 0.5 * LOOSER
"""A couple's variance has ten times the tolerance of a policy's. Half of that is for the covariances' own errors."""
_SPARE_YEARS = 3
"""A contract is described for so many years more than it needs, if other variants may find a use for them."""


@kernel
def _start_block(block: Block, batch: Batch, order: Integers, start: int) -> int:
    """Take the next eight tasks, or repeat the last of them. Return how many are not repeats."""
    count = min(len(order) - start, LANES)
    block.sizes[0] = block.sizes[1] = 0
    for each in range(LANES):
        task = block.tasks[each] = order[start + min(each, count - 1)]
        for side in range(2):
            block.sizes[side] = max(block.sizes[side], batch.sizes[task, side])
    block.member = block.mortality = NOTHING
    return count


@kernel
def _look_ahead(assumptions: Assumptions, batch: Batch, results: Results, order: Integers, start: int) -> None:
    """Have the processor fetch what the next blocks will need, since their rows lie all over the batch."""
    width, figures = batch.terms.by_row.shape[1], results.figures.shape[2]
    for task in order[start + 2 * LANES : start + 3 * LANES]:
        prefetch(batch.starts, 2 * task)
        prefetch(batch.sizes, 2 * task)
    for task in order[start + LANES : start + 2 * LANES]:
        row = batch.starts[task, 0]
        for term in range(0, width, LANES):
            prefetch(batch.terms.by_row, row * width + term)
        prefetch(assumptions.lives, row)
        prefetch(batch.premiums, row)
        prefetch(results.figures, row * figures)
        prefetch(results.figures, (row + 1) * figures - 1)


@kernel
def _start_variant(block: Block, batch: Batch, variant: Variant, count: int) -> None:
    """Note which tasks want their covariances under a variant, and empty their sums."""
    for each in range(LANES):
        block.needs_sum[each] = each < count and batch.sums_left[variant.position, block.tasks[each]]
    for position in range(SUM_VARIANCES):
        put(block.covariances, position, 0.0)
    clear_sum(block.total)
    block.summed = 0


@kernel
def _choose_member(block: Block, batch: Batch, variant: Variant, count: int, side: int, member: int) -> bool:
    """Find one member of each task's first or second bundle, and what it needs. Tell whether any needs a thing."""
    for each in range(LANES):
        task = block.tasks[each]
        row = batch.starts[task, side] + min(member, batch.sizes[task, side] - 1)
        present = each < count and member < batch.sizes[task, side]
        left = batch.rows_left[variant.position, row] if present else 0
        if variant.position > 0 and batch.rows_left[0, row] & NEEDS_FIGURES:  # its premium isn't known yet
            left = 0
            block.needs_sum[each] = 0.0
        block.rows[each] = row
        block.present[each] = present
        block.needs_figures[each] = left & NEEDS_FIGURES
        block.needs_comparison[each] = left & NEEDS_COMPARISON
    needs = read(block.needs_figures) + read(block.needs_comparison)
    write(block.question.wanted, needs + read(block.present) * read(block.needs_sum))
    return any_lane(read(block.question.wanted) > 0.0)


@kernel
def _set_lives(block: Block, lives: Sequence[Lives]) -> None:
    """Put the lives of the block's rows into its question."""
    for each in range(LANES):
        block.question.lives[each] = lives[block.rows[each]]
    block.question.new_lives = True


@glue
def _fill_schedule(
    block: Block, solver: Solver, assumptions: Assumptions, variant: Variant, batch: Batch, side: int, member: int
) -> None:
    """Bring the block's lives, terms, streams and schedule up to date for a member under a variant."""
    question = block.question
    tables = assumptions.tables[variant.first_table :]
    interest = assumptions.interest[variant.first_interest : variant.end_interest]
    if block.member != 2 * member + side:
        read_terms(block, batch.terms)
        write(question.second_ahead if side else question.months_ahead, read(block.terms[ROW].months_ahead))
        block.member = 2 * member + side
        block.tables = NOTHING
    if block.mortality != variant.model:
        _set_lives(block, assumptions.lives[variant.lives])
        block.mortality = variant.model

    fill_outlook(question.outlook, block.terms[: block.sets], tables, interest)
    years_to_follow(solver, assumptions.models[variant.model], assumptions.curves[variant.first_curve :], question)
    years = int(largest(read(question.years)))
    if block.tables != variant.first_table or block.contract.life_years < years:
        spare = _SPARE_YEARS if len(assumptions.variants) > 1 else 0
        describe(block.contract, block.schedule.lapses, block.terms[: block.sets], tables, years + spare)
        block.tables = variant.first_table
        block.interest = NOTHING
    if block.interest != variant.first_interest:
        discount(block.schedule, block.contract, block.discounting, block.terms[ROW], interest)
        block.interest = variant.first_interest


@inline
def _wants_benefit_means(variant: Variant, results: Results) -> bool:
    """Tell whether the policies have several benefits, whose means are wanted under a variant."""
    return variant.variances and results.figures.shape[2] > FIGURES


@kernel
def _ask_about_policies(block: Block, variant: Variant, results: Results) -> None:
    """Make the question one about single policies. The states are wanted only under the first variant."""
    question = block.question
    first = variant.position == 0
    question.paired = False
    question.legs = variant.legs
    question.variances = variant.variances
    question.slack = 1.0
    question.on_months = first and len(results.in_force) + len(results.states) > 0
    question.on_dates = question.on_months or (first and len(results.comparison) > 0)
    question.payments = _wants_benefit_means(variant, results) or (first and len(results.flows) + len(results.due) > 0)


@kernel
def _ask_about_sums(block: Block, paired: bool) -> None:
    """Make the question one about the variances of sums, or about the covariances of two."""
    question = block.question
    question.paired = paired
    question.legs = 2 * ACCOUNT_COUNT if paired else ACCOUNT_COUNT
    question.variances = True
    question.slack = _SUM_SLACK
    question.on_dates = question.on_months = question.payments = False


@glue
def _write_outputs(block: Block, variant: Variant, batch: Batch, results: Results, options: Options) -> None:
    """Write all that is wanted of the policies whose answer is accurate."""
    chosen = where(read(block.answer.inaccurate) > 0.0, 0.0, read(block.needs_figures))
    write_figures(block, batch, results, variant.position, chosen)
    if _wants_benefit_means(variant, results):
        write_benefit_means(block, results, variant.position, chosen)
    if variant.position > 0:
        return
    if any_lane(read(block.needs_comparison) > 0.0):
        write_comparison(block, batch, results)
    if len(results.legs):
        write_legs(block, results, chosen)
    if len(results.flows):
        write_flows(block, batch, results, chosen, options.discounted)
    if len(results.due):
        write_due(block, batch, results, chosen)
    if len(results.states):
        write_states(block, results, chosen)


@kernel
def _scale_legs(block: Block, batch: Batch, variant: Variant) -> None:
    """Multiply each leg's multiples by its scale, if the batch has such."""
    if len(batch.leg_scales):
        for leg in range(LEGS):
            scale = gather(batch.leg_scales[variant.position, leg], block.rows)
            for account in range(ACCOUNT_COUNT):
                put(block.multiples, pair(account, leg), scale * get(block.multiples, pair(account, leg)))


@glue
def _add_member(block: Block, batch: Batch, variant: Variant, side: int) -> None:
    """Add the member at hand to the sum of its bundle."""
    _scale_legs(block, batch, variant)
    chosen = read(block.present) * read(block.needs_sum)
    fill_shares(block.shares, block.schedule.lapses, chosen, read(block.question.years), block.contract.life_years)
    add_to_sum(block.total, ACCOUNT_COUNT * side, block.schedule, block.multiples, block.shares)
    widen_outlook(block.total_outlook, block.question.outlook, block.summed == 0)
    block.summed += 1


@glue
def _take_off_own_variances(block: Block, solver: Solver, model: Model, curves: Sequence[Curve]) -> None:
    """Take a member's own variances off its task's covariances. With lapses, they are those of its mean over them."""
    answer = block.answer
    chosen = read(block.shares.chosen)
    inaccurate = read(answer.inaccurate)
    if block.schedule.lapses.possible:
        clear_sum(block.alone)
        add_to_sum(block.alone, whole(0), block.schedule, block.multiples, block.shares)
        _ask_about_sums(block, flag(False))
        solve(solver, model, curves, block.alone, block.question, answer)
        inaccurate += read(answer.inaccurate)
        add_variances(block.covariances, answer.moments.covariances, whole(0), -0.5 * chosen)
    else:
        variances_of_accounts(block.of_accounts, answer.moments, block.multiples)
        add_variances(block.covariances, block.of_accounts, whole(0), -0.5 * chosen)
    write(block.needs_sum, where(chosen * inaccurate > 0.0, 0.0, read(block.needs_sum)))


@glue
def _solve_sums(block: Block, solver: Solver, model: Model, curves: Sequence[Curve], pairs: bool) -> None:
    """Add the variances of the bundles' sums to their covariances; or, for pairs, find those between the two sums."""
    question = block.question
    widen_outlook(question.outlook, block.total_outlook, flag(True))
    write(question.wanted, read(block.needs_sum))
    _ask_about_sums(block, pairs)
    years_to_follow(solver, model, curves, question)
    solve(solver, model, curves, block.total, question, block.answer)
    first = ACCOUNT_COUNT if pairs else 0
    add_variances(block.covariances, block.answer.moments.covariances, first, spread(1.0 if pairs else 0.5))


@kernel
def _write_covariances(block: Block, variant: Variant, batch: Batch, results: Results) -> None:
    """Write the covariances of the tasks for which they are accurate, and note that those need none any more."""
    chosen = where(read(block.answer.inaccurate) > 0.0, 0.0, read(block.needs_sum))
    for each in range(LANES):
        if lane(chosen, each) > 0:
            task = block.tasks[each]
            for position in range(SUM_VARIANCES):
                results.covariances[variant.position, position, task] = block.covariances[position * LANES + each]
            batch.sums_left[variant.position, task] = False


@glue
def _value_member(
    block: Block,
    solver: Solver,
    assumptions: Assumptions,
    variant: Variant,
    batch: Batch,
    options: Options,
    results: Results,
) -> None:
    """Solve the member whose schedule is filled in, and write its results. That of a pair only needs its premium."""
    if not options.pairs:
        model = assumptions.models[variant.model]
        _ask_about_policies(block, variant, results)
        solve(solver, model, assumptions.curves[variant.first_curve :], block.schedule, block.question, block.answer)
    given = gather(batch.premiums, block.rows)
    moments = block.answer.moments
    fill_figures(block.figures, block.multiples, block.of_accounts, moments, block.contract, block.terms[ROW], given)
    if not options.pairs:
        _write_outputs(block, variant, batch, results, options)


def value_tasks(
    block: Block,
    solver: Solver,
    assumptions: Assumptions,
    batch: Batch,
    order: Integers,
    options: Options,
    results: Results,
) -> None:
    """Value these tasks, eight at a time, as far as the solver can do so accurately. Python calls this."""
    block.question.careful = options.careful
    read_constants(block, batch.terms)
    for start in range(0, len(order), LANES):
        if options.stop[0]:
            return
        count = _start_block(block, batch, order, start)
        _look_ahead(assumptions, batch, results, order, start)
        for variant in assumptions.variants:
            model = assumptions.models[variant.model]
            curves = assumptions.curves[variant.first_curve :]
            _start_variant(block, batch, variant, count)
            for side in range(2):
                for member in range(block.sizes[side]):
                    if options.stop[0]:
                        return
                    if not _choose_member(block, batch, variant, count, side, member):
                        continue
                    _fill_schedule(block, solver, assumptions, variant, batch, side, member)
                    _value_member(block, solver, assumptions, variant, batch, options, results)
                    if any_lane(read(block.needs_sum) > 0.0):
                        _add_member(block, batch, variant, side)
                        if not options.pairs:
                            _take_off_own_variances(block, solver, model, curves)
            if any_lane(read(block.needs_sum) > 0.0):
                _solve_sums(block, solver, model, curves, options.pairs)
                _write_covariances(block, variant, batch, results)
