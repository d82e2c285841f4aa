"""Adds up the schedules of a couple's policies, so that one recursion gives the variance of all of them together.

The legs of such a sum are the accounts: benefits, premiums and expenses. Policies lapse independently of each other, so
the covariance of two is that of their means over lapses. A sum therefore holds those means, and cannot lapse itself.
"""

from twolives.kernels.compiling import inline, kernel, whole
from twolives.kernels.declaring import Record, Vector
from twolives.kernels.records import LEGS
from twolives.kernels.schedule.accounts import ACCOUNT_COUNT, ByLegs, pair
from twolives.kernels.schedule.lapses import clear_lapses
from twolives.kernels.schedule.lines import IN_STATE, ON_DEATH, ON_LAPSE, ByDate, Lapses, Schedule, add_line, clear_legs
from twolives.kernels.simd.lanes import Lanes, add_product, any_lane, get, put, read, where, write


class Shares(Record):
    """How much of eight policies' schedules goes into their sums."""

    chosen: Vector
    """Above 0 in the lanes that are added."""
    before: ByDate
    """The probability of not having lapsed before each date, or 0 beyond the policy's own years."""
    after: ByDate
    """The same once the date's lapses are over. This and the next are filled only if some policy can lapse."""
    lapsing: ByDate


@inline
def clear_sum(total: Schedule) -> None:
    """Make a sum of no policies."""
    clear_legs(total)
    clear_lapses(total.lapses)


@kernel
def fill_shares(shares: Shares, lapses: Lapses, chosen: Lanes, own_years: Lanes, filled_years: int) -> None:
    """Fill in the shares of the `chosen` lanes, for a schedule that is filled in for so many years.

    What a lane holds beyond its `own_years` is there for its neighbours' sake, so a sum must not depend on it.
    """
    write(shares.chosen, chosen)
    for year in range(filled_years):
        counts = where(own_years > year, 1.0, 0.0)
        for date in range(12 * year, 12 * year + 12):
            if not lapses.possible:
                put(shares.before, date, counts)
                continue
            before = where(own_years > year, get(lapses.before, date), 0.0)
            after = where(own_years > year, get(lapses.after, date), 0.0)
            put(shares.before, date, before)
            put(shares.after, date, after)
            put(shares.lapsing, date, before - after)


@kernel
def add_to_sum(total: Schedule, first_leg: int, schedule: Schedule, multiples: ByLegs, shares: Shares) -> None:
    """Add eight policies to sums with the same monthly dates, whose accounts start at `first_leg`."""
    after = shares.after if schedule.lapses.possible else shares.before
    for account in range(ACCOUNT_COUNT):
        into = total.legs[first_leg + account]
        for position in range(LEGS):
            leg = schedule.legs[position]
            multiple = where(read(shares.chosen) > 0.0, get(multiples, pair(account, position)), 0.0)
            if not any_lane(multiple != 0.0):
                continue
            write(into.scale, add_product(read(into.scale), abs(multiple), read(leg.scale)))
            write(into.certain, add_product(read(into.certain), multiple, read(leg.certain)))
            for part in range(leg.count):
                lines = leg.parts[part].lines
                add_line(into, whole(IN_STATE), lines[IN_STATE], multiple, after, shares.before)
                add_line(into, whole(ON_DEATH), lines[ON_DEATH], multiple, shares.before, shares.before)
                if schedule.lapses.possible:
                    add_line(into, whole(IN_STATE), lines[ON_LAPSE], multiple, shares.lapsing, shares.before)
