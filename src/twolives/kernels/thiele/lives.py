"""The force of mortality on a block's lives, in each step of one policy year.

A policy year spans two years of age, *before* and *after* a birthday, and all policy years span them alike. So a step's
force is a fixed mix of the two years' coefficients in CURVE. Its *tilt* is its first moment about the step's middle,
∫(u − ½)·force du for u from 0 to 1, which tells how late in the step the deaths fall.
"""

from twolives.kernels.compiling import Array, Record, inline, kernel, scratch, vectors, whole
from twolives.kernels.records import AGES, HORIZON, LANES
from twolives.kernels.simd.elementary import clip, expm1, log1p
from twolives.kernels.simd.lanes import (
    Lanes,
    add_product,
    any_lane,
    get,
    lane_numbers,
    load,
    maximum,
    minimum,
    put,
    shift_1,
    spread,
    transpose,
    where,
)

MOST_STEPS = 24
"""In a year: two policies on one couple have twelve monthly dates each."""
_SHORT = MOST_STEPS
"""Where the mix of the very first step is kept, which starts on the valuation date."""
SURE = 1e9
"""A force that kills surely, and still leaves digits in a difference of two."""
ON_BIRTHDAY = 1e-11
_BY_STEP, _BY_AGE, _ONE = vectors(MOST_STEPS + 1), vectors(HORIZON + 2 * LANES), vectors(1)

LIFE = scratch(
    force=vectors(MOST_STEPS * HORIZON),
    uniform=vectors(MOST_STEPS * HORIZON),  # its part from `q`, in the years that have one
    least=_BY_AGE,  # by policy year: at most the sum of its forces
    most=_BY_AGE,  # at least the force of any step
    tilts=_BY_AGE,  # at least the sum of the tilts' sizes
    tilt=_BY_STEP,  # only of the year at hand
    opens=_BY_STEP,  # the age at a step's start and end, less `first_age`
    closes=_BY_STEP,
    before=_BY_STEP,  # these four multiply `level` and `rising` of the two years of age
    after=_BY_STEP,
    rising_before=_BY_STEP,
    rising_after=_BY_STEP,
    jump=_BY_STEP,  # the tilt that a jump of 1 on the birthday gives
    level=_BY_AGE,  # these four are CURVE's from `first_age` on, times `factor`
    rising=_BY_AGE,
    q=_BY_AGE,
    q_power=_BY_AGE,
    factor=_ONE,
    power=_ONE,  # in the table's last year, survival is (1 − f) to this power
    log_c=_ONE,
    c=_ONE,
    beyond=_ONE,  # the age now, less `first_age`
    last_year=_ONE,  # whoever outlives it dies at its end
    curve=("i8", LANES),
    first_age=("i8", LANES),  # it may be −1, of which no step has any part
    ages=("i8", LANES),  # how many years of age matter
    uniform_from="i8",  # no lane has a q before this year of age, counted from `first_age`
    by_law="?",
)


@inline
def from_age(column: Array, age: int) -> Lanes:
    """Eight ages of an array by age. From the last ones on, which no table reaches, all are alike."""
    return load(column, min(age, AGES - LANES)) if age >= 0 else shift_1(load(column, 0), 0.0)


@kernel
def gather_life(life: Record, curves: Array, years: int) -> None:
    """Copy each lane's years of age from its curve, once its `curve`, `factor`, `first_age` and `ages` are set."""
    life.uniform_from, life.by_law = years + 1, False
    for lane in range(LANES):
        curve = curves[life.curve[lane]]
        life.power[lane], life.log_c[lane] = life.factor[lane] * curve.q_power[max(curve.end - 1, 0)], curve.log_c
        life.by_law = life.by_law or curve.log_c != 0
        if curve.first_uniform - life.first_age[lane] < life.ages[lane]:
            life.uniform_from = min(life.uniform_from, curve.first_uniform - life.first_age[lane])
    put(life.c, 0, 1.0 + expm1(get(life.log_c, 0)))
    for year in range(0, years + 1, LANES):
        uniform = year + LANES >= life.uniform_from
        for lane in range(LANES):
            curve = curves[life.curve[lane]]
            age = life.first_age[lane] + year
            used = lane_numbers() < life.ages[lane] - year
            factor = where(used, life.factor[lane], 0.0)
            put(life.level, year + lane, factor * minimum(from_age(curve.level, age), SURE))
            if life.by_law:
                put(life.rising, year + lane, factor * from_age(curve.rising, age))
            if uniform:
                put(life.q, year + lane, where(used, from_age(curve.q, age), 0.0))
                put(life.q_power, year + lane, factor * from_age(curve.q_power, age))
        transpose(life.level, year)
        if life.by_law:
            transpose(life.rising, year)
        if uniform:
            transpose(life.q, year)
            transpose(life.q_power, year)


