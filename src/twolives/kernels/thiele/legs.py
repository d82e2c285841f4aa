"""A block's contracts as *legs*: for each present value that is reported, its payments discounted to today."""

import math

from twolives.kernels.compiling import Array, Record, flag, glue, inline, kernel, scratch, vectors, whole
from twolives.kernels.policies import CLAIMS, MATURITY
from twolives.kernels.records import HORIZON, LANES, LEGS
from twolives.kernels.simd.elementary import exp
from twolives.kernels.simd.lanes import Lanes, get, put, spread, where
from twolives.kernels.thiele.runs import BY_DATE, DATES, RUN, fill_claims, fill_schedule, lay_run

_ONE = vectors(1)
AT_RISK = 10
"""The numbers that Thiele's recursion leaves of each step, for Hattendorff's."""

LEG = scratch(
    paid=BY_DATE,  # on each date, if the status holds
    claim=BY_DATE,  # for the status failing in each step
    more=BY_DATE,  # a second run of instalments, before it is added
    paid_weight=vectors(4),  # as in STREAM
    claim_weight=vectors(4),
    at_risk=vectors(12 * AT_RISK),
    reserve=vectors(3),  # while both live, only y, and only x
    variance=vectors(3),
    error=vectors(2),  # bounds on those that the chances' doubts leave in the reserve and its variance
    lump=_ONE,  # the worth of the guaranteed instalments
    certain=_ONE,  # and of those that no longer depend on a state
    amount=_ONE,  # the amount that the floor of the tolerance is a part of
    years="i8",
    paying="?",
    claiming="?",
)

CONTRACTS = scratch(
    runs=(RUN, 6),
    legs=(LEG, LEGS),
    discount=BY_DATE,
    lapse=vectors(DATES),  # the chance of lapsing on each date
    staying=vectors(DATES + 1),  # and of not having lapsed before it
    monthly_staying=vectors(HORIZON + 1),  # by policy year, from that of the month now ending
    new_year=_ONE,
    ahead=_ONE,  # these two as in CONTRACT
    own_force=_ONE,
    count="i8",
)


@kernel
def lay_contract(contracts: Record, lane: int, contract: Record, policy: Record, terms: Array, years: int) -> None:
    """Enter the streams of one policy, up to its horizon."""
    contracts.ahead[lane], contracts.own_force[lane], contracts.count = contract.ahead, contract.own_force, 0
    for i in range(contract.count):
        stream = contract.streams[i]
        for part in range(2):
            kind = stream.kind & (MATURITY if part else ~MATURITY)
            if kind:
                lay_run(contracts.runs[contracts.count], lane, stream, kind, terms[policy.increase_index], years)
                contracts.count += 1
    if contract.lapsing:
        contracts.new_year[lane], staying = contract.new_year, terms[policy.lapse_table].staying
        for year in range(years + 1):
            contracts.monthly_staying[year * LANES + lane] = staying[contract.lapse_year + year]


@inline
def _fill_up_to(discount: Array, start: int, end: int, factor: Lanes, monthly: Lanes) -> int:
    """Go on from the `factor` of the date before `start`. Odd and even dates are apart, so that neither waits."""
    odd, twice = factor * monthly, monthly * monthly
    for date in range(start, end, 2):
        factor *= twice
        put(discount, date, odd)
        put(discount, date + 1, factor)
        odd *= twice
    return end


@glue
def _fill_discounts(contracts: Record, interest: Array, years: int) -> None:
    """Each date's factor is the one before times a month's discount, but where the curve's force of interest
    changes."""
    ahead, own_force = get(contracts.ahead, 0), get(contracts.own_force, 0)
    own, own_monthly = own_force == own_force, exp(own_force * (-1 / 12))
    factor = monthly = spread(1.0)
    date, forward = whole(0), math.inf
    for year in range(years):
        for curve in interest:
            if abs(curve.forward[year] - forward) > 1e-14:
                knot, forward = 12 * (year + curve.phase), curve.forward[year]
                date = _fill_up_to(contracts.discount, date, int(knot) + 1, factor, monthly)
                time, monthly = (ahead + (date - 1)) * (1 / 12), where(own, own_monthly, curve.monthly[year])
                factor = exp(where(own, -own_force * time, curve.log_factor[year] - forward * (time - knot / 12)))
                put(
                    contracts.discount,
                    date - 1,
                    where(ahead + (date - 1) >= knot, factor, get(contracts.discount, date - 1)),
                )
    _fill_up_to(contracts.discount, date, 12 * years, factor, monthly)


