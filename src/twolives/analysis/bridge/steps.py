"""Values the policies of one bucket after each step of a bridge.

The old rows go through `opening`, the move to the new date and `deaths`. The new rows then go through `data` or
`new_business`, and the changes of basis. Throughout, `match` has each old row's position among the new rows, or −1 for
a policy that has ended, and setting `stop` halts the kernels.
"""

from typing import Any, NamedTuple

import numpy as np

from twolives.analysis.bridge.expected import expect
from twolives.analysis.bridge.stages import BASIS_STEPS, Stage, Stages
from twolives.analysis.bridge.states import State, TermChanges, Values, read_rows, value_rows
from twolives.arrays import Flags, Floats, Integers
from twolives.kernels.policies import Policies
from twolives.portfolio import calendar
from twolives.portfolio.benefits import term_of
from twolives.portfolio.columns import TABLE_COLUMNS
from twolives.portfolio.layout import filled

_DEATH_COLUMNS = ("alive_x", "alive_y", "death_date_x", "death_date_y")
"""The columns that the step `deaths` takes from the new portfolio."""


class OldStates(NamedTuple):
    """The old rows, valued at the old date, at the new date, and then with the new portfolio's deaths."""

    opening: State
    expected_reserves: list[Floats]
    """The reserves after `interest_earned`, `premiums`, `benefits` and `expenses`; empty without `--expected`."""
    after_time: State
    """The state after `time`, or under `--expected` after `survival`."""
    after_deaths: State


def _at_new_date(values: Values, opening: State, time: Stage) -> Values:
    """Return the old rows' cells as they would be at the new date, with everyone as alive as at the old one.

    Ages and `elapsed` move on as they would if they were counted from dates. Where a row has the date itself, they are
    emptied, so that the date is read again. Ages at issue stay, and so does a premium that was priced at the old date.
    """
    old_date = np.datetime64(opening.stage.today)
    new_date = np.datetime64(time.today)
    years = 0 if time.layout.ages_at_issue else calendar.periods_between(old_date, new_date, 12)
    months = calendar.periods_between(old_date, new_date, 1)
    moved = dict(values)
    moved["elapsed"] = np.where(np.isnan(values["issue_date"]), filled(values["elapsed"], 0) + months / 12, np.nan)
    moved["annual_premium"] = filled(values["annual_premium"], opening.priced_premium)
    for life in "xy":
        moved[f"age_{life}"] = np.where(np.isnan(values[f"birth_date_{life}"]), values[f"age_{life}"] + years, np.nan)
        death_date = values[f"death_date_{life}"]
        dies_later = death_date > calendar.day_number(opening.stage.today)  # that is left for the step `deaths`
        moved[f"alive_{life}"] = np.where(dies_later, 1.0, values[f"alive_{life}"])
        moved[f"death_date_{life}"] = np.where(dies_later, np.nan, death_date)
    return moved


def _index_elapsed(stages: Stages, policies: Policies, months: Any) -> Any:
    """Return the `months` since the old date in the rows whose index is a curve of the old basis, and else 0."""
    if not stages.on_old_curve.any():
        return 0.0
    follows = np.zeros(len(policies), np.bool_)
    for terms in policies.all_terms:
        follows |= stages.on_old_curve[terms.increase_index] | stages.on_old_curve[terms.deferment_index]
    return np.where(follows, months, 0.0)


def _after_deaths(
    opening: State, after_time: State, moved: Values, new: Values, match: Integers, terms: TermChanges, stop: Flags
) -> State:
    """Value the old rows at the new date, with the deaths that the new rows show.

    `moved` has the old rows' cells at the new date, and `terms` the policies' terms that replace what those cells give.
    """
    count = len(match)
    continuing = match >= 0
    if not continuing.any():
        return after_time

    def from_new_rows(name: str) -> Floats:
        """Return a column for the old rows, in which the continuing policies have their new cells.

        The name may be a benefit's key. Where a basis lacks that, the row's own column stands for it.
        """
        new_cells, old_cells = (values[name if name in values else term_of(name)] for values in (new, moved))
        cells: Floats = np.where(continuing, new_cells[match] if np.ndim(new_cells) else new_cells, old_cells)
        return cells

    lives = {name: from_new_rows(name) for name in _DEATH_COLUMNS}
    if all(np.array_equal(cells, np.broadcast_to(moved[name], count), equal_nan=True) for name, cells in lives.items()):
        return after_time

    rows = read_rows(after_time.stage, moved | lives, count)
    if "guarantee_share" in terms[0]:  # a death may have come before a guarantee began
        died = (rows.policies.alive != after_time.policies.alive).any(axis=1)
        names = ["guarantee_share", *(benefit.key("guarantee_share") for benefit in opening.stage.layout.benefits)]
        terms = [dict(changed) for changed in terms]
        for name, at_opening, changed in zip(names, opening.policies.all_terms, terms, strict=True):
            undecided = died & (opening.policies.elapsed <= at_opening.deferment)
            changed["guarantee_share"] = np.where(undecided, filled(from_new_rows(name), 1), changed["guarantee_share"])
    return value_rows(after_time.stage, rows.with_terms(terms), stop, earlier=after_time)


