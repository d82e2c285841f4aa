"""The records that callers hand to the kernels."""

import numpy as np

LANES = 8
"""Projection years that are computed side by side."""
LAST_AGE = 129
AGES = 144
"""Length of a curve's arrays: every age, and room for one load of `LANES` past the end."""
MAX_GUARANTEE = 120
YEARS = 272
"""Projection years that a payment can fall in: the longest life, and then the longest guarantee."""
ENDED = 1e30
"""The force of mortality past a table's end. Finite, so that a step of length 0 has none."""

INSTALMENTS, CLAIMS, MATURITY, DECLINING = 1, 2, 4, 8
PRODUCTS = {
    "annuity": INSTALMENTS,
    "insurance": CLAIMS,
    "pure_endowment": MATURITY,
    "endowment": CLAIMS | MATURITY,
    "loan": CLAIMS | DECLINING,
}
"""What each product's schedule is made of."""

STATUSES = {
    "x": (1, 0, 1, 0),
    "y": (0, 1, 0, 1),
    "joint": (1, 1, 0, 0),
    "last_survivor": (0, 0, 1, 1),
    "y_after_x": (-1, 0, 0, 1),
    "x_after_y": (0, -1, 1, 0),
    "x_first": (1, 0, 0, 0),
    "y_first": (0, 1, 0, 0),
    "x_second": (0, 0, 1, 0),
    "y_second": (0, 0, 0, 1),
}
"""How much of each status ends when x dies first, y first, x second and y second."""
STATUS = {name: code for code, name in enumerate(STATUSES)}
PRODUCT = {name: code for code, name in enumerate(PRODUCTS)}

POLICY = np.dtype(
    [
        ("amount", "f8"),
        ("age", "f8", 2),  # x, y; NaN where unknown
        ("rating", "f8", 2),
        ("share", "f8", 2),
        ("elapsed", "f8"),  # this and the next four in months
        ("deferment", "f8"),
        ("term", "f8"),
        ("guarantee", "f8"),
        ("premium_term", "f8"),
        ("guarantee_share", "f8"),
        ("escalation", "f8"),
        ("loan_rate", "f8"),
        ("annual_premium", "f8"),  # NaN: the net premium
        ("valuation_rate", "f8"),  # NaN: the basis's interest
        ("curve", "i4", 2),  # positions in the array of CURVE
        ("widowed_curve", "i4", 2),
        ("entry", "i2", 2),  # positions among the basis's mortality entries; -1 where unknown
        ("birth_year", "i2", 2),
        ("issue_age", "i2", 2),
        ("sex", "i1", 2),  # 0 M, 1 F, -1 unknown
        ("alive", "u1", 2),  # Numba has no arrays of booleans within records
        ("single", "?"),
        ("arrears", "?"),
        ("product", "i1"),
        ("status", "i1"),
        ("premium_status", "i1"),
        ("frequency", "i1"),
        ("premium_frequency", "i1"),
    ],
    align=True,
)

CURVE = np.dtype(
    [
        ("level", "f8", AGES),
        ("rising", "f8", AGES),
        ("q", "f8", AGES),
        ("q_power", "f8", AGES),
        ("cumulative", "f8", AGES),  # force from birth to each whole age
        ("jump", "f8", AGES),  # of the force, at the end of the year of age; 0 where the table ends
        ("slope", "f8", AGES),  # the force's relative rise within the year
        ("log_c", "f8"),
        ("whole_rise", "f8"),  # c − 1
        ("steepest", "f8"),  # c·ln c: the rising part's force at the year's end
        ("first_uniform", "i8"),  # the first age with q > 0
        ("jumps", "i8"),  # whether any comes before the last year
        ("first", "i8"),
        ("end", "i8"),  # nobody reaches this age
    ],
    align=True,
)
"""One life's mortality. Over a fraction f of a year of age, the force adds up to
level·f + rising·(c^f − 1) − q_power·ln(1 − q·f)."""

INTEREST = np.dtype([("phase", "f8"), ("log_factor", "f8", YEARS + LANES), ("forward", "f8", YEARS + LANES)])
"""A spot curve, with one record for each fraction of a year at which it has a maturity."""

_COMMON = [("force_of_interest", "f8"), ("lowest_forward", "f8")]  # the first is NaN on a spot curve
MARKOV = np.dtype([*_COMMON, ("married", "f8", 2), ("widowed", "f8", 2), ("shock", "f8")], align=True)

FRECHET, FGM, FRANK, CLAYTON, GUMBEL = range(5)
COPULA = np.dtype(
    [
        *_COMMON,
        ("theta", "f8"),
        ("frank_scale", "f8"),  # 1/(e^−θ − 1)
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

MOMENTS = np.dtype(
    [
        ("benefit_pv", "f8"),
        ("benefit_variance", "f8"),
        ("premium_annuity", "f8"),
        ("premium_annuity_variance", "f8"),
        ("covariance", "f8"),
        ("parts", "i8"),  # the steps that each month was cut into; 0 for plain months and a short tail
    ]
)

PAIR = np.dtype(
    [
        ("lives", "i8"),  # the policy whose lives and mortality are used
        ("policy", "i8", 2),
        ("deviation", "f8", 4),  # of each policy's benefit and premium annuity, to set the accuracy
        ("parts", "i8"),
        ("swapped", "u1", 2),
    ],
    align=True,
)

PAYMENT = np.dtype([("time", "f8"), ("span", "f8"), ("amount", "f8")])
"""An expected payment, spread over `span` years around `time`."""
NUDGE = 1e-8
"""Added to the time of a payment in advance and taken from any other, to put it on its side of a boundary."""
