"""A *level* is a yearly amount or a sum assured, as its yearly increases leave it.

Increases fall twelve months apart. The nth after the valuation date lies in projection year n, so that

    level after n increases = level after n − 1 × (1 + g) × (1 + f(n)),

for the fixed escalation g and the index's rate f. An increase that falls before the benefit has started doesn't count,
and one that is *pro rata* and falls s < 1 years after the start is only s times as large.
When `twolives bridge` rolls a policy forward, the index's years still count from the earlier valuation date, so that
each keeps its rate. *Date 0* is the policy's first monthly date on or after the valuation date.

An index with a calendar has a level I for each calendar month. An increase in month M then has

    1 + f = I(M − lag) / I(M − lag − 12),

and a deferred benefit that was issued y years before M has been revalued by

    R(M) = I(M − lag) / I(M − 12·y − lag),   within (1 + floor)^y and (1 + cap)^y.
"""

from collections.abc import Sequence
from typing import Annotated

from twolives.arrays import Floats
from twolives.kernels.compiling import glue, inline, kernel
from twolives.kernels.declaring import LANES, Record, Vector, vectors
from twolives.kernels.records import PAST_MONTHS, SPAN, YEARS, Tables
from twolives.kernels.schedule.steps import Steps, fill_steps
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.elementary import call_exp
from twolives.kernels.simd.lanes import (
    Lanes,
    any_lane,
    floor,
    get,
    lane,
    load,
    maximum,
    minimum,
    put,
    read,
    spread,
    transpose,
    where,
    write,
)

EARLIER = 2
"""A payment in arrears can have the level of up to two increases ago. So many positions come before today's level."""

_HUGE = 1e300
"""Levels stop here, since 0 × ∞ is not 0. A policy that is paid so much is refused."""


class Levels(Record):
    """Eight policies' levels."""

    first_increase: Vector
    """The date of the first increase after the valuation date, from 0 to 12."""
    after: Annotated[Floats, vectors(SPAN)]
    """At position `EARLIER` + n, the level after n increases."""
    indexed: Annotated[Floats, vectors(SPAN)]
    """What the index multiplies the level by, in each projection year."""
    steps: Steps
    """What a schedule multiplies the level by, on top of its increases."""


@inline
def month_of_issue(terms: Terms) -> Lanes:
    """Return the whole months from issue to date 0."""
    return -floor(-read(terms.elapsed))


@inline
def month_of_benefit(terms: Terms) -> Lanes:
    """Return the whole months from the benefit's start to date 0, which are negative while it is deferred."""
    return month_of_issue(terms) - read(terms.deferment)


@inline
def _months_to_anniversary(terms: Terms, origin: Lanes) -> Lanes:
    """Return the date of the first anniversary after the valuation date, of a day `origin` months after issue."""
    years_gone = floor((floor(read(terms.elapsed)) - origin) / 12.0)
    return origin + 12.0 * (years_gone + 1.0) - month_of_issue(terms)


@kernel
def fill_inflating(levels: Levels, terms: Terms, amount: Lanes, yearly: Lanes, years: int) -> None:
    """Fill in levels that are multiplied by `yearly` on every anniversary of issue."""
    write(levels.first_increase, _months_to_anniversary(terms, spread(0.0)))
    levels.steps.in_use = False
    for position in range(EARLIER):
        put(levels.after, position, amount)
    for year in range(years + 1):
        put(levels.after, EARLIER + year, amount)
        amount = minimum(amount * yearly, _HUGE)


@inline
def _log_index(index: Floats, years: float) -> float:
    """Return the logarithm of an index after so many years. Within a projection year it is linear."""
    time = min(years, YEARS)
    year = int(time)
    return float(index[year] + (time - year) * (index[year + 1] - index[year]))


@inline
def _log_revaluation(table: Tables, issue_month: float, month: float) -> float:
    """Return ln R in a month. Both months are counted from that of the valuation date."""
    month = min(max(month, 0.0), 12.0 * YEARS)
    years = (month - issue_month) / 12.0
    growth = table.lagged[PAST_MONTHS + int(month)] - table.lagged[PAST_MONTHS + int(issue_month)]
    return float(min(max(growth, years * table.least_force), years * table.most_force))


@kernel
def index_growth(levels: Levels, terms: Terms, tables: Sequence[Tables], years: Lanes, months: Lanes) -> Lanes:
    """Return what each policy's `deferment_index` grows by in the next so many years, or calendar months."""
    logarithms = levels.indexed
    for each in range(LANES):
        table = tables[int(terms.deferment_index[each])]
        if lane(years, each) <= 0.0:
            logarithms[each] = 0.0
        elif table.has_calendar:
            issued = terms.issue_month[each]
            then = _log_revaluation(table, issued, lane(months, each))
            logarithms[each] = then - _log_revaluation(table, issued, 0.0)
        else:
            today = terms.index_elapsed[each] / 12.0
            logarithms[each] = _log_index(table.index, today + lane(years, each)) - _log_index(table.index, today)
    return call_exp(read(logarithms))


@glue
def _fill_indexed(levels: Levels, terms: Terms, tables: Sequence[Tables], years: int) -> None:
    """Fill in what the index multiplies the level by, at each increase of this many years."""
    months_to_first = read(terms.index_elapsed) + read(terms.months_ahead) + read(levels.first_increase)
    projection_year = maximum(floor((months_to_first - 1e-7) / 12.0), 0.0)
    calendar_month = maximum(read(terms.issue_month) + month_of_issue(terms) + read(levels.first_increase), 0.0)
    for each in range(LANES):
        table = tables[int(terms.increase_index[each])]
        row, first_year = 0, int(lane(projection_year, each))
        if table.has_calendar:
            first_year, row = divmod(int(lane(calendar_month, each)), 12)
        for year in range(0, years + 1, LANES):
            put(levels.indexed, year + each, load(table.increase, row * SPAN + min(year + first_year, SPAN - LANES)))
    for year in range(0, years + 1, LANES):
        transpose(levels.indexed, year)


@kernel
def fill_benefit_levels(levels: Levels, terms: Terms, tables: Sequence[Tables], years: int) -> None:
    """Fill in the benefit's levels for this many years, from its amount as revalued to its start."""
    level = read(terms.amount)
    deferment = read(terms.deferment)
    if any_lane(read(terms.deferment_index) > 0.0):
        years_to_start = (deferment - read(terms.elapsed)) / 12.0
        level *= index_growth(levels, terms, tables, years_to_start, read(terms.issue_month) + deferment)

    fill_steps(levels.steps, tables, read(terms.schedule), month_of_benefit(terms), years)

    phase = read(terms.increase_phase)
    first_increase = _months_to_anniversary(terms, where(phase > 0.0, phase, deferment))
    write(levels.first_increase, first_increase)
    indexed = any_lane(read(terms.increase_index) > 0.0)
    if indexed:
        _fill_indexed(levels, terms, tables, years)
    since_start = month_of_benefit(terms) + first_increase
    escalated = 1.0 + read(terms.escalation)
    pro_rata = read(terms.pro_rata) > 0.0
    any_pro_rata = any_lane(pro_rata)
    for position in range(EARLIER):
        put(levels.after, position, level)
    for year in range(years + 1):
        put(levels.after, EARLIER + year, level)
        increase = escalated * get(levels.indexed, year) if indexed else escalated
        months = since_start + 12 * year
        if any_pro_rata:
            increase = where(pro_rata & (months < 12.0), 1.0 + months / 12.0 * (increase - 1.0), increase)
        level = minimum(level * where(months > 0.0, increase, 1.0), _HUGE)
