"""Defines laws and tables of mortality, and the entry of a basis that adjusts one of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, Self, TypeAlias

from twolives.basis.values import check_choice, check_number, check_whole
from twolives.errors import BasisError

LAST_AGE = 129
"""Every law and table ends with this year of age at the latest."""
_MOST_SHIFT = 40
"""The greatest `age_shift` either way, in years."""


@dataclass(frozen=True)
class Makeham:
    """Makeham's law, under which the force of mortality is A + B·c^age."""

    A: float
    B: float
    c: float

    def __post_init__(self) -> None:
        check_number("B", self.B, least=0)
        check_number("A", self.A, least=-self.B)
        check_number("c", self.c, least=1, most=10)

    @classmethod
    def from_survivors(cls, s: float, g: float, c: float) -> Self:
        """Return the law whose survivors are s^age · g^(c^age)."""
        log_s = math.log(check_number("s", s, above=0, most=1))
        log_g = math.log(check_number("g", g, above=0, most=1))
        log_c = math.log(check_number("c", c, least=1))
        return cls(-log_s, -log_g * log_c, c)


@dataclass(frozen=True)
class Gompertz:
    """Gompertz's law, under which the force of mortality is exp((age − mode)/dispersion)/dispersion."""

    mode: float
    dispersion: float

    def __post_init__(self) -> None:
        check_number("mode", self.mode, least=-200, most=300)
        check_number("dispersion", self.dispersion, least=0.5)


def _checked_rates(first_age: int, rates: Sequence[float]) -> tuple[float, ...]:
    """Return the rates of death from `first_age` on as floats, if all are from 0 to 1."""
    return tuple(check_number(f"q at age {first_age + i}", q, least=0, most=1) for i, q in enumerate(rates))


@dataclass(frozen=True)
class Table:
    """A mortality table: the one-year probabilities of death from `first_age` on.

    `select` maps an age at issue to the rates of the first policy years, after which `q` takes over.
    """

    first_age: int
    q: Sequence[float]
    select: Mapping[int, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "first_age", check_whole("the first age", self.first_age, 0, LAST_AGE))
        object.__setattr__(self, "q", _checked_rates(self.first_age, self.q))
        select = {int(age): _checked_rates(age, rates) for age, rates in self.select.items()}
        object.__setattr__(self, "select", select)
        if not (self.q or self.select):
            raise BasisError("the table has no rates")


@dataclass(frozen=True)
class CohortTable:
    """A generational mortality table, which has a `Table` for each calendar year of birth."""

    tables: Mapping[int, Table]

    def __post_init__(self) -> None:
        object.__setattr__(self, "tables", dict(self.tables))
        if not self.tables or not all(isinstance(table, Table) and not table.select for table in self.tables.values()):
            raise BasisError("a CohortTable needs a Table, without select rates, for each year of birth")


@dataclass(frozen=True)
class Improvement:
    """A scale of the yearly rates at which q falls.

    It has one rate for each age from `first_age`, or with `first_year` a row of calendar years for each age. The first
    and last rates hold beyond the scale, in age and in time.
    """

    first_age: int
    rates: Sequence[float] | Sequence[Sequence[float]]
    first_year: int | None = None

    def __post_init__(self) -> None:
        check_whole("the first age", self.first_age, 0, LAST_AGE)
        rows = [tuple(row) if hasattr(row, "__iter__") else (row,) for row in self.rates]
        rectangular = len({len(row) for row in rows}) == 1 and len(rows[0]) > 0
        if not rectangular or (self.first_year is None and len(rows[0]) > 1):
            raise BasisError("improvement needs one rate for each age, or first_year and equally many for each age")
        for age, row in enumerate(rows, self.first_age):
            for rate in row:
                if not abs(check_number(f"the improvement rate at age {age}", rate)) < 1:
                    raise BasisError(
                        f"the improvement rate at age {age} is {rate:g}: it must be a fraction, such as 0.015"
                    )
        object.__setattr__(self, "rates", tuple(rows))


Rates: TypeAlias = Makeham | Gompertz | Table | CohortTable
"""A law or table of mortality, before any adjustment."""


def _tables(rates: Rates) -> list[Table]:
    """Return the tables that some rates consist of, which for a law is none."""
    if isinstance(rates, CohortTable):
        return list(rates.tables.values())
    return [rates] if isinstance(rates, Table) else []


