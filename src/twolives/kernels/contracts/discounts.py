"""Discount factors at the times at which one policy can pay."""

import math

from twolives.kernels.compiling import Array, Record, inline, kernel, scratch
from twolives.kernels.quadrature.grid import ROWS, row_span
from twolives.kernels.records import LANES, SPAN
from twolives.kernels.simd.elementary import exp
from twolives.kernels.simd.lanes import Lanes, lane_numbers, load, spread, store

DISCOUNTS = scratch(
    on_dates=("f8", 12 * SPAN),  # by monthly date, then by year
    in_rows=("f8", 3 * ROWS * SPAN),  # for continuous payments: at the start, middle and end of each row
)


@inline
def _phase(interest: Array, time: float) -> int:
    phase = 0
    while phase + 1 < len(interest) and interest[phase + 1].phase <= time:
        phase += 1
    return phase


@inline
def _discount(curve: Record, own_force: float, time: float, year: int) -> Lanes:
    if math.isnan(own_force):
        return exp(load(curve.log_factor, year) - load(curve.forward, year) * (time - curve.phase))
    return exp(-own_force * (lane_numbers() + (year + time)))


@kernel
def fill_discounts(out: Record, interest: Array, own_force: float, ahead: float, blocks: int, continuous: bool) -> None:
    """`own_force`, unless NaN, is a flat force of interest in place of the curve."""
    flat = not math.isnan(own_force)
    own_month, date = math.exp(-own_force / 12) if flat else 0.0, 0
    while date < 12:  # the dates up to the curve's next maturity have one force of interest in each year
        phase, end = _phase(interest, (ahead + date) / 12), 12
        if phase + 1 < len(interest) and not flat:
            end = max(min(math.ceil(12 * interest[phase + 1].phase - ahead), 12), date + 1)
        curve = interest[phase]
        for year in range(0, blocks * LANES, LANES):
            factor = _discount(curve, own_force, (ahead + date) / 12, year)
            monthly = spread(own_month) if flat else load(curve.monthly, year)
            for each in range(date, end):
                store(out.on_dates, each * SPAN + year, factor)
                factor *= monthly
        date = end
    for point in range(3 * ROWS * continuous):
        start, finish = row_span(ahead, point // 3)
        time = start + 0.5 * (point % 3) * (finish - start)
        curve = interest[_phase(interest, time)]
        for year in range(0, blocks * LANES, LANES):
            store(out.in_rows, point * SPAN + year, _discount(curve, own_force, time, year))


@inline
def on_date(discounts: Record, date: int, year: int) -> Lanes:
    """From date 12 on, the dates are those of the next year."""
    return load(discounts.on_dates, date * SPAN + year if date < 12 else (date - 12) * SPAN + year + 1)


@inline
def in_row(discounts: Record, row: int, point: int, year: int) -> Lanes:
    return load(discounts.in_rows, (3 * row + point) * SPAN + year)