def old_states(stages: Stages, old: Values, new: Values, match: Integers, stop: Flags) -> OldStates:
    """Value the old rows at the opening, after the move to the new date, and after `deaths`."""
    count = len(match)
    opening_stage = stages.by_step["opening"]
    opening = value_rows(opening_stage, read_rows(opening_stage, old, count), stop)

    time_stage = stages.by_step["time"]
    moved = _at_new_date(old, opening, time_stage)
    if stages.expected:  # a policy that was new had the monthly dates of its issue, and was expected to keep them
        moved["payment_day"] = np.where(opening.policies.elapsed == 0, np.nan, moved["payment_day"])
    rows = read_rows(time_stage, moved, count)
    expected_reserves: list[Floats] = []
    terms: TermChanges = [{}]
    if stages.expected:
        until = rows.policies.elapsed
        expected_reserves, terms = expect(opening, until, stages, stop)
        terms[0]["index_elapsed"] = _index_elapsed(stages, rows.policies, until - opening.policies.elapsed)
    # The age at issue stays, although an age and the time since issue move slightly apart.
    terms[0]["issue_age"] = opening.policies.issue_age
    after_time = value_rows(time_stage, rows.with_terms(terms), stop, earlier=opening)

    after_deaths = _after_deaths(opening, after_time, moved, new, match, terms, stop)
    return OldStates(opening, expected_reserves, after_time, after_deaths)


def _in_new_order(old: State, match: Integers, count: int) -> State | None:
    """Return the old state of each of `count` new rows, or None if there are no old rows.

    New business has no old state, so it is marked as a bad row, whose reserve is never reused.
    """
    if not len(match):
        return None
    continuing = match >= 0
    origin = np.full(count, -1)
    origin[match[continuing]] = np.flatnonzero(continuing)
    state = old[origin]
    state.faults.cause[origin < 0] = 0
    return state


def _carried_terms(stages: Stages, policies: Policies, earlier: State | None) -> dict[str, Any]:
    """Return the terms by which new rows keep the old basis's indices and inflation, counted from the old date."""
    if not stages.expected:
        return {}
    months: Any = 12 * stages.years
    inflation_years: Any = 0
    if earlier is not None:
        known = earlier.faults.good
        months = np.where(known & (earlier.policies.index_elapsed > 0), earlier.policies.index_elapsed, months)
        inflation_years = np.where(known, earlier.policies.inflation_years, 0)
    return {"inflation_years": inflation_years, "index_elapsed": _index_elapsed(stages, policies, months)}


def new_states(
    stages: Stages, new: Values, count: int, after_deaths: State, match: Integers, stop: Flags
) -> list[State]:
    """Value the `count` new rows after `data` and `new_business`, and then after each of the `BASIS_STEPS`.

    Under `--expected`, increases keep their old rates and expenses their inflation, until the last step.
    """
    earlier = _in_new_order(after_deaths, match, count)
    stage = stages.by_step["data"]
    rows = read_rows(stage, new, count)
    carried = _carried_terms(stages, rows.policies, earlier)
    state = value_rows(stage, rows.with_terms([carried]), stop, earlier)
    states = [state]
    for step in BASIS_STEPS:
        stage = stages.by_step[step]
        starts_afresh = step == BASIS_STEPS[-1] and any(map(np.any, carried.values()))
        if starts_afresh:
            carried = {}
        if starts_afresh or not stage.is_like(state.stage):
            if not stage.reads_like(state.stage):
                unused = {name: np.nan for name, section in TABLE_COLUMNS.items() if not getattr(stage.basis, section)}
                rows = read_rows(stage, new | unused, count)
            state = value_rows(stage, rows.with_terms([carried]), stop, earlier=state)
        states.append(state)
    return states


def with_partners_known(old: OldStates, new: State, match: Integers) -> OldStates:
    """Let each policy with an assumed partner whose x has died have its new row's reserve, from `deaths` on.

    Only the new row says whether a partner was left, and who that is.
    """
    rows = np.flatnonzero(old.opening.policies.assumed & old.opening.faults.good & (match >= 0))
    rows = rows[~new.policies.alive[match[rows], 0]]
    if not len(rows):
        return old
    state = old.after_deaths[np.arange(len(match))]
    state.reserve[rows] = new.reserve[match[rows]]
    state.faults.cause[rows] = old.opening.faults.cause[rows]
    return old._replace(after_deaths=state)