@dataclass(frozen=True)
class Mortality:
    """A law or table with its adjustments: one `[mortality.*]` entry."""

    rates: Rates
    _: KW_ONLY
    hold: Literal["year_start", "year_end"] | None = None
    """For a law: keeps the force through each year of age at its value at the start, or at the end."""
    fractional: Literal["constant_force", "udd"] = "constant_force"
    """For a table: a constant force within each year of age, or a uniform distribution of deaths."""
    q_factor: float = 1.0
    """Multiplies q, up to 1. A q of 1 stays 1."""
    force_factor: float = 1.0
    """Multiplies the force of mortality."""
    improvement: Improvement | None = None
    base_year: int | None = None
    """The calendar year from which `improvement` carries the rates forward or back."""
    then: "Mortality | None" = None
    """Takes over, with its own adjustments, at the first age after the table's last."""
    then_from: int | None = None
    """The age at which `then` takes over, though the table goes on."""
    age_shift: int = 0
    """A life has the rates that one this many years older has in the same calendar year."""

    def __post_init__(self) -> None:
        if not isinstance(self.rates, Makeham | Gompertz | Table | CohortTable):
            raise BasisError(f"mortality must be a Makeham, Gompertz, Table or CohortTable, not {self.rates!r}")
        self._check_within_year()
        check_number("q_factor", self.q_factor, above=0)
        check_number("force_factor", self.force_factor, above=0, most=1e6)
        self._check_improvement()
        object.__setattr__(self, "age_shift", check_whole("age_shift", self.age_shift, -_MOST_SHIFT, _MOST_SHIFT))
        if self.then_from is not None:
            object.__setattr__(self, "then_from", check_whole("then_from", self.then_from, 1, LAST_AGE))
            if self.then is None:
                raise BasisError("then_from needs then, to name the entry that takes over")
        if self.then is not None:
            self._check_then(self.then)

    def _check_within_year(self) -> None:
        """Check `hold` and `fractional`, of which a law takes the first and a table the second."""
        is_law = isinstance(self.rates, Makeham | Gompertz)
        check_choice("fractional", self.fractional, ("constant_force", "udd"))
        if self.hold is not None:
            check_choice("hold", self.hold, ("year_start", "year_end"))
            if not is_law:
                raise BasisError("hold is for laws: a table takes fractional")
        if is_law and self.fractional != "constant_force":
            raise BasisError("fractional is for tables: a law takes hold")

    def _check_improvement(self) -> None:
        """Check `improvement` and `base_year`, and store the year as an int."""
        if (self.improvement is None) != (self.base_year is None):
            raise BasisError("improvement and base_year must be given together")
        if self.improvement is not None:
            object.__setattr__(self, "base_year", check_whole("base_year", self.base_year, 1800, 2300))
            if not isinstance(self.improvement, Improvement):
                raise BasisError(f"improvement must be an Improvement, not {self.improvement!r}")

    def _check_then(self, then: "Mortality") -> None:
        """Refuse an entry that can't take over from this one, as when it would leave a gap in the ages."""
        if not isinstance(then, Mortality):
            raise BasisError(f"then must be a Mortality, not {then!r}")
        if not _tables(self.rates):
            raise BasisError("then is for tables: a law has every age")
        if then.select:
            raise BasisError("then names an entry with select rates: give that entry select = false")
        first_age = own_ages(self).start
        if self.then_from is not None and self.then_from <= first_age:
            raise BasisError(f"then_from is {self.then_from}, but the table's own rates start at {first_age}")

        handovers = [handover(self, table) for table in _tables(self.rates)]
        earliest = min((age for age in handovers if age is not None), default=None)
        if earliest is None or not _tables(then.rates):
            return
        later_ages = own_ages(then)
        starts_late = later_ages.start > earliest
        ends_early = later_ages.stop <= earliest and then.then is None
        if starts_late or ends_early:
            raise BasisError(
                f"then must take over at age {earliest}, "
                f"but that entry has ages {later_ages.start} to {later_ages.stop - 1}"
            )

    @property
    def ends_in_law(self) -> bool:
        """Whether the last entry in the chain of `then`, which may be this one, is a law."""
        return self.then.ends_in_law if self.then else not _tables(self.rates)

    @property
    def lacks_ages(self) -> bool:
        """Whether a table stops before q is 1."""
        return any(1 not in table.q for table in _tables(self.rates))

    @property
    def generational(self) -> bool:
        """Whether the rates depend on the year of birth, in this entry or in one that takes over."""
        if self.improvement is not None or isinstance(self.rates, CohortTable):
            return True
        return self.then is not None and self.then.generational

    @property
    def select(self) -> bool:
        """Whether the rates depend on the age at issue."""
        return isinstance(self.rates, Table) and bool(self.rates.select)


def own_ages(entry: Mortality) -> range:
    """Return the ages at which an entry's law or table has rates, after its `age_shift` and without its `then`."""
    tables = _tables(entry.rates)
    if not tables:
        return range(LAST_AGE + 1)
    first = min(table.first_age for table in tables)
    end = max(table.first_age + len(table.q) for table in tables)
    return range(max(first - entry.age_shift, 0), end - entry.age_shift)


def handover(entry: Mortality, table: Table) -> int | None:
    """Return the age at which an entry's `then` takes over from one of its tables, or None if life ends before that."""
    ends_life = 1 in table.q
    usable_years = table.q.index(1) if ends_life else len(table.q)
    end = table.first_age + usable_years - entry.age_shift
    if entry.then_from is not None and entry.then_from <= end:
        return entry.then_from
    return None if ends_life else end
