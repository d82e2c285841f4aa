"""What a block's streams pay on each monthly date, before interest and chance.

A *run* is one stream of each of the block's policies, with its months turned into dates. An endowment has two runs.
"""

from twolives.kernels.compiling import Array, Record, flag, inline, kernel, scratch, vectors
from twolives.kernels.policies import CLAIMS, DECLINING, INSTALMENTS, MATURITY, REFUND
from twolives.kernels.records import BEFORE, HORIZON, LANES
from twolives.kernels.simd.elementary import exp, expm1
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, floor, get, maximum, put, spread, where

DATES = 12 * (HORIZON + 2)
"""A claim can be paid in the year after the horizon."""
BY_DATE = vectors(2 * DATES)
"""With room for the steps of two policies. Numba compiles a function anew for each length of array."""
_ONE = vectors(1)
_FAR = 1e6

RUN = scratch(
    amounts=BY_DATE,  # the claim for a death in each step
    wait=vectors(12),  # months from each date of the year to the end of its period, or 0 if an instalment is due
    early=vectors(12),  # 1 on the dates of the year that pay at the level before its increase
    late=vectors(12),  # and after it
    owing=vectors(12),  # see `_take_balances`
    index=vectors(HORIZON),  # what the index multiplies the level by, in each year
    weight=vectors(4),  # as in STREAM
    level=_ONE,  # of an instalment or a claim, today
    amount=_ONE,  # the stream's amount
    growth=_ONE,
    rise=_ONE,  # the date of the year from which the level is higher
    first_rise=_ONE,  # the year of the first increase
    period=_ONE,
    due=_ONE,  # a date on which a period ends
    start=_ONE,  # the run pays from this date, and before `end`
    end=_ONE,
    guarantee=_ONE,  # the instalments before this date are guaranteed
    decided=_ONE,  # by the state on this date; or, if it is −1, at `guarantee_share`
    guarantee_share=_ONE,
    balance=_ONE,
    loan_force=_ONE,
    loan_term=_ONE,
    loan_left=_ONE,  # months from date 0 to the loan's end
    years="i8",
    guaranteed_years="i8",
    leg="i8",
    kind="i8",
    indexed="?",
    arrears=("u1", LANES),  # or any other payment that isn't in advance
)


@inline
def _lay_index(run: Record, lane: int, table: Record, lag: int, years: int) -> None:
    for year in range(HORIZON * (not run.indexed)):
        put(run.index, year, 1.0)
    run.indexed = True
    for year in range(lag, years):
        run.index[year * LANES + lane] = table.increase[BEFORE + year - lag]


@kernel
def lay_run(run: Record, lane: int, stream: Record, kind: int, index: Record, years: int) -> None:
    """Enter one policy's stream, or the `kind` of part of it, up to the policy's horizon."""
    if lane == 0:
        run.years, run.guaranteed_years, run.indexed, run.leg, run.kind = 0, 0, False, stream.leg, kind
    by_period = kind & (INSTALMENTS | REFUND) != 0
    late = stream.period * stream.arrears if by_period else 1  # months from when the level counts, to the date
    offset, period = late - stream.month, 1 if kind == MATURITY else stream.period
    start, end = stream.term - 1 if kind == MATURITY else stream.first, stream.term
    run.start[lane] = max(start + offset, -_FAR)
    run.end[lane] = end = max(min(end + (1 - stream.month if kind & REFUND else offset), 12.0 * years), 0.0)
    run.guarantee[lane] = guarantee = stream.guarantee + offset if stream.guarantee > stream.first else 0.0
    run.decided[lane], run.guarantee_share[lane] = -1 if stream.since > 0 else -stream.month, stream.guarantee_share
    run.years = max(run.years, int((end + 11) / 12))
    run.guaranteed_years = max(run.guaranteed_years, int((guarantee + 11) / 12))
    lag, run.rise[lane] = divmod(stream.rise + offset, 12)
    run.amount[lane], run.level[lane] = stream.amount, stream.amount * (period / 12 if by_period else 1.0)
    run.growth[lane], run.first_rise[lane] = stream.growth, lag + stream.skipped
    run.period[lane], run.due[lane] = period, -stream.month % 12
    run.balance[lane], run.arrears[lane] = stream.balance, stream.arrears or kind != INSTALMENTS
    if kind & DECLINING:
        run.loan_force[lane] = stream.loan_force if stream.loan_force != 0 else 1e-30
        run.loan_term[lane], run.loan_left[lane] = stream.loan_term, stream.loan_term - stream.month
    for death in range(4):
        run.weight[death * LANES + lane] = stream.weight[death]
    if stream.indexed:
        _lay_index(run, lane, index, lag, years)


