"""The probability that a policy is in force, at each whole month from the valuation date.

It is in force until its term ends, while it hasn't lapsed and the lives are alive that a later benefit needs. Within a
guarantee it is in force if it was so when the guarantee started.
"""

from twolives.kernels.compiling import kernel
from twolives.kernels.schedule.expected import holding_when
from twolives.kernels.schedule.levels import month_of_benefit
from twolives.kernels.schedule.lines import ByDate, Lapses
from twolives.kernels.schedule.lives_insured import in_force_status
from twolives.kernels.schedule.probabilities import Probabilities, holding, on_date
from twolives.kernels.schedule.streams import years_until
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.lanes import floor, get, largest, maximum, minimum, put, read, spread, where


@kernel
def fill_in_force(out: ByDate, terms: Terms, lapses: Lapses, on_dates: Probabilities, on_months: Probabilities) -> int:
    """Fill in the probability for each month, from month 0. Return how many months are filled."""
    status = in_force_status(terms)
    start = read(terms.deferment) - floor(read(terms.elapsed))
    end = start + read(terms.term)
    decided = -month_of_benefit(terms)
    guaranteed = holding_when(decided, status, lapses, on_dates)
    guaranteed = where((decided < 0.0) & (read(terms.guarantee_share) == 0.0), 0.0, guaranteed)
    guarantee_end = where(read(terms.guarantee) > 0.0, minimum(start + read(terms.guarantee), end), 0.0)

    years = max(on_months.years, int(largest(years_until(where(guaranteed > 0.0, guarantee_end, 0.0)))))
    for month in range(12 * years):
        held = spread(0.0)
        if month < 12 * on_months.years:
            held = maximum(holding(status, on_date(on_months.states, month)), 0.0)
        if lapses.possible and month < 12 * lapses.years:
            held *= where(read(terms.months_ahead) > 0.0, get(lapses.before, month), get(lapses.after, month))
        held = where((start <= month) & (guarantee_end > month), guaranteed, held)
        put(out, month, where(end > month, held, 0.0))
    return 12 * years
