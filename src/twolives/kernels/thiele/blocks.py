"""Values one block of policies, or of pairs of policies on the same lives."""

from typing import NamedTuple

from twolives.kernels.compiling import Array, Record, glue, inline, kernel, scratch, vectors, whole
from twolives.kernels.contracts.contract import read_terms
from twolives.kernels.quadrature.grid import months_ahead
from twolives.kernels.records import FLOOR, LANES, LEGS
from twolives.kernels.simd.lanes import get, maximum, put, spread
from twolives.kernels.thiele.annuities import annuities_back
from twolives.kernels.thiele.chances import fill_chances, lay_lives
from twolives.kernels.thiele.legs import CONTRACTS, fill_legs, lay_contract
from twolives.kernels.thiele.shapes import (
    ASSUMED,
    LAPSING,
    OF_BOTH,
    OF_POLICY,
    OF_X,
    OF_Y,
    ORDERED,
    SURVIVORS,
    horizon_of,
    shape_of,
)
from twolives.kernels.thiele.thiele import beyond_tolerance, leg_back, pair_back, start_leg

BLOCK = scratch(
    contracts=(CONTRACTS, 2),  # the second is for a pair's later policy
    pairs=vectors(3 * LEGS * LEGS),  # two legs' covariances in each state, at `3 * (leg * LEGS + other)`
    excess=vectors(1),  # above 0 where some leg may not be accurate
    premium=vectors(1),
    means=("f8", LEGS),  # of one lane
    rows=("i8", (2, LANES)),
)


class Work(NamedTuple):
    """One thread's working records."""

    block: Record
    contract: Record
    chances: Record
    states: Record


@inline
def _longer(key: int, other: int, which: int) -> int:
    return max(horizon_of(key, which), horizon_of(other, which))


@glue
def lay_out(
    work: Work,
    model: Record,
    curves: Array,
    interest: Array,
    terms: Array,
    policies: Array,
    keys: Array,
    sides: int,
    shape: int,
    followed: int,
    careful: bool,
) -> int:
    """Fill in the chances and the legs of the block's `rows`, and return its horizon.

    With two `sides`, each lane is a pair, whose second policy has the later monthly dates. Their dates take turns.
    """
    block, chances, rows, years, moves = work.block, work.chances, work.block.rows, whole(0), False
    for side in range(sides):
        for lane in range(LANES):
            policy = policies[rows[side, lane]]
            years = max(years, horizon_of(keys[rows[side, lane]], whole(OF_POLICY)))
            moves = moves or policy.curve[0] != policy.widowed_curve[0] or policy.curve[1] != policy.widowed_curve[1]
            block.contracts[side].ahead[lane] = months_ahead(policy)
        for date in range(-(side == sides - 1), 12):
            put(chances.edges, sides * date + side + 1, get(block.contracts[side].ahead, 0) + date)
    chances.moves, chances.married_years = moves or shape & ASSUMED != 0, years * (shape & ORDERED != 0)
    for lane in range(LANES):
        key, other = keys[rows[0, lane]], keys[rows[sides - 1, lane]]
        of_x, of_y = _longer(key, other, whole(OF_X)), _longer(key, other, whole(OF_Y))
        chances.marriage[lane] = both = _longer(key, other, whole(OF_BOTH))
        chances.married_years = max(chances.married_years, min(both, years))
        lay_lives(chances, lane, model, curves, policies[rows[0, lane]], followed, of_x, of_y, years)
    fill_chances(chances, curves, shape, followed, model.markov.shock, years, 12 * sides, careful)
    for side in range(sides):
        longest = whole(0)
        for lane in range(LANES):
            policy, own = policies[rows[side, lane]], horizon_of(keys[rows[side, lane]], whole(OF_POLICY))
            read_terms(work.contract, policy, terms)
            lay_contract(block.contracts[side], lane, work.contract, policy, terms, own)
            longest = max(longest, own)
        fill_legs(block.contracts[side], interest, shape_of(keys[rows[side, 0]]) & LAPSING != 0, longest)
    return years


@glue
def go_back(work: Work, shape: int, sides: int, variances: bool, careful: bool) -> None:
    """Fill in the legs' reserves. With `variances`, also the covariances: within each policy, or between the sides."""
    block, chances, used, longest, annuities, low, high = work.block, work.chances, 0, 0, sides == 1, whole(0), whole(0)
    first, second = block.contracts[0], block.contracts[sides - 1]
    for i in range(sides * LEGS):
        leg = block.contracts[i // LEGS].legs[i % LEGS]
        start_leg(leg)
        if leg.paying or leg.claiming:
            low, high, annuities = low if used else i, i, annuities and not leg.claiming
            used, longest = used + 1, max(longest, leg.years)
    for i in range(3 * LEGS * LEGS):
        put(block.pairs, i, 0.0)
    within, between = variances and sides == 1, variances and used > 1
    if annuities and 0 < used <= 2 and shape & (SURVIVORS | ORDERED | LAPSING) == SURVIVORS:
        annuities_back(first.legs[low], first.legs[high], used == 2, block.pairs, high * LEGS + low, chances, within)
        longest = 0
    span = 1 if between else max(longest, 1)  # the legs go back together only for the sake of their covariances
    for year in range(longest - span, -1, -span):
        for i in range(sides * LEGS):
            leg = block.contracts[i // LEGS].legs[i % LEGS]
            if year < leg.years:
                leg_back(leg, chances, first.lapse, year, min(year + span, leg.years), sides, shape, within, between)
        for i in range(LEGS * between):
            for j in range((LEGS if sides > 1 else i) * (year < first.legs[i].years)):
                if year < second.legs[j].years:
                    a, b = first.legs[i].at_risk, second.legs[j].at_risk
                    pair_back(block.pairs, i * LEGS + j, a, b, chances, first.lapse, year, sides, shape)
    excess, floor = spread(0.0), FLOOR if careful else FLOOR / 1000  # a mean near 0 is worth a second round
    for i in range(sides * LEGS):
        leg = block.contracts[i // LEGS].legs[i % LEGS]
        if leg.years and shape & SURVIVORS:
            loose = sides > 1 or (shape & ORDERED != 0 and leg.claiming)
            excess = maximum(beyond_tolerance(leg, get(leg.error, 0), loose, within, floor), excess)
    put(block.excess, 0, excess)


@kernel
def take_turns(contracts: Record, side: int, lapsing: bool) -> None:
    """Spread one side's legs over the steps of both. Policies lapse independently, so their means will do."""
    for i in range(LEGS):
        leg = contracts.legs[i]
        put(leg.claim, max(24 * leg.years - 1, 0), 0.0)
        for date in range(12 * leg.years - 1, -1, -1):
            paid, claim = get(leg.paid, date), get(leg.claim, date)
            if lapsing:
                paid, claim = paid * get(contracts.staying, date + 1), claim * get(contracts.staying, date)
            put(leg.paid, 2 * date + 1 - side, 0.0)
            put(leg.paid, 2 * date + side, paid)
            put(leg.claim, max(2 * date + side - 1, 0), claim)
            put(leg.claim, 2 * date + side, claim)
        leg.years *= 2
