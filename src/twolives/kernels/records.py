"""The records in which the assumptions reach the kernels, and the constants that all kernels share."""

from typing import Annotated, TypeAlias

from twolives.arrays import Floats, Integers
from twolives.kernels.declaring import LANES as LANES
from twolives.kernels.declaring import Record, floats

AGES = 144
"""The length of a curve's arrays: every age, and room for one load of `LANES` past the end."""
LIFE_BLOCKS = 17
LIFE_YEARS = LIFE_BLOCKS * LANES
"""More projection years than anyone lives."""
YEARS = 272
"""The projection years that a payment can fall in: the longest life, and then the longest guarantee."""
SPAN = YEARS + 2 * LANES
"""The length of an array by projection year."""
MONTHS = 12 * (YEARS + 2)
"""The length of an array by month from the valuation date."""
ENDED = 1e30
"""The force of mortality past a table's end. It is finite, so that a step of length 0 has none."""

MEAN_TOLERANCE, VARIANCE_TOLERANCE, FLOOR = 2e-5, 1e-4, 1e-8
"""The accuracy that docs/method.md promises: relative to the mean, to a Markov model's variance, and to the amount or
its square."""
LOOSER = 10.0
"""What the tolerances are multiplied by for continuous payments, order-of-death statuses, and a couple's variance."""

X_FIRST, Y_FIRST, X_SECOND, Y_SECOND, TOGETHER = range(5)
"""The kinds of death. A life that is alone already takes the place of x, and dies first."""

ByAge: TypeAlias = Annotated[Floats, floats(AGES)]
ByYear: TypeAlias = Annotated[Floats, floats(SPAN)]
BySex: TypeAlias = Annotated[Floats, floats(2)]
ByLife: TypeAlias = Annotated[Floats, floats(2)]


class Curve(Record):
    """One life's mortality, by age last birthday.

    Over a fraction f of a year of age, the force adds up to level·f + rising·(c^f − 1) − q_power·ln(1 − q·f). The three
    terms are a constant force, Gompertz's term, and deaths that are uniform over the year.
    """

    level: ByAge
    rising: ByAge
    q: ByAge
    q_power: ByAge
    cumulative: ByAge
    """The force from birth to each whole age."""
    log_c: float
    first_uniform: int
    """The first age with q > 0."""
    smooth: int
    """Whether one formula holds at all ages before the last, with no jump at a birthday."""
    first: int
    """The table's first age."""
    end: int
    """The age that nobody reaches."""


class Lives(Record):
    """The lives of one policy. Each field with two numbers has x's and then y's."""

    age: ByLife
    """Exact, at the valuation date; NaN where it is unknown."""
    rating: ByLife
    widowed_for: float
    """Years since the partner's death; infinite where that is unknown."""
    partner_probability: float
    """The probability that x has the assumed partner now; NaN where the model says it."""
    curve: Annotated[Integers, ("i4", 2)]
    """Each life's position in the array of curves."""
    widowed_curve: Annotated[Integers, ("i4", 2)]
    sex: Annotated[Integers, ("i1", 2)]
    """0 for M, 1 for F, −1 where it is unknown."""
    alive: Annotated[Integers, ("u1", 2)]
    single: bool
    """Whether the policy never had a life y."""
    assumed: bool
    """Whether y is an assumed partner."""


class Interest(Record):
    """Interest by projection year, from one fraction of the year on.

    A curve has one such record for each fraction of a year at which it has a maturity, and a flat rate has one.
    """

    log_factor: ByYear
    """The logarithm of the discount factor, at `phase` in each year."""
    forward: ByYear
    """The force of interest from then on."""
    monthly: ByYear
    """A month's discount at that force."""
    phase: float
    lowest_forward: float
    """Of the whole curve."""


class Markov(Record):
    """Norberg's four-state model: what multiplies the force of a married and of a widowed life, and a common shock."""

    married: BySex
    widowed: BySex
    shock: float