@inline
def scale_year(life: Record, year: int, factor: Lanes) -> None:
    put(life.level, year, factor * get(life.level, year))
    put(life.rising, year, factor * get(life.rising, year))
    put(life.q_power, year, factor * get(life.q_power, year))


@inline
def mix_of(year: int, step: int) -> int:
    return step if year or step else _SHORT


@kernel
def _set_mixes(life: Record, edges: Array, steps: int) -> Lanes:
    """For steps with these `edges`, in months from the valuation date. Returns the greatest `jump`."""
    log_c, yearly, jumps, start, risen = get(life.log_c, 0), get(life.c, 0) - 1.0, spread(0.0), spread(0.0), spread(0.0)
    for i in range(steps + 3):  # each edge, and then the two of the short step
        months = spread(0.0) if i == steps + 1 else get(edges, i if i <= steps else 1)
        end = maximum(get(life.beyond, 0) + months * (1 / 12), 0.0)
        end = where(abs(end - 1.0) < ON_BIRTHDAY, 1.0, end)
        rises = expm1(log_c * where(end >= 1.0, end - 1.0, end)) if life.by_law else spread(0.0)
        if i != 0 and i != steps + 1:
            mix = i - 1 if i <= steps else _SHORT
            before, after = minimum(end, 1.0) - minimum(start, 1.0), maximum(end, 1.0) - maximum(start, 1.0)
            put(life.opens, mix, start)
            put(life.closes, mix, end)
            put(life.before, mix, before)
            put(life.after, mix, after)
            put(life.jump, mix, 0.5 * before * after / maximum(before + after, 1e-30))
            put(life.rising_before, mix, where(end >= 1.0, yearly, rises) - where(start >= 1.0, yearly, risen))
            put(life.rising_after, mix, where(end >= 1.0, rises, 0.0) - where(start >= 1.0, risen, 0.0))
            jumps = maximum(jumps, get(life.jump, mix))
        start, risen = end, rises
    return jumps


@inline
def _rising(life: Record, year: int) -> tuple[Lanes, Lanes]:
    return (get(life.rising, year), get(life.rising, year + 1)) if life.by_law else (spread(0.0), spread(0.0))


@inline
def _jump(life: Record, year: int, rising_before: Lanes, rising_after: Lanes) -> Lanes:
    """Of the force, on the birthday."""
    risen = add_product(rising_after, -rising_before, get(life.c, 0))
    return add_product(get(life.level, year + 1) - get(life.level, year), get(life.log_c, 0), risen)


@inline
def _gompertz(life: Record, before: Lanes, after: Lanes, mix: int) -> Lanes:
    """The term B·c^age of a step's force."""
    return add_product(before * get(life.rising_before, mix), after, get(life.rising_after, mix))


@inline
def _with_level(force: Lanes, life: Record, before: Lanes, after: Lanes, mix: int) -> Lanes:
    return add_product(add_product(force, before, get(life.before, mix)), after, get(life.after, mix))


@inline
def _is_uniform(life: Record, year: int) -> bool:
    return year + 1 >= life.uniform_from and any_lane(get(life.q, year) + get(life.q, year + 1) > 0.0)


@kernel
def _uniform_force(life: Record, year: int, age: Lanes) -> Lanes:
    """Where deaths are uniform, survival over a fraction f of a year of age is (1 − q·f)^r. This is the force from the
    start of the first year of age, less that of the whole year once `age` is past it."""
    since = log1p(where(age >= 1.0, get(life.q, year + 1) * (1.0 - age), -get(life.q, year) * age))
    return -since * where(age >= 1.0, get(life.q_power, year + 1), get(life.q_power, year))


@inline
def _uniform_jump(life: Record, year: int) -> Lanes:
    q, after = get(life.q, year), get(life.q_power, year + 1) * get(life.q, year + 1)
    return where(q < 1.0, after - get(life.q_power, year) * q / (1.0 - q), 0.0)


