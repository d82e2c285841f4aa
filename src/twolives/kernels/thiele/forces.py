"""The force of mortality on eight lives, summed over each step of one policy year.

A policy year spans two years of age, *before* and *after* a birthday, and all policy years span them alike. Over a
fraction f of a year of age, a curve's force adds up to

    level·f + rising·(c^f − 1) − q_power·ln(1 − q·f),

so the first two terms of a step's force are a fixed *mix* of the first year's coefficients and of their jumps on the
birthday. A step's *tilt* is the force's first moment about its middle, ∫(u − ½)·force du for u from 0 to 1. It tells
how late in the step deaths fall.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeAlias

from twolives.arrays import Floats, Integers
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import LANES, Record, Vector, integers, vectors
from twolives.kernels.records import AGES, LIFE_YEARS, ByAge, Curve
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
    read,
    shift_1,
    spread,
    times,
    transpose,
    where,
    write,
)

MOST_STEPS = 24
"""The steps in a year of two policies on one couple, which have twelve monthly dates each."""
_FIRST = MOST_STEPS
"""Where the mix of the very first step is kept, which is short because it starts on the valuation date."""
SURE = 1e9
"""A force that kills surely, and still leaves digits in a difference of two."""
ON_BIRTHDAY = 1e-11
"""A date this close to a birthday, in years, is on it."""
_ROUNDING = 1e-12
"""A jump that is so small a part of its coefficient is only rounding."""
ByStep: TypeAlias = Annotated[Floats, vectors(MOST_STEPS + 1)]
ByYear: TypeAlias = Annotated[Floats, vectors(LIFE_YEARS + LANES)]
ByLane: TypeAlias = Annotated[Integers, integers(LANES)]


class Life(Record):
    """One life of each of eight policies. Years of age are counted from `first_age`."""

    curve: ByLane
    first_age: ByLane
    """The age last birthday at the start of a whole first step. It may be −1, of which no step has any part."""
    ages: ByLane
    """How many years of age matter. Later ones have no force."""
    beyond: Vector
    """The age today, less `first_age`."""
    factor: Vector
    """What multiplies the curve's force."""

    log_c: Vector
    c: Vector
    last_power: Vector
    """In the table's last year, survival is (1 − f) to this power."""
    level: ByYear
    """This and the next three are the curve's coefficients by year of age, with the factor."""
    rising: ByYear
    q: ByYear
    q_power: ByYear

    opens: ByStep
    """The age at each step's start, less `first_age`."""
    closes: ByStep
    length: ByStep
    """This and the next three are the mix. The step's length in years multiplies `level`."""
    risen: ByStep
    """By how much c^f rises in the step, which multiplies `rising`."""
    after: ByStep
    """This and the next are the same for the part of the step after the birthday. They multiply the jumps."""
    risen_after: ByStep
    jump: ByStep
    """The tilt that a jump of 1 in the force on the birthday gives."""
    greatest_jump: Vector

    force: ByStep
    """This and the next four are for the policy year at hand."""
    uniform: ByStep
    """The part of the force that comes from `q`."""
    tilt: ByStep
    most: Vector
    """At least the force of any step."""
    tilts: Vector
    """At least the sum of the tilts' sizes."""

    uniform_from: int
    """No lane has a q before this year of age."""
    by_law: bool
    """Whether any lane has Gompertz's term."""


class Coefficients(NamedTuple):
    """A life's `level` and `rising` as a policy year starts, and by how much the birthday changes their terms."""

    level: Lanes
    rising: Lanes
    level_jump: Lanes
    rising_jump: Lanes
    jumps: bool
    """Whether any lane has a jump."""


@inline
def _from_age(column: ByAge, age: int) -> Lanes:
    """Return eight ages of an array by age. From the last ones on, which no table reaches, all are alike."""
    return load(column, min(age, AGES - LANES)) if age >= 0 else shift_1(load(column, 0), 0.0)


@kernel
def gather_life(life: Life, curves: Sequence[Curve], years: int) -> None:
    """Copy each lane's years of age from its curve, once the life's first five fields are set."""
    life.uniform_from = years + 1
    life.by_law = False
    for lane in range(LANES):
        curve = curves[life.curve[lane]]
        life.last_power[lane] = life.factor[lane] * curve.q_power[max(curve.end - 1, 0)]
        life.log_c[lane] = curve.log_c
        life.by_law = life.by_law or curve.log_c != 0
        if curve.first_uniform - life.first_age[lane] < life.ages[lane]:
            life.uniform_from = min(life.uniform_from, curve.first_uniform - life.first_age[lane])
    write(life.c, 1.0 + expm1(read(life.log_c)))
    for year in range(0, years + 1, LANES):
        uniform = year + LANES >= life.uniform_from
        for lane in range(LANES):
            curve = curves[life.curve[lane]]
            age = life.first_age[lane] + year
            used = lane_numbers() < life.ages[lane] - year
            factor = where(used, life.factor[lane], 0.0)
            put(life.level, year + lane, factor * minimum(_from_age(curve.level, age), SURE))
            if life.by_law:
                put(life.rising, year + lane, factor * _from_age(curve.rising, age))
            if uniform:
                put(life.q, year + lane, where(used, _from_age(curve.q, age), 0.0))
                put(life.q_power, year + lane, factor * _from_age(curve.q_power, age))
        transpose(life.level, year)
        if life.by_law:
            transpose(life.rising, year)
        if uniform:
            transpose(life.q, year)
            transpose(life.q_power, year)


