"""A widowed life whose force depends on the time since the partner's death, by quadrature over that death.

Bereavement at s adds the force a·e^(−k(u−s))·μ(u) at u. Think of it as a Poisson number of *threats*, with the mean
λ(s) = a·∫ e^(−k(u−s))·μ(u) du from s on, each of which kills sooner or later. The probability of being widowed at t is
then Σ λ(t)ⁿ/n! · Uₙ(t), where Uₙ(t) = ∫ f(s)·e^(−λ(s))·S(s, t)·e^(−nk(t−s)) ds, for the first death's density f and
survival S without bereavement. Each Uₙ is a Markov state, and all terms are positive. Simpson's rule gives the integral
over each quarter of an interval.
"""

import math
from typing import Annotated, NamedTuple, TypeAlias

from twolives.arrays import Floats, Integers
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import Record, floats, integers, vectors
from twolives.kernels.quadrature.densities import Densities, density
from twolives.kernels.quadrature.grid import MAX_INTERVALS, MAX_SLOTS, ByBlock, ByInterval, Grid, ThreeBySlot
from twolives.kernels.quadrature.models.forces import Place, force_in_eighth, place, rise_in_eighth
from twolives.kernels.quadrature.quadratics import at_time, get_three, put_three
from twolives.kernels.records import LANES, LIFE_BLOCKS, Curve
from twolives.kernels.simd.elementary import carry_through, clip, exp, exp_near_zero
from twolives.kernels.simd.lanes import (
    Lanes,
    any_lane,
    get,
    item,
    lane,
    lane_numbers,
    load,
    maximum,
    minimum,
    put,
    shift_1,
    spread,
    store,
    total,
    where,
)

_MOST_THREATS, _MAX_TERMS = 500.0, 700
"""e^500 is still a number, and the terms reach 9 standard deviations beyond it. At the greatest bereavement that is
allowed, the limit binds at a force of 17 a year."""
_DEADLY = 30.0
"""A force that nobody survives. Bereavement adds nothing to it."""
_NEGLIGIBLE = 3e-8
"""Of all who are widowed: the part in one year that has more threats than the series has terms, and so dies at once.
Over 100 years that is a sixth of a mean's tolerance. Once fewer than that can be alive, bereavement is left out."""
_COARSER = 50.0
"""A variance's tolerance over a mean's."""
_ByQuarter: TypeAlias = Annotated[Floats, vectors(4 * MAX_INTERVALS)]


class Widowhood(Record):
    """One life's widowhood."""

    survives: Annotated[Floats, vectors(8 * MAX_SLOTS)]
    """The probability of outliving each eighth of an interval, without bereavement."""
    threats: Annotated[Floats, vectors(9 * MAX_SLOTS)]
    """λ at the eighths' ends."""
    spared: Annotated[Floats, vectors(9 * MAX_SLOTS)]
    """e^−λ."""
    dying: Annotated[Floats, vectors(4 * MAX_SLOTS)]
    """What `follow` finds for each quarter."""

    added: Annotated[Floats, vectors(12 * MAX_INTERVALS)]
    """What Simpson's three points add to U₀. This and the next three are for each quarter in the block at hand."""
    lasts: _ByQuarter
    """S."""
    series: _ByQuarter
    """λⁿ/n!."""
    widowed: _ByQuarter
    """The probability of being widowed at the quarter's end."""

    bereaved: ByBlock
    """The probability of the first death in each year."""
    at_most: ByBlock
    """At least that of being widowed at the year's start; and later, whether bereavement counts in that year."""
    ahead: ByBlock
    """λ at the year's start."""
    place: Place
    fades: ByInterval
    """e^−k over an eighth."""
    rises: Annotated[Floats, floats(8 * MAX_INTERVALS)]
    """Of c^f in each eighth."""
    power: ByInterval
    carried: Annotated[Floats, floats(_MAX_TERMS)]
    """Uₙ at the block's start."""
    terms: Annotated[Integers, integers(2, LIFE_BLOCKS)]
    """How many terms each block needs: for the densities, and for a second moment."""
    blocks: int
    """That the life can reach."""


class Law(NamedTuple):
    """What a widowed life's force depends on, besides its curve."""

    age: float
    factor: float
    shock: float
    bereavement: float
    fading: float
    first: int
    """The kind of death that leaves this life widowed; or −1 if it is widowed already."""
    fresh: float
    """In that case, how much of the bereavement is left."""


