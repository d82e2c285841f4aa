"""The value of a stream in each row of each year."""

from twolives.kernels.compiling import Array, Record, flag, inline, kernel
from twolives.kernels.contracts.discounts import fill_discounts, in_row, on_date
from twolives.kernels.contracts.increases import fill_levels, level_position
from twolives.kernels.contracts.lapses import fill_staying, lapse
from twolives.kernels.contracts.repeats import plan_repeats, set_shift
from twolives.kernels.policies import CLAIMS, DECLINING, INSTALMENTS, MATURITY, REFUND
from twolives.kernels.quadrature.grid import ROWS, row_span
from twolives.kernels.records import LANES, LIFE_BLOCKS, SPAN
from twolives.kernels.simd.elementary import add_through, expm1
from twolives.kernels.simd.lanes import Lanes, get, item, lane_numbers, load, maximum, put, spread, store, where


@inline
def _months(stream: Record, block: int) -> Lanes:
    """The stream's month that begins on the first monthly date of each year."""
    return 12.0 * lane_numbers() + (stream.month + 12 * LANES * block)


@kernel
def instalments(stream: Record, discounts: Record, ahead: float, start: float, end: float, blocks: int) -> float:
    """Fill in the running sum of the instalments for periods that begin in these months. Returns the whole sum."""
    period, paid = stream.period, 0.0
    late, size = period * stream.arrears, period * (1 / 12)
    first_due = -stream.month % period if period > 1 else 0
    position = level_position(stream, -1 if period == 0 else -late)
    rises = (stream.rise - stream.month + (0 if period == 0 else late) + (period == 0) - 1) % 12 + 1
    for block in range(blocks):
        year, at, months, running = block * LANES, block * ROWS, _months(stream, block), spread(0.0)
        before, after = load(stream.level, year + position), load(stream.level, year + position + 1)
        if period:
            put(stream.value, at, running)
            due, before, after = first_due, before * size, after * size
            begun = stream.month + 12 * year - late
            if period == 1 and start <= begun and begun + 12 * LANES <= end:  # the same, with nothing to leave out
                for date in range(12):
                    running += (after if date >= rises else before) * load(discounts.on_dates, date * SPAN + year)
                    put(stream.value, at + date + 1, running)
            else:
                low, high = (start + late) - months, (end + late) - months
                for date in range(12):
                    if date == due:
                        paying = (after if date >= rises else before) * load(discounts.on_dates, date * SPAN + year)
                        running += where((low <= date) & (high > date), paying, 0.0)
                        due += period
                    put(stream.value, at + date + 1, running)
        else:
            for row in range(ROWS):  # Simpson's rule over the row, and its counterpart over the first half
                opens, closes = row_span(ahead, row)
                rate = (after if row >= rises else before) * (closes - opens)
                rate = where((months >= start + 1 - row) & (months < end + 1 - row), rate, 0.0)
                a = in_row(discounts, row, 0, year)
                b = in_row(discounts, row, 1, year)
                c = in_row(discounts, row, 2, year)
                put(stream.value, at + row, running)
                put(stream.middle, at + row, running + rate * (5.0 * a + 8.0 * b - c) * (1 / 24))
                running += rate * (a + 4.0 * b + c) * (1 / 6)
                put(stream.end, at + row, running)
        earlier, paid = add_through(running, paid)
        for row in range(at, at + ROWS):
            put(stream.value, row, get(stream.value, row) + earlier)
        for row in range(at, at + ROWS * (period == 0)):
            put(stream.middle, row, get(stream.middle, row) + earlier)
            put(stream.end, row, get(stream.end, row) + earlier)
    return paid


@inline
def _owed(stream: Record, months_left: Lanes) -> Lanes:
    """In proportion to a loan's balance."""
    return expm1(-stream.loan_force * months_left) if stream.loan_force != 0 else months_left


@inline
def claim_date(stream: Record, row: int) -> int:
    """The monthly date, from 0 to 23, that ends the period in which a row lies."""
    return row if stream.period == 1 else row + -(stream.month + row) % stream.period


@kernel
def _claims(stream: Record, discounts: Record, ahead: float, blocks: int) -> None:
    """Fill in the claim for a death in each row."""
    loan, period = stream.kind & DECLINING != 0, stream.period
    scale = 1.0 / _owed(stream, spread(stream.loan_term)) if loan else spread(1.0)
    position, rises = level_position(stream, -1), (stream.rise - stream.month) % 12 + 1
    if loan and period:  # `middle` is free in a stream that isn't continuous
        for date in range(0, 24, LANES):
            store(stream.middle, date, _owed(stream, period - date - lane_numbers()))
    for block in range(blocks):
        year, at, months = block * LANES, block * ROWS, _months(stream, block)
        before, after = scale * load(stream.level, year + position), scale * load(stream.level, year + position + 1)
        owed = _owed(stream, stream.loan_term - months) if loan else scale
        kept = 1.0 + owed if stream.loan_force != 0 else spread(1.0)  # expm1(p + q) = expm1(p) + e^p·expm1(q)
        low, high = (stream.first + 1) - months, (stream.term + 1) - months
        for row in range(ROWS):
            claim, covered = after if row >= rises else before, (low <= row) & (high > row)
            if period:
                date = claim_date(stream, row)
                if loan:
                    claim *= owed + kept * item(stream.middle, date)
                put(stream.value, at + row, where(covered, claim * on_date(discounts, date, year), 0.0))
                continue
            opens, closes = row_span(ahead, row)
            for point in range(3):
                value = claim * in_row(discounts, row, point, year)
                if loan:
                    value *= _owed(
                        stream, (stream.loan_term + ahead - 12 * opens - 6 * point * (closes - opens)) - months
                    )
                put(
                    stream.value if point == 0 else stream.middle if point == 1 else stream.end,
                    at + row,
                    where(covered, value, 0.0),
                )


