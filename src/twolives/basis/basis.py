"""Defines the basis: every assumption of a valuation, and how to read the portfolio."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from twolives.basis.dependence import MODELS, Dependence, Independent, Markov, by_sex
from twolives.basis.indices import Index
from twolives.basis.interest import SpotCurve, check_rate
from twolives.basis.mortality import Mortality, Rates
from twolives.basis.schedules import as_schedules
from twolives.basis.terms import NAMED_TABLES, Expenses, Lapses, Partner
from twolives.basis.uncertainty import Uncertainty
from twolives.basis.values import check_choice, check_keys
from twolives.errors import BasisError
from twolives.io.reading.settings import InputFormat
from twolives.kernels.policies import MOST_BENEFITS

CURVE_READING_KEYS = ("column", "age_column", "where", "sheet", "decimal", "country", "row", "per", "compounding")
"""The keys that say how to read the file of a curve, or of many."""


@dataclass(frozen=True)
class Basis:
    """The assumptions of a valuation, and how to read its portfolio. The fields are the sections of a basis file.

    A scenario is a whole basis, of which only the assumptions count. A scenario that lacks the base's partner, or one
    of its named tables, such as an index, takes the base's. Its `apply` says for which couples it counts:
    "all", or with "adverse" those whose total reserve it raises.
    """

    interest: float | SpotCurve
    mortality: Mapping[str, Mortality | Rates]
    dependence: Dependence = field(default_factory=Independent)
    _: KW_ONLY
    valuation_date: datetime.date | None = None
    indices: Mapping[str, Index] = field(default_factory=dict)
    lapses: Mapping[str, Lapses] = field(default_factory=dict)
    expenses: Mapping[str, Expenses] = field(default_factory=dict)
    schedules: Mapping[str, Any] = field(default_factory=dict)
    """The values by year that multiply benefits, premiums or surrenders, each given as a list."""
    partner: Partner | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    codes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    products: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    benefits: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The benefits that one row can have, by name, each with the keys of a `[benefits.NAME]`."""
    units: Mapping[str, str] = field(default_factory=dict)
    input: InputFormat = field(default_factory=InputFormat)
    scenarios: Mapping[str, Basis] = field(default_factory=dict)
    apply: Literal["all", "adverse"] = "all"
    uncertainty: Uncertainty | None = None
    curves: Mapping[str, Any] = field(default_factory=dict)
    """The keys that say how to read a file of many curves, such as `sheet` and `per`."""
    report: Mapping[str, str] = field(default_factory=dict, compare=False)
    """The `entity`, `currency` and `title` that reports show."""
    files: Mapping[str, str] = field(default_factory=dict, compare=False)
    """The SHA-256 of each file that the basis was read from."""
    paths: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """Where those files lie, so that no run writes over them."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    sources: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """What was read, in words, under keys such as "interest", "mortality.M" and "mortality.M.improvement"."""

    def __post_init__(self) -> None:
        if not isinstance(self.interest, SpotCurve):
            check_rate("the interest rate", self.interest)
        self._settle_mortality()
        self._check_dependence()
        self._settle_valuation_date()
        self._settle_tables()
        if not isinstance(self.partner, Partner | None):
            raise BasisError(f"partner must be a Partner, not {self.partner!r}")
        if not isinstance(self.uncertainty, Uncertainty | None):
            raise BasisError(f"uncertainty must be an Uncertainty, not {self.uncertainty!r}")
        self._check_benefits()
        self._check_curves()
        self._check_report()
        check_choice("apply", self.apply, ("all", "adverse"))
        self._settle_scenarios()

    def _settle_mortality(self) -> None:
        """Check that there is some mortality, and make an entry of each bare law or table."""
        if not isinstance(self.mortality, Mapping) or not self.mortality:
            raise BasisError("the basis needs at least one mortality entry, such as [mortality.M]")
        entries = {}
        for name, given in self.mortality.items():
            entries[str(name)] = given if isinstance(given, Mortality) else Mortality(given)
        object.__setattr__(self, "mortality", entries)

    def _check_dependence(self) -> None:
        """Check that the model is one of ours, and that the entries it names for the widowed can serve them."""
        if type(self.dependence) not in MODELS.values():
            raise BasisError(f"dependence must be Independent, Markov, Copula or Frailty, not {self.dependence!r}")
        if not isinstance(self.dependence, Markov):
            return
        entries = self.entries
        for married, widowed in self.dependence.widowed_mortality.items():
            check_keys([str(married), str(widowed)], entries, "mortality entry in widowed_mortality:")
        for name in map(str, self.dependence.widowed_mortality.values()):
            if entries[name].then and entries[name].ends_in_law:
                raise BasisError(f"{name} serves the widowed, so its then must name a table, and not a law")

    def _settle_valuation_date(self) -> None:
        """Check the valuation date, if there is one, and drop any time of day."""
        if isinstance(self.valuation_date, datetime.datetime):
            object.__setattr__(self, "valuation_date", self.valuation_date.date())
        date = self.valuation_date
        if date is not None and not (isinstance(date, datetime.date) and 1800 <= date.year <= 2300):
            raise BasisError(f"valuation_date is {date!r}: it must be a date, such as 2026-12-31")

    def _settle_tables(self) -> None:
        """Check the indices, lapse tables, expense tables and schedules, and copy them under names that are text."""
        object.__setattr__(self, "schedules", as_schedules(self.schedules))
        for section, kind in NAMED_TABLES.items():
            tables = getattr(self, section)
            if not isinstance(tables, Mapping) or not all(isinstance(table, kind) for table in tables.values()):
                raise BasisError(f"{section} must map names to {kind.__name__} objects")
            object.__setattr__(self, section, {str(name): table for name, table in tables.items()})

    def _check_benefits(self) -> None:
        """Check that each benefit is a named table. Its keys are checked against the portfolio's columns."""
        if not isinstance(self.benefits, Mapping):
            raise BasisError(f"benefits must map names to tables of keys, not {self.benefits!r}")
        if len(self.benefits) > MOST_BENEFITS:
            raise BasisError(f"[benefits] has {len(self.benefits)} benefits, and may have at most {MOST_BENEFITS}")
        for name, keys in self.benefits.items():
            if not (isinstance(name, str) and name.strip() and isinstance(keys, Mapping)):
                raise BasisError(f"[benefits]: {name} must stand in a named table, headed as [benefits.NAME]")

    def _check_curves(self) -> None:
        """Check that `[curves]` has only keys for reading a file. Their values are checked by the reader."""
        if not isinstance(self.curves, Mapping):
            raise BasisError(f"curves must map keys such as sheet and per to their values, not {self.curves!r}")
        check_keys(list(map(str, self.curves)), CURVE_READING_KEYS, "key under [curves]:")

    def _check_report(self) -> None:
        """Check that `[report]` has only its own keys, and text for each."""
        if not isinstance(self.report, Mapping):
            raise BasisError(f"report must map entity, currency and title to text, not {self.report!r}")
        check_keys(self.report, ("entity", "currency", "title"), "key under [report]:")
        for key, value in self.report.items():
            if not isinstance(value, str):
                raise BasisError(f"[report]: {key} is {value!r}: it must be text, in quotes")

    def _settle_scenarios(self) -> None:
        """Check the scenarios, and give each the base's tables and partner where it lacks them."""
        for name, scenario in self.scenarios.items():
            if not isinstance(scenario, Basis) or scenario.scenarios or set(self.mortality) - set(scenario.mortality):
                raise BasisError(f"scenario {name!r} must be a Basis with the same mortality entries and no scenarios")
        object.__setattr__(self, "scenarios", {name: self._completed(name) for name in self.scenarios})

    def _completed(self, name: str) -> Basis:
        """Return a scenario with the base's date, and with its partner, tables and calendars where it lacks them.

        The tables are in the base's order, since policies point at them by position.
        """
        scenario = self.scenarios[name]
        for section in NAMED_TABLES:
            extra = set(getattr(scenario, section)) - set(getattr(self, section))
            if extra:
                raise BasisError(f"scenario {name!r} has {section}.{min(extra)}, which the base lacks")
        if scenario.partner and not self.partner:
            raise BasisError(f"scenario {name!r} has a partner, and the base has none")
        tables = {section: getattr(self, section) | getattr(scenario, section) for section in NAMED_TABLES}
        for key, index in scenario.indices.items():
            base = self.indices[key]
            if base.lag is not None and index.history is None:
                lag = base.lag if index.lag is None else index.lag
                tables["indices"][key] = dataclasses.replace(index, lag=lag, history=base.history)
        partner = scenario.partner or self.partner
        return dataclasses.replace(scenario, valuation_date=self.valuation_date, partner=partner, **tables)

    @property
    def entries(self) -> dict[str, Mortality]:
        """The mortality entries by name. They are those of `mortality`, typed as the `Mortality` that each is."""
        return {name: entry for name, entry in self.mortality.items() if isinstance(entry, Mortality)}

    @property
    def needs_sex(self) -> bool:
        """Whether the model, apart from the choice of table, tells the sexes apart."""
        model = self.dependence
        if not isinstance(model, Markov):
            return False
        factors = (by_sex(model.married), by_sex(model.widowed), model.bereavements)
        return any(male != female for male, female in factors)