@inline
def _take_balances(run: Record) -> None:
    """A loan's balance at the start of each step's period, as a part of its principal. The balance with n months left
    is in proportion to expm1(−force·n), and expm1(p + q) = expm1(p) + e^p·expm1(q)."""
    force = get(run.loan_force, 0)
    scale = 1.0 / expm1(-force * get(run.loan_term, 0))
    for date in range(12):
        put(run.owing, date, scale * expm1(-force * (get(run.period, 0) - get(run.wait, date) - date)))
    for year in range(run.years):
        owed = expm1(-force * maximum(get(run.loan_left, 0) - 12 * year, 0.0))
        for date in range(12):
            at = 12 * year + date
            put(run.amounts, at, get(run.amounts, at) * (scale * owed + (1.0 + owed) * get(run.owing, date)))


@inline
def _deduct_instalments(run: Record) -> None:
    """A refund is the balance, less all instalments that were due before the death."""
    balance, end = get(run.balance, 0), get(run.end, 0)
    for date in range(12 * run.years):
        due = get(run.amounts, date)
        put(run.amounts, date, where(end > date, maximum(balance, 0.0), 0.0))
        balance -= due


@kernel
def fill_schedule(out: Array, run: Record, discount: Array, discounted: bool) -> None:
    """The run's level on each date on which it can pay, and 0 on the others."""
    period, every_step = get(run.period, 0), run.kind & CLAIMS != 0 and run.kind & REFUND == 0
    for date in range(12):
        ahead = get(run.due, 0) - date
        wait = ahead - period * floor((ahead + 0.5) / period)
        due = spread(1.0) if every_step else where(wait == 0.0, 1.0, 0.0)
        put(run.wait, date, wait)
        put(run.early, date, where(get(run.rise, 0) > date, due, 0.0))
        put(run.late, date, where(get(run.rise, 0) > date, 0.0, due))
    level, growth, start, end = get(run.level, 0), exp(get(run.growth, 0)), get(run.start, 0), get(run.end, 0)
    for year in range(run.years):
        increase = growth * get(run.index, year) if run.indexed else growth
        before, level = level, where(get(run.first_rise, 0) <= year, level * increase, level)
        for month in range(12):
            paid = add_product(before * get(run.early, month), level, get(run.late, month))
            put(out, 12 * year + month, paid * get(discount, 12 * year + month) if discounted else paid)
        if any_lane(maximum(start - 12 * year, 12 * (year + 1) - end) > 0.0):
            for date in range(12 * year, 12 * year + 12):
                put(out, date, where((start <= date) & (end > date), get(out, date), 0.0))


@inline
def fill_claims(run: Record) -> None:
    fill_schedule(run.amounts, run, run.amounts, flag(False))
    if run.kind & DECLINING:
        _take_balances(run)
    if run.kind & REFUND:
        _deduct_instalments(run)


@inline
def holdings(weight: Record) -> tuple[Lanes, Lanes, Lanes]:
    """How much of a status holds while both live, only y, and only x, from its weights on the four deaths."""
    return get(weight, 0) + get(weight, 3), get(weight, 3), get(weight, 2)
