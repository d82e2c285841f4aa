"""Two sums of policies on the same lives, whose monthly dates differ, *take turns* in one schedule.

Its year then has 24 steps, which end on the dates of each sum in turn. On those steps the two are ordinary parts of one
recursion, so their covariance is as exact as a variance.
"""

from twolives.kernels.compiling import kernel
from twolives.kernels.schedule.accounts import ACCOUNT_COUNT
from twolives.kernels.schedule.lines import IN_STATE, ON_DEATH, Schedule
from twolives.kernels.simd.lanes import get, put


@kernel
def take_turns(total: Schedule) -> None:
    """Spread two sums over 24 steps a year. The first sum's accounts come first, and so do its monthly dates."""
    for position in range(2 * ACCOUNT_COUNT):
        leg = total.legs[position]
        turn = position // ACCOUNT_COUNT
        for part in range(leg.count):
            for event in range(IN_STATE, ON_DEATH + 1):
                line = leg.parts[part].lines[event]
                if line.years > 0:
                    put(line.value, 24 * line.years - 1, 0.0)
                for date in range(12 * line.years - 1, -1, -1):
                    value = get(line.value, date)
                    if event == ON_DEATH:  # the step that leads up to the date is now two
                        put(line.value, max(2 * date + turn - 1, 0), value)
                    else:
                        put(line.value, 2 * date + 1 - turn, 0.0)
                    put(line.value, 2 * date + turn, value)