@glue
def _fill_lapses(contracts: Record, years: int) -> None:
    staying, new_year = spread(1.0), get(contracts.new_year, 0)
    put(contracts.staying, 0, staying)
    for year in range(years):
        before, after = get(contracts.monthly_staying, year), get(contracts.monthly_staying, year + 1)
        for date in range(12 * year, 12 * year + 12):
            stays = where(new_year <= date - 12 * year, after, before)
            stays = where(get(contracts.ahead, 0) + date > 0.0, stays, 1.0)  # nothing lapses on the valuation date
            staying *= stays
            put(contracts.lapse, date, 1.0 - stays)
            put(contracts.staying, date + 1, staying)


@glue
def _add_instalments(leg: Record, run: Record, discount: Array) -> None:
    """The guaranteed ones are one sum, on the date that decides them."""
    paid, guarantee, lump = leg.more if leg.paying else leg.paid, get(run.guarantee, 0), spread(0.0)
    fill_schedule(paid, run, discount, flag(True))
    for date in range(12 * run.years, 12 * leg.years):
        put(paid, date, 0.0)
    for date in range(12 * run.guaranteed_years):
        lump += where(guarantee > date, get(paid, date), 0.0)
        put(paid, date, where(guarantee > date, 0.0, get(paid, date)))
    if run.guaranteed_years:
        put(leg.certain, 0, where(get(run.decided, 0) < 0.0, lump * get(run.guarantee_share, 0), 0.0))
        put(leg.lump, 0, lump)
        for lane in range(LANES):
            if 0 <= run.decided[lane] < run.guarantee[lane]:
                paid[int(run.decided[lane]) * LANES + lane] += leg.lump[lane]
    for date in range(12 * leg.years * leg.paying):
        put(leg.paid, date, get(leg.paid, date) + get(paid, date))


@glue
def _add_claims(leg: Record, run: Record, discount: Array) -> None:
    """Each is paid at the end of its period."""
    fill_claims(run)
    for date in range(12 * run.years, 12 * leg.years):
        put(leg.claim, date, 0.0)
    held = spread(0.0)
    for year in range(run.years, -1, -1):
        for step in range(11, -1, -1):
            date = 12 * year + step
            held = where(get(run.wait, step) == 0.0, get(discount, date), held)
            if year < run.years:
                put(leg.claim, date, where(get(run.amounts, date) == 0.0, 0.0, get(run.amounts, date) * held))


@kernel
def fill_legs(contracts: Record, interest: Array, lapsing: bool, years: int) -> None:
    """Once all lanes are laid out."""
    _fill_discounts(contracts, interest, years + 1)
    if lapsing:
        _fill_lapses(contracts, years)
    for i in range(LEGS):
        leg = contracts.legs[i]
        leg.years, leg.paying, leg.claiming = 0, False, False
        put(leg.certain, 0, 0.0)
        put(leg.amount, 0, 0.0)
    for i in range(contracts.count):
        leg = contracts.legs[contracts.runs[i].leg]
        leg.years = max(leg.years, contracts.runs[i].years)
    for i in range(contracts.count):
        run, leg = contracts.runs[i], contracts.legs[contracts.runs[i].leg]
        put(leg.amount, 0, get(run.amount, 0))
        for death in range(4):
            put(leg.claim_weight if run.kind & CLAIMS else leg.paid_weight, death, get(run.weight, death))
        if run.kind & CLAIMS:
            _add_claims(leg, run, contracts.discount)
            leg.claiming = True
        else:
            _add_instalments(leg, run, contracts.discount)
            leg.paying = True
