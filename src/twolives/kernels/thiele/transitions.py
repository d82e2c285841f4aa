"""The chances of moving between the four states in each step: the factors of Norberg's product integral.

With a and b the forces on x and y summed over a step, and w that on y once widowed, both stay alive with chance
e^−(a + b), and a widow with chance e^−w. Those are exact. If the forces keep their proportions through the step, x dies
and y lives on with chance a·e^−w·E(a + b − w), where E(z) = (1 − e^−z)/z. The first term of Magnus's series mends that
for the forces' tilts, a′, b′ and w′: it takes (b − w)·a′ − a·(b′ − w′) off the a.
"""

from twolives.kernels.compiling import Array, Record, inline, kernel
from twolives.kernels.records import LANES
from twolives.kernels.simd.elementary import exp, expm1, log1p
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, maximum, minimum, put, spread, where
from twolives.kernels.thiele.lives import mix_of
from twolives.kernels.thiele.shapes import ASSUMED, COUPLE, ORDERED, SURVIVORS

X, Y, WIDOWER, WIDOW, LEAVING = range(5)
"""The lives. The widowed are laid out only if they change tables. The last is x's force of leaving an assumed
partner."""


@inline
def _mildly_dying(z: Lanes) -> Lanes:
    """1 − e^−z, to within z⁵/120."""
    return z * add_product(spread(1.0), z, add_product(spread(-1 / 2), z, add_product(spread(1 / 6), z, -1 / 24)))


@inline
def _mild_exposure(leaves: Lanes, dies: Lanes, gap: Lanes) -> Lanes:
    """e^−w·E(s − w) to within gap⁴/120, from 1 − e^−s, 1 − e^−w and the gap s − w."""
    return (2.0 - leaves - dies) * (0.5 - (1 / 24) * (gap * gap))


@kernel
def _dying(z: Lanes) -> Lanes:
    return -expm1(-z)


@inline
def _exposure(z: Lanes) -> Lanes:
    z = maximum(z, 1e-30)
    return _dying(z) / z


@kernel
def fill_mild_steps(chances: Record, shape: int, married_steps: int, steps: int) -> None:
    """By polynomials, which do for all but the highest forces, and without the tilts."""
    lives = chances.lives
    moved = WIDOWER * chances.moves
    x_factor = get(chances.widowed, X)
    y_factor = get(chances.widowed, Y)
    x, y, widower, widow = lives[X].force, lives[Y].force, lives[moved + X].force, lives[moved + Y].force
    leaving = lives[LEAVING if shape & ASSUMED else X].force
    for step in range(married_steps, steps):
        put(chances.y_dies, step, _mildly_dying(y_factor * get(widow, step)))
        put(chances.x_dies, step, _mildly_dying(x_factor * get(widower, step)))
    for step in range(married_steps):
        a, b, on_x, on_y = get(leaving, step), get(y, step), x_factor * get(widower, step), y_factor * get(widow, step)
        force = get(x, step) + b
        leaves, x_dies, y_dies = _mildly_dying(force), _mildly_dying(on_x), _mildly_dying(on_y)
        put(chances.leaves, step, leaves)
        put(chances.to_y, step, a * _mild_exposure(leaves, y_dies, force - on_y))
        put(chances.to_x, step, b * _mild_exposure(leaves, x_dies, force - on_x))
        put(chances.y_dies, step, y_dies)
        put(chances.x_dies, step, x_dies)


@kernel
def _widowing(
    dying: Record, chances: Record, at: int, step: int, widowed: Lanes, widowed_tilt: Lanes, role: int
) -> tuple[Lanes, Lanes]:
    """For forces of any size: the chance that the life in this `role` dies first, and the other lives to the step's
    end.

    Also its *doubt*. The series' next term is at most a sixth of the first times the forces, and twice the tilts'
    product.
    """
    lives, own, own_tilt = chances.lives, get(dying.force, at), get(dying.tilt, step)
    force = get(lives[X].force, at) + get(lives[Y].force, at)
    other_tilt = get(lives[1 - role].tilt, step) - widowed_tilt
    term = (force - widowed) * own_tilt - own * (get(lives[role].tilt, step) + other_tilt)
    exposure = where(widowed < 700.0, exp(-minimum(force, widowed)) * _exposure(abs(force - widowed)), 0.0)
    doubt = abs(term) * minimum(force + widowed, 1.0) * (1 / 6) + 2.0 * abs(own_tilt * other_tilt)
    return minimum(maximum(exposure * (own - term), 0.0), 1.0), minimum(exposure * doubt, 1.0)


@inline
def _replace(array: Array, at: int, chosen: Lanes, values: Lanes) -> None:
    put(array, at, where(chosen > 0.0, values, get(array, at)))


@kernel
def fill_rough_year(chances: Record, shape: int, year: int, steps: int, rough: Lanes) -> Lanes:
    """Work out again the lanes in which `rough` is above 0. Returns the chance that may be in the wrong state."""
    lives, moved, both, doubt = chances.lives, WIDOWER * chances.moves, spread(1.0), spread(0.0)
    for step in range(steps):
        at = year * steps + step
        for role in range(2):
            dies = _dying(get(chances.widowed, role) * get(lives[moved + role].force, at))
            _replace(chances.y_dies if role else chances.x_dies, at, rough, dies)
        if year >= chances.married_years:
            continue
        leaves = _dying(get(lives[X].force, at) + get(lives[Y].force, at))
        _replace(chances.leaves, at, rough, leaves)
        for role in range(2):
            factor, left = get(chances.widowed, 1 - role), lives[moved + 1 - role]
            dying, widowed = lives[LEAVING if shape & ASSUMED and role == X else role], factor * get(left.force, at)
            chance, error = _widowing(dying, chances, at, step, widowed, factor * get(left.tilt, step), role)
            _replace(chances.to_x if role else chances.to_y, at, rough, chance)
            doubt += both * error
        both *= 1.0 - leaves
    return doubt


