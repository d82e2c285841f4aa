"""The records in which the assumptions reach the kernels."""

import numpy as np

LANES = 8
"""Numbers that are computed side by side, and together are a *block*: policies in the monthly engine, and projection
years in the piece engine."""
AGES = 144
"""Length of a curve's arrays: every age, and room for one load of `LANES` past the end."""
LIFE_BLOCKS = 17
"""Enough for the longest life."""
YEARS = 272
"""Projection years that a payment can fall in: the longest life, and then the longest guarantee."""
SPAN = YEARS + 2 * LANES
"""Length of an array by projection year."""
ENDED = 1e30
"""The force of mortality past a table's end. Finite, so that a step of length 0 has none."""

HORIZON = 132
"""The years that the monthly engine can follow a policy for."""
KEY_HORIZONS, KEY_BITS, NO_KEY = 4, 8, -1
"""The monthly engine sorts policies by a key, which ends in this many horizons of this many bits."""

MEAN_TOLERANCE, VARIANCE_TOLERANCE, FLOOR = 2e-5, 1e-4, 1e-8
"""As promised in docs/method.md: relative to the mean, to a Markov model's variance, and to the amount or its
square."""
LOOSER = 10.0
"""For continuous payments, order-of-death statuses, and a couple's variance."""

X_FIRST, Y_FIRST, X_SECOND, Y_SECOND, TOGETHER = range(5)
"""The kinds of death. A life that is alone already takes the place of x, and dies first."""

CURVE = np.dtype(
    [
        ("level", "f8", AGES),
        ("rising", "f8", AGES),
        ("q", "f8", AGES),
        ("q_power", "f8", AGES),
        ("cumulative", "f8", AGES),  # force from birth to each whole age
        ("log_c", "f8"),
        ("first_uniform", "i8"),  # the first age with q > 0
        ("smooth", "i8"),  # whether one formula holds at all ages before the last, with no jump at a birthday
        ("first", "i8"),
        ("end", "i8"),  # nobody reaches this age
    ],
    align=True,
)
"""One life's mortality. Over a fraction f of a year of age, the force adds up to
level·f + rising·(c^f − 1) − q_power·ln(1 − q·f)."""

INTEREST = np.dtype(
    [
        ("log_factor", "f8", SPAN),  # at `phase`, in each projection year
        ("forward", "f8", SPAN),  # the force of interest from then on
        ("monthly", "f8", SPAN),  # a month's discount at that force
        ("phase", "f8"),
        ("lowest_forward", "f8"),  # of the whole curve
        ("steady_from", "i8"),  # the projection year from which the force of interest stays as it is
    ]
)
"""Interest, with one record for each fraction of a year at which the curve has a maturity. A flat rate has one."""

MARKOV = np.dtype([("married", "f8", 2), ("widowed", "f8", 2), ("shock", "f8")], align=True)
"""The factors are by sex."""

SEMI_MARKOV = np.dtype(
    [
        ("markov", MARKOV),
        ("bereavement", "f8", 2),
        ("fading", "f8"),  # ln 2 over the half-life
        ("partnered", "f8", 2 * AGES),  # the chance that x has a partner, by x's sex and then age
        ("fixed_from", "i8"),  # the age from which x takes no new partner; 0 if the chance is for the valuation date
    ],
    align=True,
)
"""The Markov model with bereavement that fades, and with assumed partners."""

COPULA_CONSTANTS = 20
COPULA = np.dtype(
    [
        ("theta", "f8"),
        ("constants", "f8", COPULA_CONSTANTS),  # whatever the family wants worked out from θ beforehand
        ("upper", "f8"),
        ("lower", "f8"),
        ("correlation", "f8"),  # Clayton's share of a frailty; otherwise 1
        ("baseline", "f8"),  # the frailty's variance where it changes the marginals; otherwise 0
        ("family", "i8"),
        ("on_survival", "?"),
        ("from_birth", "?"),
        ("exact_grid", "?"),
    ],
    align=True,
)

BEFORE = 2
"""Positions in an array of levels for periods that began before the valuation date."""
LAPSE_YEARS = 128
"""The policy year from which a lapse rate can't change any more."""

TERMS = np.dtype(
    [
        ("index", "f8", SPAN + LANES),  # the log of its growth over each number of years, from −`BEFORE` on
        ("increase", "f8", SPAN + LANES - 1),  # what it is multiplied by in each of those years
        ("steepest", "f8"),  # the greatest force at which it grows
        ("staying", "f8", LAPSE_YEARS + SPAN),  # the chance of not lapsing in a month, from policy year −1 on
        ("yearly", "f8"),
        ("claim", "f8"),
        ("inflation", "f8"),  # as a force
        ("initial", "f8"),
        ("initial_commission", "f8"),
        ("commission", "f8"),
        ("extra_commission", "f8"),  # in the first policy year, on top of that
    ]
)
"""Record n holds the basis's nth index, its nth lapse table and its nth expense table. Number 0 stands for none."""

BENEFIT, PREMIUM, EXPENSE, FIRST_PREMIUMS = range(4)
LEGS, NET_LEGS = 4, 2
"""The present values whose moments are reported: the benefit, and a premium of 1 a year. With expenses, also those that
don't depend on the premium, and the first policy year's part of the premium of 1."""
ACCOUNTS = ("benefits", "premiums", "expenses")
"""The sums of money that totals keep apart. Each is a combination of legs, and is numbered as its main leg is."""

LINK = np.dtype([("start", "i8", 2), ("end", "i8", 2)])
"""Two runs of policies on the same lives, or one run twice, whose covariances are wanted."""

ADVANCE, OTHER, WITHIN, SPREAD, TIMINGS = range(5)
"""When a payment falls in a month from the valuation date: as the month begins, in advance or otherwise; on a date
within it; or continuously."""
TIMED = TIMINGS + 2
"""After the timings, flows can have two more planes: the payments times their *phase*, which is the part of the month
that has gone, and times its square."""