@inline
def scale_year(life: Life, year: int, factor: Lanes) -> None:
    """Multiply the force in one year of age."""
    put(life.level, year, factor * get(life.level, year))
    put(life.rising, year, factor * get(life.rising, year))
    put(life.q_power, year, factor * get(life.q_power, year))


@inline
def mix_of(year: int, step: int) -> int:
    """Return where the mix for a step of a policy year is kept."""
    return step if year > 0 or step > 0 else _FIRST


@kernel
def set_mixes(life: Life, edges: ByStep, steps: int) -> None:
    """Fill in the mixes of steps that have these `edges` in the first year, in months from the valuation date."""
    whole_rise = read(life.c) - 1.0
    start = risen = greatest_jump = spread(0.0)
    for edge in range(steps + 3):  # the year's edges, and then the two of the short step
        months = spread(0.0) if edge == steps + 1 else get(edges, edge if edge <= steps else 1)
        end = maximum(add_product(read(life.beyond), months, 1 / 12), 0.0)
        end = where(abs(end - 1.0) < ON_BIRTHDAY, 1.0, end)
        rises = expm1(read(life.log_c) * where(end >= 1.0, end - 1.0, end)) if life.by_law else spread(0.0)
        if edge != 0 and edge != steps + 1:
            mix = edge - 1 if edge <= steps else _FIRST
            before = minimum(end, 1.0) - minimum(start, 1.0)
            after = maximum(end, 1.0) - maximum(start, 1.0)
            put(life.opens, mix, start)
            put(life.closes, mix, end)
            put(life.length, mix, before + after)
            put(life.after, mix, after)
            put(life.jump, mix, 0.5 * before * after / maximum(before + after, 1e-30))
            risen_before = where(end >= 1.0, whole_rise, rises) - where(start >= 1.0, whole_rise, risen)
            risen_after = where(end >= 1.0, rises, 0.0) - where(start >= 1.0, risen, 0.0)
            put(life.risen, mix, add_product(risen_before, read(life.c), risen_after))
            put(life.risen_after, mix, risen_after)
            greatest_jump = maximum(greatest_jump, get(life.jump, mix))
        start = end
        risen = rises
    write(life.greatest_jump, greatest_jump)


@inline
def _rising(life: Life, year: int) -> Lanes:
    """Return the coefficient of Gompertz's term in a year of age."""
    return get(life.rising, year) if life.by_law else spread(0.0)


@inline
def coefficients_of(life: Life, year: int) -> Coefficients:
    """Return the coefficients of the force's first two terms in a policy year."""
    level, rising = get(life.level, year), _rising(life, year)
    level_jump = get(life.level, year + 1) - level
    rising_jump = add_product(_rising(life, year + 1), -rising, read(life.c))
    rising_jump = where(abs(rising_jump) > _ROUNDING * abs(rising), rising_jump, 0.0)
    return Coefficients(level, rising, level_jump, rising_jump, any_lane((level_jump != 0.0) | (rising_jump != 0.0)))


@inline
def mixed_force(life: Life, coefficients: Coefficients, mix: int) -> Lanes:
    """Return the first two terms of a step's force. A term that is left out would add exactly 0."""
    force = times(coefficients.level, get(life.length, mix))
    if life.by_law:
        force = add_product(force, coefficients.rising, get(life.risen, mix))
    if coefficients.jumps:
        force = add_product(force, coefficients.level_jump, get(life.after, mix))
        if life.by_law:
            force = add_product(force, coefficients.rising_jump, get(life.risen_after, mix))
    return force


@inline
def _jump(life: Life, coefficients: Coefficients) -> Lanes:
    """Return by how much the force's first two terms jump on the birthday."""
    return add_product(coefficients.level_jump, read(life.log_c), coefficients.rising_jump)


@inline
def is_uniform(life: Life, year: int) -> bool:
    """Tell whether any lane has uniform deaths in a policy year."""
    return year + 1 >= life.uniform_from and any_lane(get(life.q, year) + get(life.q, year + 1) > 0.0)