@kernel
def fill_leaving(chances: Record, shape: int, steps: int) -> None:
    """Only the chance of the first death, to within 1e-9 of itself."""
    for step in range(steps):
        z = get(chances.lives[X].force, step)
        if shape & COUPLE:
            z += get(chances.lives[Y].force, step)
        leaves = z + z * z * (-1 / 2 + z * (1 / 6 + z * (-1 / 24 + z * (1 / 120 + z * (-1 / 720)))))
        if any_lane(z > 0.125):
            leaves = where(z > 0.125, _dying(z), leaves)
        put(chances.leaves, step, leaves)


@kernel
def assume_partner(chances: Record, steps: int) -> None:
    """x stays in the first state for life, and leaves a partner only if that one is still alive."""
    force = spread(0.0)
    for at in range(steps):
        if any_lane(force > 0.0):
            put(chances.to_y, at, exp(-force) * get(chances.to_y, at))
        put(chances.to_x, at, 0.0)
        put(chances.leaves, at, get(chances.x_dies, at))
        force += get(chances.lives[Y].force, at)


@kernel
def add_order(chances: Record, year: int, steps: int) -> Lanes:
    """Fill in who is first where both die in one step, and return its doubt. The first would widow one who can't
    die."""
    zero, both, doubt = spread(0.0), spread(1.0), spread(0.0)
    for step in range(steps):
        at, lead = year * steps + step, zero
        for role in range(2):
            first, error = _widowing(chances.lives[role], chances, at, step, zero, zero, role)
            lead, doubt = first - lead, doubt + 0.5 * both * error
        leaves = get(chances.leaves, at)
        put(chances.y_then_x, at, minimum(maximum(0.5 * (leaves + lead), 0.0), leaves) - get(chances.to_x, at))
        both *= 1.0 - leaves
    return doubt


@kernel
def add_shock(chances: Record, shape: int, shock: float, year: int, steps: int) -> None:
    """It kills all who still live. If it finds both, it takes each order with even odds."""
    for step in range(steps):
        at, mix = year * steps + step, mix_of(year, step)
        struck = _dying(shock * (get(chances.lives[X].before, mix) + get(chances.lives[X].after, mix)))
        leaves, to_y, to_x, spared = get(chances.leaves, at), get(chances.to_y, at), get(chances.to_x, at), 1.0 - struck
        put(chances.leaves, at, struck + spared * leaves)
        if shape & SURVIVORS:
            put(chances.y_dies, at, struck + spared * get(chances.y_dies, at))
            put(chances.x_dies, at, struck + spared * get(chances.x_dies, at))
            put(chances.to_y, at, spared * to_y)
            put(chances.to_x, at, spared * to_x)
        if shape & ORDERED:  # y's lead in dying first arises, on average, this far into the step
            p = minimum(maximum(leaves, 1e-4), 1.0 - 1e-15)
            when, lead = 1.0 - 1.0 / p - 1.0 / log1p(-p), 2.0 * (to_x + get(chances.y_then_x, at)) - leaves
            put(chances.y_then_x, at, 0.5 * (struck + spared * leaves + (1.0 - when * struck) * lead) - spared * to_x)


@kernel
def end_lives(chances: Record, shape: int, years: int, steps: int) -> None:
    """Whoever outlives their horizon dies as its last step ends. So does one of a couple, with odds as their forces."""
    x, y = chances.lives[X], chances.lives[Y]
    first = years
    for lane in range(LANES):
        first = min(first, int(chances.marriage[lane]))
    for year in range(max(first - 1, 0), years):
        x_left = get(x.last_year, 0) - year
        y_left = get(y.last_year, 0) - year
        left = get(chances.marriage, 0) - (year + 1)
        if any_lane(x_left * y_left * left == 0.0):
            at, x_ends, y_ends = (year + 1) * steps - 1, x_left == 0.0, y_left == 0.0
            leaves, to_y, to_x = get(chances.leaves, at), get(chances.to_y, at), get(chances.to_x, at)
            x_part = get(x.most, year) / (get(x.most, year) + get(y.most, year) + 1e-300)
            stay = where(left == 0.0, (1.0 - leaves) * (shape & ASSUMED == 0), 0.0)
            x_part = where(x_ends, 1.0, where(y_ends, 0.0, x_part))
            put(chances.leaves, at, where(left == 0.0, 1.0, leaves))
            put(chances.to_y, at, where(y_ends, 0.0, to_y + stay * x_part))
            put(chances.to_x, at, where(x_ends, 0.0, to_x + stay * (1.0 - x_part)))
            put(chances.y_then_x, at, get(chances.y_then_x, at) + where(x_ends, to_x, 0.0))
            put(chances.x_dies, at, where(x_ends, 1.0, get(chances.x_dies, at)))
            put(chances.y_dies, at, where(y_ends, 1.0, get(chances.y_dies, at)))