@kernel
def _fill_forces(own: Widowhood, densities: Densities, grid: Grid, curve: Curve, law: Law) -> None:
    """Fill in S, and the part of λ that comes from the rest of the same year."""
    carried = 1.0 if law.first < 0 else 0.0
    for block in range(own.blocks):
        threats, lasts, bereaved = spread(0.0), spread(1.0), spread(0.0)
        for interval in range(grid.intervals - 1, -1, -1):
            slot, width, fades = (
                block * grid.intervals + interval,
                0.125 * own.place.width[interval],
                own.fades[interval],
            )
            decay = law.fading * width
            size = law.bereavement * ((1.0 - fades) / decay if decay > 1e-6 else 1.0)
            put(own.threats, 9 * slot + 8, threats)
            for quarter in range(3, -1, -1):
                rises = item(own.rises, 8 * interval + 2 * quarter), item(own.rises, 8 * interval + 2 * quarter + 1)
                early = law.factor * force_in_eighth(curve, own.place, interval, block, 2 * quarter, rises[0])
                late = law.factor * force_in_eighth(curve, own.place, interval, block, 2 * quarter + 1, rises[1])
                for half in range(1, -1, -1):
                    force = late if half else early
                    survives = exp_near_zero(-force - law.shock * width)
                    faded = force - clip(late - early, force) * (decay / 12)  # less, if the force comes late
                    threats, lasts = fades * threats + where(force < _DEADLY, size * faded, 0.0), lasts * survives
                    put(own.survives, 8 * slot + 2 * quarter + half, survives)
                    put(own.threats, 9 * slot + 2 * quarter + half, threats)
            if law.first >= 0:
                bereaved += density(densities, slot, law.first)[0]
        at_most, carried = carry_through(lasts, bereaved, carried)
        put(own.at_most, block, at_most)
        put(own.bereaved, block, bereaved)
        put(own.ahead, block, threats)


@kernel
def prepare(own: Widowhood, densities: Densities, grid: Grid, curve: Curve, law: Law, blocks: int) -> None:
    """Fill in S and λ, and choose how many terms each block needs. The first deaths must be in `densities`."""
    own.blocks = blocks
    place(own.place, grid, curve, law.age)
    for interval in range(grid.intervals):
        own.fades[interval] = math.exp(-0.125 * law.fading * own.place.width[interval])
        step, level = rise_in_eighth(own.place, interval), 1.0 + own.place.risen[interval]
        for at in range(8 * interval, 8 * interval + 8):
            own.rises[at], level = level * step, level + level * step
    _fill_forces(own, densities, grid, curve, law)
    ever = 1.0 if law.first < 0 else 0.0
    for block in range(own.blocks):
        ever += total(get(own.bereaved, block))
    negligible, later, yearly = _NEGLIGIBLE * ever + 1e-14, 0.0, math.exp(-law.fading)
    store(own.ahead, own.blocks * LANES, 0.0)
    for year in range(own.blocks * LANES - 1, -1, -1):
        later += own.bereaved[year]
        own.at_most[year] = own.at_most[year] + later > negligible
        own.ahead[year] = own.at_most[year] * own.ahead[year] + yearly * own.ahead[year + 1]
    for block in range(own.blocks):
        counts, beyond, most = get(own.at_most, block), load(own.ahead, block * LANES + 1), spread(0.0)
        after, spared = spread(0.0), spread(1.0)
        for interval in range(grid.intervals - 1, -1, -1):
            for point in range(8, -1, -1):
                at = 9 * (block * grid.intervals + interval) + point
                threats = minimum(counts * get(own.threats, at) + beyond, _MOST_THREATS)
                put(own.threats, at, threats)
                spared, after = spared * exp_near_zero(after - threats), threats
                put(own.spared, at, spared)
                most, beyond = maximum(most, threats), beyond * (own.fades[interval] if point else 1.0)
        rest = get(own.bereaved, block) + where(
            lane_numbers() == 0.0, 1.0 if law.first < 0 and block == 0 else 0.0, 0.0
        )
        term, needed = rest * exp(-most), 1
        for use in range(1, -1, -1):
            while needed < _MAX_TERMS and any_lane(rest - term > negligible * (_COARSER if use else 1.0)):
                rest, term, needed = rest - term, term * most * (1 / needed), needed + 1
            own.terms[use, block] = max(own.terms[use, block - 1] if block else 1, needed)


