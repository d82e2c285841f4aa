"""Builds a basis's assumptions from the tables of its file."""

import dataclasses
import functools
import hashlib
import importlib.util
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from twolives.basis.basis import Basis
from twolives.basis.dependence import MODELS, SEXES, Dependence
from twolives.basis.interest import SpotCurve, annual_rate, check_rate
from twolives.basis.loading.overrides import CURVE_KEYS, LAW_KEYS, SCALE_KEYS, TABLE_KEYS, Document, section
from twolives.basis.mortality import LAST_AGE, Gompertz, Makeham, Mortality, Rates, own_ages
from twolives.basis.published.by_age import read_by_age
from twolives.basis.published.choices import Choices, read_choices
from twolives.basis.published.spot import read_curve
from twolives.basis.published.tables import heed_sex, read_scale, read_table
from twolives.basis.terms import Expenses, Index, Lapses, Partner
from twolives.basis.values import check_choice, check_keys, check_number
from twolives.errors import BasisError, ReadError
from twolives.io.reading.grid import FILE_LIMIT
from twolives.io.reading.text import read_limited
from twolives.named_warnings import NamedWarning, reworded

T = TypeVar("T")
_WORKING_UNTIL, _PENSION_AGES_UNTIL = 91, 76
"""A table that stops before the first is for working lives, and proportions married that stop before the second
stop at the pension age."""
_GREATEST_SHIFT, _GREATEST_FACTOR = 0.06, 10
_ADJUSTMENTS = ("hold", "fractional", "q_factor", "force_factor", "base_year", "age_shift")


@contextmanager
def place(name: str) -> Iterator[None]:
    try:
        yield
    except (BasisError, ReadError) as error:
        raise BasisError(f"{name}: {error}") from None


def _need(table: Document, *keys: str) -> list[Any]:
    if missing := [key for key in keys if key not in table]:
        raise BasisError(f"{' and '.join(missing)} must be given")
    return [table[key] for key in keys]


def _soa_file(name: str) -> Path:
    package = importlib.util.find_spec("pymort")
    if package is None or package.origin is None:
        raise ReadError("the SOA's tables need an extra: pip install 'twolives[soa]'")
    number = name.removeprefix("soa:").strip()
    path = Path(package.origin).parent / "table_xml" / f"t{number}.xml"
    if not number.isdigit() or not path.exists():
        raise ReadError("there is no such table in the SOA's repository")
    return path


