"""Finds the rows that have left the book, and those whose exit was x's death, by `left` and `died` under `[input]`.

An administration system often keeps a closed record, with one date and a reason:

    id | exit_date  | Reason
    1  | 2025-03-01 | Transferred      left = { Reason = ["Transferred"] }   it is not valued
    2  | 2025-06-30 | Death            died = { Reason = ["Death"] }         it is valued with x dead
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.basis.basis import Basis
from twolives.errors import BasisError
from twolives.io.reading.cells import Cells
from twolives.io.reading.faults import Faults
from twolives.io.reading.text import plain
from twolives.portfolio.calendar import day_number
from twolives.portfolio.layout import Layout

_EXITED = (
    "exit_date is past, but the row is valued: if such rows have left the book, "
    'set left = "exit_date" under [input], and list any that ended by x\'s death in died'
)
_AS_DEATHS = (
    "one column gives both death_date_x and exit_date, so every exit counts as x's death: map it to exit_date alone, "
    'and say which exits are deaths under [input], as in died = { Reason = ["Death"] }'
)


def _in_any(cells: Mapping[str, Cells], selectors: list[str]) -> Any:
    """Tell which rows have a listed cell in any of some columns."""
    found: Any = np.False_
    for name in selectors:
        found = found | (cells[name][0] == 1)
    return found


class Exits:
    """How one basis tells from a row whether it has left, and whether x died. It adds its columns to the `layout`."""

    def __init__(self, layout: Layout, basis: Basis) -> None:
        settings = basis.input
        self.today = basis.valuation_date
        self.by_date = settings.left == "exit_date"
        self._left = layout.add_selectors("left", settings.left if isinstance(settings.left, Mapping) else {})
        self._died = layout.add_selectors("died", settings.died or {})
        death_heading, exit_heading = (plain(basis.columns.get(name, name)) for name in ("death_date_x", "exit_date"))
        self._one_column = death_heading == exit_heading

    @property
    def can_leave(self) -> bool:
        """Whether the basis has `left`."""
        return self.by_date or bool(self._left)

    @property
    def can_die(self) -> bool:
        """Whether the basis has `died`."""
        return bool(self._died)

    @property
    def selectors_for_deaths(self) -> list[str]:
        """The columns that `settle_deaths` reads beside our own."""
        return self._died + self._left if self._one_column else self._died

    @property
    def needs_date(self) -> bool:
        """Whether a valuation's figures depend on `exit_date`."""
        return self.by_date or self.can_die

    def settle_deaths(self, cells: dict[str, Cells], faults: Faults) -> Any:
        """Turn each `exit_date` that is x's death into a `death_date_x`, and return the mask of those rows."""
        exited, unreadable_exit = cells["exit_date"]
        death, unreadable_death = cells["death_date_x"]
        died = _in_any(cells, self._died)
        if self._one_column:
            if not (self._died or self._left):
                faults.warn(~np.isnan(death), "exits-as-deaths", _AS_DEATHS)
                return ~np.isnan(death)
            if not self._died:  # the exits that `left` doesn't list are the deaths
                died = ~np.isnan(exited) & ~_in_any(cells, self._left)
            death = np.full_like(death, np.nan)
        elif not self._died:
            return died

        undated = died & np.isnan(exited) & ~np.asarray(unreadable_exit) & np.isnan(death) & (cells["alive_x"][0] != 0)
        faults.add(undated, "exit_date", "is required, since died under [input] says that x has died")
        reason = "is not the exit_date, which died under [input] says is x's death"
        faults.add(died & (abs(death - exited) > 0), "death_date_x", reason)
        cells["death_date_x"] = np.where(died & ~np.isnan(exited), exited, death), unreadable_death
        cells["exit_date"] = np.where(died, np.nan, exited), unreadable_exit
        return died

    def pass_over_leavers(self, cells: Mapping[str, Cells], died: Any, faults: Faults) -> None:
        """Take the rows that have left out of a valuation, and warn of any other whose `exit_date` is past."""
        exited, _ = cells["exit_date"]
        if self.today is not None:
            past = exited <= day_number(self.today)
        elif self.by_date:
            raise BasisError('left is "exit_date", so the basis needs a valuation_date (or give --valuation-date)')
        else:
            past = ~np.isnan(exited)
        past = past & ~died
        if self.by_date:
            faults.pass_over(past)
            return
        if self._left:
            faults.pass_over(_in_any(cells, self._left) & ~died)
            past = past & (cells["alive_x"][0] != 0) & np.isnan(cells["death_date_x"][0])  # a death explains its exit
        faults.warn(past, "exited", _EXITED)