@kernel
def _add_uniform(life: Record, year: int, steps: int, jumps: Lanes) -> None:
    q, next_q, most = get(life.q, year), get(life.q, year + 1), spread(0.0)
    whole_year = get(life.q_power, year) * where(q < 1.0, -log1p(-q), SURE)
    earlier = _uniform_force(life, year, get(life.opens, mix_of(year, 0)))
    for step in range(steps):
        mix, at = mix_of(year, step), year * steps + step
        later = _uniform_force(life, year, get(life.closes, mix))
        added = later - earlier + where((get(life.opens, mix) < 1.0) & (get(life.closes, mix) >= 1.0), whole_year, 0.0)
        put(life.uniform, at, added)
        put(life.force, at, get(life.force, at) + added)
        earlier, most = later, maximum(most, added)
    tilts = abs(_uniform_jump(life, year)) * jumps + most * maximum(q, next_q) / maximum(
        12.0 - 12.0 * maximum(q, next_q), 1.0
    )
    put(
        life.least,
        year,
        get(life.least, year) + minimum(q * get(life.q_power, year), next_q * get(life.q_power, year + 1)),
    )
    put(life.most, year, get(life.most, year) + most)
    put(life.tilts, year, get(life.tilts, year) + tilts)


@kernel
def fill_forces(life: Record, edges: Array, years: int, steps: int) -> None:
    """Once the life is gathered. `edges` are those of the first year's steps, were the first not short."""
    jumps, log_c, c = _set_mixes(life, edges, steps), get(life.log_c, 0), get(life.c, 0)
    lowest, highest, slope = log_c * minimum(c, 1.0), log_c * maximum(c, 1.0), abs(log_c) * (1 / 12)
    for year in range(years):
        before = get(life.level, year)
        after = get(life.level, year + 1)
        (rising_before, rising_after) = _rising(life, year)
        for first in range(0, steps, 12):  # the compiler unrolls a loop whose length it knows
            at = year * steps + first
            if life.by_law:
                for month in range(12):
                    force = _gompertz(life, rising_before, rising_after, first + month)
                    put(life.force, at + month, _with_level(force, life, before, after, first + month))
            else:
                for month in range(12):
                    put(life.force, at + month, _with_level(spread(0.0), life, before, after, first + month))
        if year == 0:
            force = _gompertz(life, rising_before, rising_after, whole(_SHORT))
            put(life.force, 0, _with_level(force, life, before, after, whole(_SHORT)))
        most = maximum(add_product(before, rising_before, highest), add_product(after, rising_after, highest))
        least = minimum(add_product(before, rising_before, lowest), add_product(after, rising_after, lowest))
        most *= 1 / 12
        put(life.least, year, least)
        put(life.most, year, most)
        put(life.tilts, year, add_product(most * slope, abs(_jump(life, year, rising_before, rising_after)), jumps))
    for year in range(max(life.uniform_from - 1, 0), years):
        if _is_uniform(life, year):
            _add_uniform(life, year, steps, jumps)


@kernel
def fill_tilts(life: Record, year: int, steps: int) -> None:
    """Where deaths are uniform, the force rises as fast as it is high, so that its tilt is force²/12r. In the step in
    which a table ends, deaths fall on average 1/(r + 1) of the way to that end."""
    rising_before, rising_after = _rising(life, year)
    jump = _jump(life, year, rising_before, rising_after)
    slope = get(life.log_c, 0) * (1 / 12)
    uniform = _is_uniform(life, year)
    q, more_jump, latest = get(life.q, year), _uniform_jump(life, year), 1.0 / (get(life.power, 0) + 1.0)
    for step in range(steps):
        mix = mix_of(year, step)
        before, after = get(life.before, mix), get(life.after, mix)
        tilt = add_product(
            _gompertz(life, rising_before, rising_after, mix) * slope * (before + after), jump, get(life.jump, mix)
        )
        if uniform:
            force, added = get(life.force, year * steps + step), get(life.uniform, year * steps + step)
            r = maximum(
                where(before > 0.0, get(life.q_power, year), 0.0), where(after > 0.0, get(life.q_power, year + 1), 0.0)
            )
            more = tilt + added * minimum(added / maximum(12.0 * r, 1e-30), latest) + more_jump * get(life.jump, mix)
            ends = (q == 1.0) & (get(life.closes, mix) >= 1.0) & (before > 0.0)
            more = where(ends, force * latest * before / (before + after), clip(more, 0.5 * force))
            tilt = where(q + get(life.q, year + 1) > 0.0, more, tilt)
        put(life.tilt, step, tilt)
