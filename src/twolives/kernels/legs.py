"""What a leg is worth, discounted to the valuation date, if its status ends in each cell."""

from twolives.kernels.elementary import carry_through, exp
from twolives.kernels.jit import Array, Record, inline, kernel
from twolives.kernels.records import CLAIMS, DECLINING, LANES, MATURITY
from twolives.kernels.schedule import Years, guaranteed_blocks, lay_rows, payment, year_factors
from twolives.kernels.simd import Lanes, first_lane, lane_numbers, load, spread, store, total, where


@inline
def _discount(interest: Array, time: float, year: int, step: float) -> tuple[Lanes, Lanes, float]:
    """A curve's factors at `time` into each of eight years, their ratio a `step` on, and until when that holds."""
    whole = int(time)
    low, high = 0, len(interest)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if interest[middle].phase <= time - whole else (low, middle)
    piece, until = interest[low], whole + (interest[high].phase if high < len(interest) else 1.0)
    forward = load(piece.forward, year + whole)
    return (
        exp(load(piece.log_factor, year + whole) - forward * (time - whole - piece.phase)),
        exp(-step * forward),
        until,
    )


@inline
def _lag(leg: Record) -> float:
    """A death stops a continuous payment halfway through its cell."""
    return 0.5 if leg.period == 0 else 0.0


@inline
def _accrue(work: Record, leg: Record, interest: Array, block: int, years: Years, whole: bool) -> tuple[Lanes, Lanes]:
    """Fill `work.spare` with each cell's claim, or the instalments since its year began, discounted.

    Returns each year's instalments that depend on the state, and its guaranteed ones. In a `whole` block no payment is
    cut off or guaranteed.
    """
    claims, curved, step, lag = leg.kind & CLAIMS, leg.curved, leg.period / 12, _lag(leg)
    running = guaranteed = discount = ratio = spread(0.0)
    last = until = -1.0
    for row in range(work.rows):
        amount = spread(0.0)
        if leg.size[row] != 0:
            amount, time = years[1] * leg.size[row] if whole else payment(leg, row, years), leg.time[row]
            if curved:
                if time <= until and abs(time - last - step) < 1e-12:
                    discount *= ratio
                elif time != last:
                    discount, ratio, until = _discount(interest, time, block * LANES, step)
                amount, last = amount * discount, time
            if not whole and not claims:
                sure = years[0] < leg.guarantee - leg.month[row]
                guaranteed, amount = guaranteed + where(sure, amount, 0.0), where(sure, 0.0, amount)
        if not claims:
            running += amount
            amount = running - lag * amount
        store(work.spare, row * LANES, amount)
    return running, guaranteed


@inline
def _add_lump(work: Record, leg: Record, lump: float, month: float) -> None:
    """Add what is paid if the status holds in that month of the leg."""
    if leg.cell_month[0] >= month:
        leg.certain += lump * (leg.weight[0] + leg.weight[3])
        return
    rows = work.rows
    for block in range(max(int((month - leg.since) * (1 / (12 * LANES)) - 0.02), 0), work.blocks):
        months = 12.0 * (lane_numbers() + block * LANES) - month
        for row in range(rows):
            cell = (block * rows + row) * LANES
            store(leg.value, cell, load(leg.value, cell) + where(months >= -leg.cell_month[row], lump, 0.0))


@kernel
def fill_values(work: Record, leg: Record, interest: Array) -> None:
    """Compute `leg.value` and `leg.certain` on the blocks that the model has filled.

    What is paid today goes into `certain`, and so stays out of the variance's arithmetic.
    """
    lay_rows(work, leg)
    rows, claims = work.rows, leg.kind & CLAIMS
    year_total = 0.0
    for row in range(0, rows, LANES):
        size = load(leg.size, row)
        if not claims:
            size = where(lane_numbers() < rows - row, size, 0.0)
            before, year_total = carry_through(spread(1.0), size, year_total)
            size = before + (1 - _lag(leg)) * size
        store(leg.shape, row, size)
    guaranteed, paid, today = spread(0.0), 0.0, 0.0
    for block in range(max(work.blocks, guaranteed_blocks(leg))):
        start, first, last = block * rows * LANES, leg.month[0], leg.month[rows - 1] + 12 * (LANES - 1)
        first, last = first + 12 * LANES * block, last + 12 * LANES * block
        if leg.kind == MATURITY or first >= leg.term or last < leg.first:
            for row in range(rows if block < work.blocks else 0):
                store(leg.value, start + row * LANES, spread(paid))
            continue
        years = year_factors(leg, block)
        whole = first >= max(leg.first, leg.guarantee) and last < leg.term and not leg.kind & DECLINING
        scaled = whole and not leg.curved  # every year is then a multiple of the first
        if scaled:
            running, now = years[1] * year_total, leg.shape[0]
        else:
            running, sure = _accrue(work, leg, interest, block, years, whole)
            guaranteed, now = guaranteed + sure, work.spare[0]
        if block >= work.blocks:
            continue
        if block == 0 and not claims:
            today, paid = now, -now
        before, paid = carry_through(spread(1.0), running, paid)
        if scaled:
            for row in range(rows):
                store(leg.value, start + row * LANES, before + years[1] * leg.shape[row])
        else:
            for row in range(rows):
                store(leg.value, start + row * LANES, before + load(work.spare, row * LANES))

    leg.certain = today * (leg.weight[0] + leg.weight[3])
    if leg.since > 0:
        leg.certain += total(guaranteed) * leg.guarantee_share
    elif leg.guarantee > 0 and work.blocks > 0:
        _add_lump(work, leg, total(guaranteed), 0.0)
    if leg.maturity != 0 and work.blocks > 0:
        factor = _discount(interest, (leg.term - leg.since) / 12, 0, 0.0)[0] if leg.curved else spread(1.0)
        _add_lump(work, leg, leg.maturity * first_lane(factor), leg.term)