@kernel
def _uniform_force(life: Life, year: int, age: Lanes) -> Lanes:
    """Return the force's last term from the birthday last before `age`, which is counted as `opens` is."""
    since = log1p(where(age >= 1.0, get(life.q, year + 1) * (1.0 - age), -get(life.q, year) * age))
    return -since * where(age >= 1.0, get(life.q_power, year + 1), get(life.q_power, year))


@inline
def _uniform_jump(life: Life, year: int) -> Lanes:
    """Return by how much the force's last term jumps on the birthday."""
    q = get(life.q, year)
    return where(
        q < 1.0, get(life.q_power, year + 1) * get(life.q, year + 1) - get(life.q_power, year) * q / (1.0 - q), 0.0
    )


@kernel
def _add_uniform(life: Life, year: int, steps: int) -> None:
    """Add the last term to a policy year's forces, and to their limits."""
    q = get(life.q, year)
    whole_year = get(life.q_power, year) * where(q < 1.0, -log1p(-q), SURE)
    earlier = _uniform_force(life, year, get(life.opens, mix_of(year, 0)))
    most = spread(0.0)
    for step in range(steps):
        mix = mix_of(year, step)
        later = _uniform_force(life, year, get(life.closes, mix))
        on_birthday = (get(life.opens, mix) < 1.0) & (get(life.closes, mix) >= 1.0)
        added = later - earlier + where(on_birthday, whole_year, 0.0)
        put(life.uniform, step, added)
        put(life.force, step, get(life.force, step) + added)
        most = maximum(most, added)
        earlier = later
    greater_q = maximum(q, get(life.q, year + 1))
    within_years = most * greater_q / maximum(12.0 - 12.0 * greater_q, 1.0)
    write(life.most, read(life.most) + most)
    write(life.tilts, read(life.tilts) + (abs(_uniform_jump(life, year)) * read(life.greatest_jump) + within_years))


@inline
def fill_limits(life: Life, year: int) -> None:
    """Fill in `most` and `tilts` for the first two terms of a policy year's forces."""
    steepest = read(life.log_c) * maximum(read(life.c), 1.0)
    before = add_product(get(life.level, year), _rising(life, year), steepest)
    after = add_product(get(life.level, year + 1), _rising(life, year + 1), steepest)
    most = maximum(before, after) * (1 / 12)
    write(life.most, most)
    within_years = most * abs(read(life.log_c)) * (1 / 12)
    write(
        life.tilts, add_product(within_years, abs(_jump(life, coefficients_of(life, year))), read(life.greatest_jump))
    )


@kernel
def fill_forces(life: Life, year: int, steps: int) -> None:
    """Fill in the force of each step of a policy year, once its limits are there."""
    coefficients = coefficients_of(life, year)
    for step in range(steps):
        put(life.force, step, mixed_force(life, coefficients, mix_of(year, step)))
    if is_uniform(life, year):
        _add_uniform(life, year, steps)


@kernel
def fill_tilts(life: Life, year: int, steps: int) -> None:
    """Fill in the tilt of each step of the policy year whose forces are filled in.

    Where survival is (1 − q·f)^r, the force rises as fast as it is high, so its tilt is force²/12r. In the step in
    which a table ends, deaths fall on average 1/(r + 1) of the way to that end.
    """
    slope = read(life.log_c) * (1 / 12)
    coefficients = coefficients_of(life, year)
    jump = _jump(life, coefficients)
    uniform = is_uniform(life, year)
    q = get(life.q, year)
    uniform_jump = _uniform_jump(life, year)
    latest = 1.0 / (read(life.last_power) + 1.0)
    for step in range(steps):
        mix = mix_of(year, step)
        after = get(life.after, mix)
        before = get(life.length, mix) - after
        gompertz = add_product(
            coefficients.rising * get(life.risen, mix), coefficients.rising_jump, get(life.risen_after, mix)
        )
        tilt = add_product(gompertz * slope * (before + after), jump, get(life.jump, mix))
        if uniform:
            force = get(life.force, step)
            added = get(life.uniform, step)
            power_before = where(before > 0.0, get(life.q_power, year), 0.0)
            power = maximum(power_before, where(after > 0.0, get(life.q_power, year + 1), 0.0))
            with_uniform = tilt + added * minimum(added / maximum(12.0 * power, 1e-30), latest)
            with_uniform = clip(with_uniform + uniform_jump * get(life.jump, mix), 0.5 * force)
            table_ends = (q == 1.0) & (get(life.closes, mix) >= 1.0) & (before > 0.0)
            with_uniform = where(table_ends, force * latest * before / (before + after), with_uniform)
            tilt = where(q + get(life.q, year + 1) > 0.0, with_uniform, tilt)
        put(life.tilt, step, tilt)
