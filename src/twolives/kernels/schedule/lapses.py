"""The probabilities of lapsing, which a policy does on its monthly dates, independently of the deaths.

On each date after the valuation date, it lapses with probability 1 − (1 − w)^(1/12), where w is the rate of the policy
year in which the month now ending lay. That comes after the month's deaths, and before the date's instalments.
"""

from collections.abc import Sequence

from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import LANES
from twolives.kernels.records import LAPSE_YEARS, Tables
from twolives.kernels.schedule.levels import month_of_issue
from twolives.kernels.schedule.lines import Lapses
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.lanes import (
    any_lane,
    floor,
    get,
    lane,
    load,
    minimum,
    put,
    read,
    spread,
    transpose,
    where,
    write,
)


@inline
def clear_lapses(lapses: Lapses) -> None:
    """Let no policy lapse."""
    lapses.possible = False
    write(lapses.lapsing, 0.0)


@kernel
def fill_lapses(lapses: Lapses, terms: Terms, tables: Sequence[Tables], years: int) -> None:
    """Fill in the probabilities for this many years."""
    write(lapses.lapsing, read(terms.lapse_table))
    lapses.possible = any_lane(read(terms.lapse_table) > 0.0)
    lapses.years = years
    if not lapses.possible:
        return
    month_ending = minimum(month_of_issue(terms), 12.0 * LAPSE_YEARS) - 1.0
    policy_year = floor(month_ending / 12.0)
    by_policy_year = lapses.after  # which is filled in last
    for year in range(0, years + 1, LANES):
        for each in range(LANES):
            staying = tables[int(terms.lapse_table[each])].staying
            put(by_policy_year, year + each, load(staying, int(lane(policy_year, each)) + 1 + year))
        transpose(by_policy_year, year)

    next_year_from = 12.0 * (policy_year + 1.0) - month_ending
    for year in range(years):
        for month in range(12):
            stays = where(next_year_from > month, get(by_policy_year, year), get(by_policy_year, year + 1))
            put(lapses.stays, 12 * year + month, stays)
    put(lapses.stays, 0, where(read(terms.months_ahead) > 0.0, get(lapses.stays, 0), 1.0))  # none lapses today

    stayed = spread(1.0)
    for date in range(12 * years):
        put(lapses.before, date, stayed)
        stayed *= get(lapses.stays, date)
        put(lapses.after, date, stayed)