class SemiMarkov(Record):
    """The Markov model with bereavement that fades, and with assumed partners."""

    markov: Markov
    bereavement: BySex
    fading: float
    """ln 2 over the half-life."""
    partnered: Annotated[Floats, floats(2 * AGES)]
    """The probability that x has a partner, by x's sex and then age."""
    fixed_from: int
    """The age from which x takes no new partner; 0 if the probability is that of the valuation date."""


COPULA_CONSTANTS = 20


class Copula(Record):
    """A copula or a frailty, which joins the two lives' survival."""

    theta: float
    constants: Annotated[Floats, floats(COPULA_CONSTANTS)]
    """Whatever the family wants worked out from θ beforehand."""
    upper: float
    """The weight of Fréchet's upper bound in a mixture."""
    lower: float
    correlation: float
    """Clayton's share of a frailty; otherwise 1."""
    baseline: float
    """The frailty's variance where it changes the marginals; otherwise 0."""
    family: int
    on_survival: bool
    from_birth: bool
    exact_grid: bool


LAPSE_YEARS = 128
"""The policy year from which a lapse rate can't change any more."""
SCHEDULE_YEARS = 150
SCHEDULES_PER_TABLE = 32
"""A basis can have thousands of schedules, so each `Tables` holds so many. Schedule 0 stands for none, and is all 1."""
PAST_MONTHS = 12 * 200
"""No policy was issued more months ago."""


class Tables(Record):
    """The basis's nth index, its nth lapse table and its nth expense table. Record 0 stands for none of each."""

    index: ByYear
    """The logarithm of the index's growth over each number of years, from 0."""
    increase: Annotated[Floats, floats(12 * SPAN)]
    """What a yearly increase multiplies a level by, in each projection year.

    With a calendar there are twelve such rows: for an increase in the valuation date's month, in the next, and so on.
    """
    has_calendar: bool
    lagged: Annotated[Floats, floats(PAST_MONTHS + 12 * SPAN)]
    """With a calendar: ln I(M − lag) for each month M, with the valuation date's month at `PAST_MONTHS`."""
    least_force: float
    """With a calendar: ln(1 + floor), or a very low number. The next is the same for the cap."""
    most_force: float
    steepest: float
    """The greatest force at which the index grows."""
    staying: Annotated[Floats, floats(LAPSE_YEARS + SPAN)]
    """The probability of not lapsing in a month, from policy year −1 on."""
    initial: float
    yearly: float
    claim: float
    inflation: float
    """Of the expenses, as a force."""
    initial_commission: float
    commission: float
    extra_commission: float
    """In the first policy year, on top of `commission`."""
    schedules: Annotated[Floats, floats(SCHEDULES_PER_TABLE * SCHEDULE_YEARS)]
    """The values by year of the nth `SCHEDULES_PER_TABLE` schedules, one after another."""
    rising_years: Annotated[Floats, floats(SCHEDULES_PER_TABLE)]
    """For each of those: the years after which no value is under a tenth of a later one."""


CURVE, INTEREST, MARKOV, SEMI_MARKOV, COPULA = (kind.dtype for kind in (Curve, Interest, Markov, SemiMarkov, Copula))

BENEFIT, PREMIUM, EXPENSE, COMMISSION = range(4)
LEGS = 4
"""The *legs* are the present values whose moments a solver gives: the benefits; a premium of 1 a year; the expenses
that don't depend on the premium; and what the first year's commission on that premium has above the later years'."""
MOST_LEGS = 6
"""A schedule has room for the accounts of two sums of policies."""
ACCOUNTS = ("benefits", "premiums", "expenses")
"""The sums of money that totals keep apart. Each is a combination of legs, and is numbered as its main leg is."""

ADVANCE, OTHER, WITHIN, SPREAD, TIMINGS = range(5)
"""When a payment falls in a month from the valuation date: as the month begins, in advance or otherwise; on a date
within it; or continuously."""
TIMED = TIMINGS + 2
"""After the timings, cash flows can have two more planes: the payments times their *phase*, which is the part of the
month that has gone, and times its square."""
