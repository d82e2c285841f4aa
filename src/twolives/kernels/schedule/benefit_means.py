"""The present value of each of a policy's benefits, from the states' probabilities.

A solver values only the sum of the benefits. The mean of one is Σ payment(t) × weight(t) over its streams, where an
instalment's weight is its discount factor times the probability that it is paid. The tranches of a pension have the
same status, so they share those weights.
"""

from typing import Annotated

from twolives.arrays import Floats
from twolives.kernels.compiling import flag, glue, inline, kernel
from twolives.kernels.declaring import Record, vectors
from twolives.kernels.policies import MOST_BENEFITS
from twolives.kernels.records import BENEFIT
from twolives.kernels.schedule.discounting import Discounting
from twolives.kernels.schedule.expected import Expected, fill_expected
from twolives.kernels.schedule.lines import IN_STATE, ByDate, Lapses, Line
from twolives.kernels.schedule.probabilities import Probabilities, holding, on_date
from twolives.kernels.schedule.statuses import Weights, difference, read_status, write_status
from twolives.kernels.schedule.streams import Contract
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, maximum, put, spread


class BenefitMeans(Record):
    """The means of eight policies' benefits, and the weights of the status that was used last."""

    means: Annotated[Floats, vectors(MOST_BENEFITS)]
    status: Weights
    years: int
    """How far the weights are filled."""
    weights: ByDate


@glue
def _fill_weights(
    out: BenefitMeans, line: Line, years: int, lapses: Lapses, probabilities: Probabilities, factors: ByDate
) -> None:
    """Fill in the weights of a line's instalments for so many years, as far as they aren't there yet."""
    status = read_status(line.status)
    if any_lane(difference(status, read_status(out.status)) > 0.0):
        write_status(out.status, status)
        out.years = 0
    for date in range(12 * out.years, 12 * years):
        paid = maximum(holding(status, on_date(probabilities.states, date)), 0.0)
        if lapses.possible:
            paid *= get(lapses.after, date)
        put(out.weights, date, paid * get(factors, date))
    out.years = max(out.years, years)


@inline
def _weighted_sum(values: ByDate, weights: ByDate, years: int) -> Lanes:
    """Return Σ value × weight over so many years. Three sums run side by side, so that none waits for another."""
    first = second = third = spread(0.0)
    for date in range(0, 12 * years, 3):
        first = add_product(first, get(values, date), get(weights, date))
        second = add_product(second, get(values, date + 1), get(weights, date + 1))
        third = add_product(third, get(values, date + 2), get(weights, date + 2))
    return first + second + third


@kernel
def fill_benefit_means(
    out: BenefitMeans,
    contract: Contract,
    lapses: Lapses,
    probabilities: Probabilities,
    expected: Expected,
    room: Discounting,
) -> None:
    """Fill in the mean of each benefit of a contract that has been discounted."""
    for benefit in range(MOST_BENEFITS):
        put(out.means, benefit, 0.0)
    out.years = 0
    for position in range(contract.count):
        stream = contract.streams[position]
        if stream.leg != BENEFIT:
            continue
        if stream.event == IN_STATE and not stream.continuous:
            years = min(stream.amounts.years, probabilities.years)
            _fill_weights(out, stream.amounts, years, lapses, probabilities, room.discounts.on_date)
            mean = _weighted_sum(stream.amounts.value, out.weights, years)
        else:
            fill_expected(expected, stream, lapses, probabilities, room, flag(True))
            mean = _weighted_sum(expected.paid, room.at_par.on_date, expected.years)
        put(out.means, stream.benefit, get(out.means, stream.benefit) + mean)