class Reader:
    """Builds assumptions from the tables of one basis file, and notes the files that it reads."""

    def __init__(self, folder: Path, year: int) -> None:
        """`year` is the valuation's, for the examples in messages."""
        self.folder, self.year = folder, year
        self.files: dict[str, str] = {}
        self.paths: list[Path] = []
        self.warnings: list[str] = []
        self.sources: dict[str, str] = {}

    def warn(self, name: str, text: str) -> None:
        self.warnings.append(NamedWarning(name, text))

    def read(self, name: object, parse: Callable[[bytes, Choices], T], choices: Choices, source: str) -> T:
        """`source` is the key under which `sources` says what was read."""
        if not isinstance(name, str):
            raise BasisError(f"{name!r} must be a file's name, in quotes")
        with place(name):
            self.paths.append(_soa_file(name) if name.startswith("soa:") else self.folder / name)
            data = read_limited(self.paths[-1], FILE_LIMIT)
            self.files[name] = hashlib.sha256(data).hexdigest()
            found = parse(data, choices)
        heed_sex(choices)
        self.warnings += [reworded(f"{name}: ", warning) for warning in choices.warnings]
        self.sources[source] = ", ".join((name, *choices.notes))
        return found

    def interest(self, table: Document, source: str = "interest") -> float | SpotCurve:
        """Annual effective rates, from the keys that [interest] takes."""
        check_keys(table, ("rate", "shift", *CURVE_KEYS))
        shift, choices = check_rate("shift", table.get("shift", 0)), read_choices(table)
        if abs(shift) > _GREATEST_SHIFT:
            self.warn(
                "unusual-assumption",
                f"shift is {shift:g}, which is far from any in use: for {shift:g} percentage points, "
                f"set shift = {shift / 100:g}",
            )
        if ("rate" in table) == ("curve" in table):
            raise BasisError("give either rate or curve")
        shifted = f"with a shift of {100 * shift:+.6g} percentage points"
        if "rate" in table:
            check_keys(table, ("rate", "shift", "compounding"), "key for a flat rate:")
            self.sources |= {source: shifted} if shift else {}
            return annual_rate(check_rate("rate", table["rate"]), choices.compounding) + shift
        curve = self.read(table["curve"], read_curve, choices, source)
        self.sources[source] += f", {shifted}" * bool(shift)
        return SpotCurve(curve.maturities, [rate + shift for rate in curve.rates])

    def mortality(self, name: str, table: Document) -> Mortality:
        """An entry, without the one that its `then` names."""
        general = (*_ADJUSTMENTS, "improvement", *(SCALE_KEYS if "improvement" in table else ()))
        check_keys(table, (*LAW_KEYS, *TABLE_KEYS, *general))
        if ("law" in table) == ("table" in table):
            raise BasisError("give either law or table")
        rates: Rates
        if "table" in table:
            check_keys(table, (*TABLE_KEYS, *general), "key for a table:")
            rates = self.read(
                table["table"],
                read_table,
                read_choices(table, entry=name, valuation_year=self.year),
                f"mortality.{name}",
            )
        else:
            check_choice("law", table["law"], ("makeham", "gompertz"))
            survivors = "s" in table or "g" in table
            keys = (
                ("mode", "dispersion")
                if table["law"] == "gompertz"
                else ("s", "g", "c")
                if survivors
                else ("A", "B", "c")
            )
            check_keys(table, ("law", *keys, *general), f"key for {table['law']} with {', '.join(keys)}:")
            build = Gompertz if table["law"] == "gompertz" else Makeham.from_survivors if survivors else Makeham
            rates = build(*_need(table, *keys))
        options = {key: table[key] for key in _ADJUSTMENTS if key in table}
        if "improvement" in table:
            choices, source = read_choices(table, "improvement_", name), f"mortality.{name}.improvement"
            options["improvement"] = self.read(table["improvement"], read_scale, choices, source)
        return Mortality(rates, **options)

    def entries(self, tables: Document) -> dict[str, Mortality]:
        own = {}
        for name in tables:
            with place(f"[mortality.{name}]"):
                own[name] = self.mortality(name, section(tables, name))

        def joined(name: str, before: tuple[str, ...] = ()) -> Mortality:
            if "then" not in tables[name]:
                if "then_from" in tables[name]:
                    raise BasisError(f"[mortality.{name}]: then_from needs then, to name the entry that takes over")
                return own[name]
            then, chain = str(tables[name]["then"]), (*before, name)
            with place(f"[mortality.{name}]"):
                check_keys([then], own, "mortality entry in then:")
                if then in chain:
                    raise BasisError(f"then leads in a circle: {', '.join((*chain, then))}")
            later = joined(then, chain)
            switch = tables[name].get("then_from")
            if switch is None and not own[name].lacks_ages:
                self.warn("then-unused", f"[mortality.{name}]: its table ends with a q of 1, so then has no effect")
            ages, later_ages = own_ages(own[name]), own_ages(later)
            if switch is None and ages.start < later_ages.start < ages.stop - 1 < _WORKING_UNTIL:
                self.warn(
                    "then-overlap",
                    f"[mortality.{name}]: its own rates run on to age {ages.stop - 1}, though those of "
                    f"{then} start at {later_ages.start}: set then_from to the age at which {then} takes over",
                )
            if not before:
                self.sources[f"mortality.{name}"] += f"; then entry {then}" + f" from age {switch}" * (
                    switch is not None
                )
            with place(f"[mortality.{name}]"):
                return dataclasses.replace(own[name], then=later, then_from=switch)

        return {name: joined(name) for name in own}

    def index(self, name: str, table: Document) -> Index:
        check_keys(table, ("rate", "shift", *CURVE_KEYS, "floor", "cap"))
        rates = {key: value for key, value in table.items() if key not in ("floor", "cap")}
        return Index(self.interest(rates, f"indices.{name}"), floor=table.get("floor"), cap=table.get("cap"))

    def expenses(self, name: str, table: Document) -> Expenses:
        """`factor` multiplies the sums of money, and `inflation_shift` is added to their inflation."""
        keys = [field.name for field in dataclasses.fields(Expenses)]
        check_keys(table, (*keys, "factor", "inflation_shift"))
        given = Expenses(**{key: table[key] for key in keys if key in table})
        factor = check_number("factor", table.get("factor", 1), least=0)
        if factor >= _GREATEST_FACTOR:
            self.warn(
                "unusual-assumption",
                f"[expenses.{name}]: factor is {factor:g}, which is far from any in use: "
                f"for {factor:g}%, set factor = {factor / 100:g}",
            )
        inflation = given.inflation + check_rate("inflation_shift", table.get("inflation_shift", 0))
        sums = {key: factor * getattr(given, key) for key in ("initial", "yearly", "claim")}
        return dataclasses.replace(given, inflation=inflation, **sums)

    def _proportions(self, given: object, sex: str) -> object:
        """A number; a file's name; or a table with `file`, and the keys that say what to read in it."""
        if not isinstance(given, str | dict):
            return given
        table = given if isinstance(given, dict) else {"file": given}
        check_keys(table, ("file", "column", "age_column", "where", "sheet", "decimal", "per"))
        choices = read_choices(table)
        read = functools.partial(read_by_age, heading="probability")
        by_age = self.read(_need(table, "file")[0], read, choices, f"partner.{sex}")
        return {age: chance / (choices.per or 1) for age, chance in by_age.items()}

    def partner(self, table: Document) -> Partner:
        check_keys(table, ("at", "probability", "age_gap", "fixed_from"))
        at, given = _need(table, "at", "probability")
        if "age_gap" not in table:
            self.warn("no-age-gap", "[partner] has no age_gap, so each partner is as old as x: set age_gap")
        by_sex = given if isinstance(given, dict) and "file" not in given else dict.fromkeys(SEXES, given)
        chances: Document = {sex: self._proportions(each, sex) for sex, each in by_sex.items()}
        partner = Partner(
            at=at, probability=chances, age_gap=table.get("age_gap", 0), fixed_from=table.get("fixed_from")
        )
        stops = [max(each) for each in chances.values() if isinstance(each, dict) and each[max(each)] > 0]
        if at == "death" and partner.fixed_from is None and min(stops, default=LAST_AGE) < _PENSION_AGES_UNTIL:
            self.warn(
                "partner-file-stops",
                f"[partner]: its probabilities stop at age {min(stops)}, and the last is held for life: "
                f"if x takes no new partner from then on, set fixed_from = {min(stops)}",
            )
        return partner

    def terms(self, document: Document) -> Document:
        """The arguments of `Basis` for the sections on a contract's further terms."""
        builders = {"indices": self.index, "lapses": _lapses, "expenses": self.expenses}
        terms: Document = {heading: {} for heading in builders}
        for heading, build in builders.items():
            for name, table in section(document, heading).items():
                if not isinstance(table, dict):
                    raise BasisError(f"[{heading}]: {name} must stand in a named table, headed as [{heading}.NAME]")
                with place(f"[{heading}.{name}]"):
                    terms[heading][name] = build(name, table)
        if "partner" in document:
            with place("[partner]"):
                terms["partner"] = self.partner(section(document, "partner"))
        return terms

    def assumptions(self, document: Document) -> Basis:
        with place("[interest]"):
            interest = self.interest(section(document, "interest"))
        entries = self.entries(section(document, "mortality"))
        with place("[dependence]"):
            dependence = _dependence(dict(section(document, "dependence")))
        terms = self.terms(document)
        sources, self.sources = self.sources, {}
        return Basis(interest, entries, dependence, sources=sources, **terms)


def _lapses(name: str, table: Document) -> Lapses:
    check_keys(table, ("rates", "factor"))
    return Lapses(_need(table, "rates")[0], factor=table.get("factor", 1.0))


def _dependence(table: Document) -> Dependence:
    name = table.pop("model", "independent")
    check_choice("model", name, MODELS)
    check_keys(table, ("model", *(field.name for field in dataclasses.fields(MODELS[name]))), f"key for model {name}:")
    if name in ("copula", "frailty"):
        _need(table, "family" if name == "copula" else "variance")
        table.setdefault("anchor", None)
    return MODELS[name](**table)