@inline
def _through_quarter(own: Widowhood, at: int, power: float, state: Lanes) -> Lanes:
    """Return Uₙ at a quarter's end, given that at its start, and e^−nk over an eighth as `power`."""
    start, middle, end = get_three(own.added, at)
    return state * (get(own.lasts, at) * (power * power)) + ((start * power + middle) * power + end)


@kernel
def follow(
    own: Widowhood, densities: Densities, grid: Grid, first: int, fresh: float, f: ThreeBySlot, weighted: bool
) -> float:
    """Fill in the probability of the life's death in each quarter, and return that of outliving the last block widowed.

    `first` and `fresh` are as in a `Law`. If `weighted`, each probability is multiplied by f, the `value` of a shape,
    at the first death.
    """
    zero, first_threats = spread(0.0), own.threats[0]
    left = 1.0 if first < 0 else 0.0
    state = left * math.exp(-first_threats * fresh)
    for term in range(own.terms[int(weighted), own.blocks - 1]):
        own.carried[term], state = state, state * fresh
    for block in range(own.blocks):
        start, year_lasts = block * grid.intervals, spread(1.0)
        for interval in range(grid.intervals):
            slot, own.power[interval] = start + interval, 1.0
            dying = density(densities, slot, first) if first >= 0 else (zero, zero, zero)
            value = get_three(f, slot) if weighted else (zero + 1.0, zero, zero)
            value = (value[0], 12.0 * value[1], 20.0 * value[2])
            c = at_time(dying, 0.0) * at_time(value, 0.0) * (1 / 24)
            for quarter in range(4):
                at, point, s = 4 * interval + quarter, 9 * slot + 2 * quarter, 0.25 * quarter
                a, b = c, at_time(dying, s + 0.125) * at_time(value, s + 0.125) * (4 / 24)
                c = at_time(dying, s + 0.25) * at_time(value, s + 0.25) * (1 / 24)
                late = get(own.survives, 8 * slot + 2 * quarter + 1)
                lasts = late * get(own.survives, 8 * slot + 2 * quarter)
                end = where(late > math.exp(-_DEADLY), c * get(own.spared, point + 2), 0.0)
                put_three(
                    own.added, at, (a * get(own.spared, point) * lasts, b * get(own.spared, point + 1) * late, end)
                )
                put(own.dying, 4 * start + at, a + b + c)
                put(own.lasts, at, lasts)
                put(own.series, at, 1.0)
                put(own.widowed, at, 0.0)
                year_lasts *= lasts
        for term in range(own.terms[int(weighted), block]):
            states, kept = zero, 1.0
            for at in range(4 * grid.intervals):
                power = item(own.power, at // 4)
                states, kept = _through_quarter(own, at, power, states), kept * (power * power)
            states, own.carried[term] = carry_through(year_lasts * kept, states, own.carried[term])
            inverse = 1 / (term + 1)
            for interval in range(grid.intervals):
                power = item(own.power, interval)
                for quarter in range(4):
                    at, threats = 4 * interval + quarter, get(own.threats, 9 * (start + interval) + 2 * quarter + 2)
                    states, series = _through_quarter(own, at, power, states), get(own.series, at)
                    put(own.widowed, at, get(own.widowed, at) + states * series)
                    put(own.series, at, series * (threats * inverse))
                own.power[interval] = power * own.fades[interval] if power > 1e-30 else 0.0
        last = get(own.widowed, 4 * grid.intervals - 1)
        before, left = shift_1(last, left), lane(last, LANES - 1)
        for at in range(4 * grid.intervals):
            put(own.dying, 4 * start + at, get(own.dying, 4 * start + at) + (before - get(own.widowed, at)))
            before = get(own.widowed, at)
    return left


@inline
def quarters(own: Widowhood, slot: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return what `follow` found for the four quarters of a slot."""
    at = 4 * slot
    return get(own.dying, at), get(own.dying, at + 1), get(own.dying, at + 2), get(own.dying, at + 3)


@inline
def rates(own: Widowhood, slot: int, interval: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return three figures for a life that is widowed as an interval starts.

    They are the probability of outliving it without bereavement, the force that bereavement adds in its first quarter,
    and by how much λ would differ at the interval's end.
    """
    lasts, fades, threats = spread(1.0), own.fades[interval], get(own.threats, 9 * slot)
    for eighth in range(8):
        lasts *= get(own.survives, 8 * slot + eighth)
    added = maximum(threats - fades * fades * get(own.threats, 9 * slot + 2), 0.0)
    return lasts, added, abs(threats - get(own.threats, 9 * slot + 8))