@kernel
def _refunds(stream: Record, contract: Record, discounts: Record, blocks: int) -> None:
    """Fill in the refund for a death in each row: the balance, less all instalments that were due by then."""
    instalments(stream, contract.at_par, contract.ahead, stream.first, stream.term, blocks)
    for block in range(blocks):
        year, high = block * LANES, (stream.term + 1) - _months(stream, block)
        for row in range(ROWS):
            for point in range(1 if stream.period else 3):
                due = stream.value if point == 0 else stream.middle if point == 1 else stream.end
                at = block * ROWS + row
                if stream.period:
                    discount = on_date(discounts, claim_date(stream, row), year)
                else:
                    discount = in_row(discounts, row, point, year)
                put(due, at, where(high > row, maximum(stream.balance - get(due, at), 0.0) * discount, 0.0))


@inline
def _add_lump(stream: Record, month: float, lump: float, blocks: int) -> None:
    """Add a sum that is decided as the stream's `month` begins."""
    for block in range(int(month - stream.month) // (12 * LANES), blocks):
        decided = (month + 1) - _months(stream, block)
        for row in range(ROWS):
            at, added = block * ROWS + row, where(decided <= row, lump, 0.0)
            put(stream.value, at, get(stream.value, at) + added)
            if stream.period == 0:
                put(stream.middle, at, get(stream.middle, at) + added)
                put(stream.end, at, get(stream.end, at) + added)


@inline
def guaranteed_blocks(stream: Record, blocks: int) -> int:
    """How many blocks hold the guaranteed instalments, given that nobody outlives `blocks`."""
    if stream.guarantee <= stream.first or -stream.month >= 12 * LANES * blocks > 0:
        return 0
    return int(max(stream.guarantee + stream.period - stream.since, 0.0) * (1 / (12 * LANES))) + (
        stream.guarantee + stream.period >= stream.since
    )


@inline
def maturity(stream: Record, discounts: Record, blocks: int) -> float:
    """At the level of the month before it."""
    if stream.kind & MATURITY == 0 or stream.term - stream.month >= 12 * LANES * blocks:
        return 0.0
    months = int(stream.term) - stream.month
    return stream.level[level_position(stream, months - 1)] * discounts.on_dates[months % 12 * SPAN + months // 12]


@kernel
def copy_tables(contract: Record, policy: Record, terms: Array) -> None:
    """Keep the policy's index and its chances of not lapsing at hand, once its terms are read."""
    for year in range(0, (LIFE_BLOCKS + 1) * LANES * contract.lapsing, LANES):
        store(contract.monthly_staying, year, load(terms[policy.lapse_table].staying, contract.lapse_year + year))
    for year in range(0, (SPAN + LANES) * (policy.increase_index != 0), LANES):
        store(contract.index, year, load(terms[policy.increase_index].index, year))


@kernel
def prepare(contract: Record, discounts: Record, interest: Array, own_force: float, blocks: int) -> None:
    """Choose the blocks to work out, and fill in their discount factors, levels and chances of lapsing."""
    reach, continuous = 0, flag(False)
    for i in range(contract.count):
        stream = contract.streams[i]
        plan_repeats(stream, interest, own_force, blocks)
        own = max(stream.filled, guaranteed_blocks(stream, blocks))
        fill_levels(stream, contract.index, own)
        if stream.kind & REFUND:
            fill_discounts(contract.at_par, interest, 0.0, contract.ahead, own, stream.period == 0)
        reach, continuous = max(reach, own + (stream.kind & CLAIMS != 0)), continuous or stream.period == 0
    fill_discounts(discounts, interest, own_force, contract.ahead, reach, continuous)
    if contract.lapsing:
        fill_staying(contract, blocks)


@kernel
def fill_stream(stream: Record, contract: Record, discounts: Record, blocks: int, lumps: bool) -> None:
    """Fill in the blocks that don't repeat. The `lumps` are a maturity, and the guaranteed instalments."""
    month, lump, start, end = stream.term, maturity(stream, discounts, blocks), 0.0, 0.0
    if stream.kind == INSTALMENTS:
        start, end, guaranteed = max(stream.first, stream.guarantee), stream.term, guaranteed_blocks(stream, blocks)
        if guaranteed and lumps:
            month = 0.0
            lump = instalments(stream, discounts, contract.ahead, stream.first, stream.guarantee, guaranteed)
            if stream.since > 0:
                stream.certain, lump = stream.guarantee_share * lump, 0.0
    if stream.kind & REFUND:
        _refunds(stream, contract, discounts, stream.filled)
    elif stream.kind & CLAIMS:
        _claims(stream, discounts, contract.ahead, stream.filled)
    else:
        instalments(stream, discounts, contract.ahead, start, end, stream.filled)
    if lump != 0 and lumps:
        _add_lump(stream, month, lump, stream.filled)
    set_shift(stream)


@kernel
def fill_values(contract: Record, discounts: Record, interest: Array, blocks: int) -> None:
    """Fill in every stream for this many blocks."""
    prepare(contract, discounts, interest, contract.own_force, blocks)
    for i in range(contract.count):
        fill_stream(contract.streams[i], contract, discounts, blocks, flag(True))
        if contract.lapsing:
            lapse(contract, i, blocks)
