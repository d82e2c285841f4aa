"""Maps an input's headings and codes onto a set of columns, and reads batches through that map.

"Ours" is always a column's name in twolives, such as birth_date_x, and "theirs" is its heading in the input, such as
DOB.
"""

import contextlib
import datetime
import difflib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from twolives.errors import BasisError, PortfolioError, suggestion
from twolives.io.reading import cells
from twolives.io.reading.cells import Cells, Column
from twolives.io.reading.dates import decide_order
from twolives.io.reading.faults import Faults
from twolives.io.reading.numbers import decide_mark
from twolives.io.reading.placeholders import blanked
from twolives.io.reading.settings import InputFormat
from twolives.io.reading.text import plain
from twolives.io.sources.partitions import MISSHAPEN, Partition, TextPartition
from twolives.named_warnings import NamedWarning

Evidence: TypeAlias = dict[str, Counter[str]]
"""For each column of text, how many cells point to each decimal mark, or to each order of day and month."""
_OFF_MIDNIGHT = (
    "holds instants that are not at midnight in the zone in which they are stored, so their dates may be a day off: "
    'set time_zone under [input] to the zone in which they were meant, such as "Europe/Berlin" or "UTC"'
)
_DIVISORS = {"months": 12, "percent": 100}
"""What a cell in each unit is divided by, to give years or a fraction."""


@dataclass(frozen=True)
class Reading:
    """How one file is read: its name for each of our columns, and each text column's decimal mark or date order."""

    names: Mapping[str, str]
    forms: Mapping[str, str] = field(default_factory=dict)
    """By our name, "." or "," for a column of numbers, and "dmy" or "mdy" for one of dates."""


class OwnColumn(NamedTuple):
    """One of the input's own columns, which a key of the basis names beside `[columns]`."""

    heading: str
    key: str
    """The key that names it, such as "left"."""
    like: str | None = None
    """The column of ours as which its cells are read.

    Without one it is a *selector*, of which only this matters: whether a row has one of some listed cells.
    """


def find_column(name: str, partition: Partition) -> str | None:
    """Return the partition's heading for that name, letter case and spaces aside, or None if it has none."""
    headings = partition.spellings.get(plain(name), [])
    if len(headings) > 1:
        raise PortfolioError(
            f"{partition.name}: it has {len(headings)} columns named {name!r}: remove or rename all but one"
        )
    return headings[0] if headings else None


class Layout:
    """The map from an input's headings and codes to our `columns`, through which every cell is read as a number.

    `renamed`, `defaults`, `codes` and `form` are the basis's `[columns]`, `[defaults]`, `[codes.*]` and `[input]`. A
    date is read as days since 1970, a choice as its code, and an empty cell as NaN. The `own` columns are read too,
    each with the codes, the unit and the placeholders of the column that it is like.
    """

    def __init__(
        self,
        columns: Mapping[str, Column],
        renamed: Mapping[str, str],
        defaults: Mapping[str, Any],
        codes: Mapping[str, Mapping[str, Any]],
        form: InputFormat,
        own: Mapping[str, OwnColumn] | None = None,
    ) -> None:
        self.own = dict(own or {})
        """The input's own columns that are read, by the names under which they are among `columns`."""
        self.columns = {**columns, **{name: columns[each.like] for name, each in self.own.items() if each.like}}
        self.form = form
        self.units: dict[str, str] = {}
        """The unit of each column that `[units]` names."""
        self.unread: set[str] = set()
        """Columns that the basis may describe, but that are not looked for."""
        self.advisory: set[str] = set()
        """Columns that are read only for the sake of a warning. Nothing about them can fail a run."""
        for ours, theirs in renamed.items():
            self._check_name(ours, "[columns]")
            if not isinstance(theirs, str):
                raise BasisError(f"[columns]: {ours} must be a column's name, in quotes")
        self.renamed = dict(renamed)
        self.codes: dict[str, dict[str, float]] = {}
        """For each column, the value that each of the input's codes stands for."""
        for key, meanings in codes.items():
            self._add_codes(key, meanings)
        self.defaults = {name: self.constant(name, value, "[defaults]") for name, value in defaults.items()}
        self.ignored = {plain(name) for name in form.ignore or ()}
        for ours, theirs in renamed.items():
            if plain(theirs) in self.ignored:
                raise BasisError(f"[input]: ignore has {theirs!r}, which [columns] gives for {ours}")
        self.missing: dict[str, list[Any]] = {}
        """For each column, the placeholders: the cells that stand for an empty one."""
        for key, listed in (form.missing or {}).items():
            for name in self._meant_by(key):
                self.missing.setdefault(name, []).extend(listed)
        self._missing_values = {name: self._values_of(name, listed) for name, listed in self.missing.items()}

    def add_selectors(self, key: str, listed: Mapping[str, Sequence[Any]]) -> list[str]:
        """Read some of the input's own columns too, as 1 where a row has a `listed` cell. Return our names for them.

        `key` is where the basis lists them. They are read even if `ignore` has them.
        """
        names = []
        for heading, wanted in listed.items():
            name = f"{heading}, for {key}"
            self.columns[name] = Column("choice", dict.fromkeys(map(cells.word, wanted), 1))
            self.own[name] = OwnColumn(heading, key)
            names.append(name)
        return names

    def heading_of(self, ours: str) -> str:
        """Return the heading under which one of our columns is looked for."""
        if ours in self.own:
            return self.own[ours].heading
        return self.renamed.get(ours, ours)

    def _with_likes(self, names: Sequence[str]) -> list[str]:
        """Return some of our columns, and the input's own that are read like them."""
        return [*names, *(name for name, each in self.own.items() if each.like in names)]

    def like(self, name: str) -> str:
        """Return the column of ours that an own column is read like. Any other is like itself."""
        return (self.own[name].like or name) if name in self.own else name

    def _add_codes(self, key: str, meanings: Mapping[str, Any]) -> None:
        """Take in the table `[codes.KEY]`. A key such as sex serves both lives."""
        if not isinstance(meanings, Mapping):
            raise BasisError(f"[codes]: {key} must be a table of codes and their meanings, headed [codes.{key}]")
        names = [f"{key}_x", f"{key}_y"] if f"{key}_x" in self.columns else [key]
        for name in names:
            values = {
                cells.word(code): self.constant(name, value, f"[codes.{key}]") for code, value in meanings.items()
            }
            for alike in self._with_likes([name]):
                self.codes[alike] = self.codes.get(alike, {}) | values

    def _meant_by(self, key: str) -> list[str]:
        """Return the columns that a key of `missing` means.

        The key is our name, the input's, or one such as birth_date for both lives.
        """
        if key in self.columns:
            return self._with_likes([key])
        names = [ours for ours in self.columns if plain(key) in (plain(self.heading_of(ours)), ours)]
        if not names:
            names = self._with_likes([name for name in (f"{key}_x", f"{key}_y") if name in self.columns])
        if not names:
            self._check_name(key, "[input] missing")
        return names

    def _values_of(self, name: str, placeholders: Sequence[Any]) -> list[float]:
        """Return the numbers or dates among the placeholders, so that they are found however a file spells them."""
        if self.columns[name].kind not in ("number", "date"):
            return []
        values = []
        for placeholder in placeholders:
            with contextlib.suppress(BasisError):
                values.append(self.constant(name, placeholder, "[input] missing"))
        return values

    def _check_name(self, name: str, place: str) -> None:
        """Refuse a name that is none of our columns. `place` says where the basis has it."""
        if name not in self.columns or name in self.own:
            ours = [each for each in self.columns if each not in self.own]
            raise BasisError(f"{place}: unknown column {name!r}{suggestion(name, ours)}")

    def constant(self, name: str, value: Any, place: str) -> float:
        """Return a value from the basis, read as a cell of that column would be. "" stands for an empty cell."""
        self._check_name(name, place)
        column = self.columns[name]
        if column.kind == "id":
            raise BasisError(f"{place}: {name} can't be set here")
        if isinstance(value, str | int | float | datetime.date):
            cell = float(value) if isinstance(value, int) and abs(value) >= 2**62 else value  # Arrow has only 64 bits
            array = pa.array([cell])
            form = self.form.date_order if column.kind == "date" else "."
            values, unreadable = self._read(name, array, form)
            ambiguous = isinstance(value, str) and cells.evidence(array, column)["?"] and not self.form.date_order
            if not np.any(unreadable) and not ambiguous:
                return float(values[0])
        raise BasisError(f"{place}: {name} is {value!r}: it {column.complaint}")

    @property
    def wanted(self) -> set[str]:
        """The headings that are looked for in an input, in their plain form."""
        return {plain(self.heading_of(name)) for name in self.columns if name not in self.unread}

    def unusable(self, found: Mapping[str, str]) -> dict[str, str]:
        """Return the reason for each of the columns that were `found` but can't be used. Here there are none."""
        return {}

    def names_in(self, partition: Partition) -> dict[str, str]:
        """Return the partition's heading for each column of ours that is read."""
        headings = self._found_in(partition)
        unusable = self.unusable(headings)
        return {ours: heading for ours, heading in headings.items() if ours not in unusable}

    def _found_in(self, partition: Partition) -> dict[str, str]:
        """Return the partition's heading for each column of ours that is looked for, whether or not it is usable."""
        headings = {}
        present = partition.spellings
        for ours in self.columns:
            if ours not in present and ours not in self.renamed and ours not in self.own:
                continue
            theirs = self.heading_of(ours)
            if ours in self.unread or (plain(theirs) in self.ignored and ours not in self.own):
                continue
            if ours in self.advisory and len(partition.spellings.get(plain(theirs), ())) > 1:
                continue
            if heading := find_column(theirs, partition):
                headings[ours] = heading
        return headings

    def unused(self, partition: Partition, used_otherwise: Collection[str] = ()) -> list[str]:
        """Return the partition's named columns that nothing reads, and that `ignore` doesn't list."""
        read = [heading for ours, heading in self.names_in(partition).items() if ours not in self.advisory]
        known = {*map(plain, [*read, *used_otherwise, MISSHAPEN, ""]), *self.ignored}
        return [name for name in partition.schema.names if plain(name) not in known]

    def unused_in_any(self, partitions: Sequence[Partition], used_otherwise: Collection[str] = ()) -> list[str]:
        """Return the columns that are `unused` in any of the partitions, each once."""
        names = (
            name for partition in _one_of_each_header(partitions) for name in self.unused(partition, used_otherwise)
        )
        return list(dict.fromkeys(names))

    def resembled(self, name: str, present: set[str]) -> str | None:
        """Return the column of ours, not among those `present`, that is spelled most like an unused column, if any is
        close.
        """
        absent = [ours for ours in self.columns if ours not in present and ours not in self.own]
        close = difflib.get_close_matches(plain(name), absent, n=1, cutoff=0.8)
        return close[0] if close else None

    def check_present(
        self, partitions: Sequence[Partition], required: Sequence[Collection[str]], supplied: Collection[str] = ()
    ) -> None:
        """Refuse an input that lacks a column which is required, or which `[columns]` names and has no default.

        Each partition needs one name out of each `required` set: as a column, as a default, or among those `supplied`.
        """
        found = [self._found_in(partition) for partition in partitions]
        for ours, theirs in self.renamed.items():
            if ours not in self.defaults and ours not in self.advisory and not any(ours in names for names in found):
                raise PortfolioError(
                    f"{partitions[0].name}: the column {theirs!r}, which [columns] gives for {ours}, is missing"
                )
        for partition, names in zip(partitions, found, strict=True):
            for ours, (heading, key, _) in self.own.items():
                if ours not in names and ours not in self.unread:
                    hint = suggestion(heading, partition.schema.names)
                    raise PortfolioError(
                        f"{partition.name}: the column {heading!r}, which {key} names, is missing{hint}"
                    )
            available = {*names, *self.defaults, *supplied}
            missing = [next(iter(any_of)) for any_of in required if available.isdisjoint(any_of)]
            if missing:
                listed = ", ".join(partition.schema.names[:12])
                if len(partition.schema) > 12:
                    listed += ", ..."
                raise PortfolioError(
                    f"{partition.name}: missing column {', '.join(missing)} (it has {listed}): "
                    "name yours under [columns], or give a value under [defaults]"
                )

    def near_misses(self, partitions: Sequence[Partition], ignored: Collection[str] = ()) -> list[str]:
        """Return warnings of unused columns that look like ours, and of mapped columns that no file has."""
        unused: list[str] = []
        present: set[str] = set()
        for partition in _one_of_each_header(partitions):
            names = self._found_in(partition)
            present.update(names)
            for ours, reason in self.unusable(names).items():
                advice = "if it is a column of your own, list it in ignore under [input]"
                unused.append(f"the column {names[ours]!r} is not used, since {reason}: {advice}")
            for name in self.unused(partition, [*ignored, *names.values()]):
                if close := self.resembled(name, set(names)):
                    unused.append(
                        f"the column {name!r} is not used: if it is {close}, rename it or map it under [columns]; "
                        "if not, list it in ignore under [input]"
                    )
        warnings: list[str] = [NamedWarning("unused-column", text) for text in dict.fromkeys(unused)]
        for ours, theirs in self.renamed.items():
            if ours not in present and ours not in self.advisory:
                text = f"the column {theirs!r} is missing, so {ours} takes its default"
                warnings.append(NamedWarning("missing-column", text))
        return warnings

    def text_columns(self, partition: Partition) -> dict[str, str]:
        """Return the headings of the numbers and dates that are held as text, in a form that `[input]` leaves open."""
        settings = {"number": self.form.decimal, "date": self.form.date_order}
        open_kinds = {kind for kind, setting in settings.items() if setting is None}
        return {
            ours: name
            for ours, name in self.names_in(partition).items()
            if self.columns[ours].kind in open_kinds
            and cells.is_text(partition.schema.field(name).type)
            and ours not in self.advisory
        }

    def evidence(self, batch: pa.RecordBatch, names: Mapping[str, str]) -> Evidence:
        """Return what those columns of a batch show about their decimal marks and their order of day and month."""
        return {
            ours: cells.evidence(self._blanked(ours, batch[name]), self.columns[ours]) for ours, name in names.items()
        }

    def _blanked(self, name: str, array: pa.Array) -> pa.Array:
        """Return a column's cells with its placeholders emptied."""
        return blanked(array, self.missing.get(name, ()), self.columns[name])

    def with_ids_blanked(self, batch: pa.RecordBatch, names: Mapping[str, str]) -> pa.RecordBatch:
        """Return the batch with the placeholders among its ids emptied. `read` sees to the other columns."""
        for ours in self.missing:
            if self.columns[ours].kind == "id" and ours in names:
                position = batch.schema.get_field_index(names[ours])
                batch = batch.set_column(position, names[ours], self._blanked(ours, batch[position]))
        return batch

    def reading(self, partition: Partition, evidence: Evidence, elsewhere: Evidence) -> Reading:
        """Settle how a file is read, or refuse it if a decimal mark or an order of dates can't be told.

        `evidence` is this file's. `elsewhere` is that of all files together, and counts only where this file has none.
        """
        names = self.names_in(partition)
        forms = {}
        in_file: Counter[str] = sum(evidence.values(), Counter())
        for ours, in_column in evidence.items():
            if self.columns[ours].kind == "date":
                file_shows_it = in_file["dmy"] or in_file["mdy"]
                form = decide_order(in_column, in_file if file_shows_it else elsewhere[ours])
                setting = 'whether the day or the month comes first: set date_order = "dmy" or "mdy"'
            else:
                file_shows_it = in_file["."] or in_file[","]
                # A program that writes a fraction leaves off the last zeros, so it would never write 12.000.
                with_commas = isinstance(partition, TextPartition) and partition.delimiter == ","
                by_program = with_commas and not in_column["?.0"]
                may_be_thousands = partition.semicolons or (self.columns[ours].large and not by_program)
                form = decide_mark(in_column, in_file if file_shows_it else elsewhere[ours], may_be_thousands)
                setting = 'whether a mark as in 1,234 or 1.234 is the decimal one: set decimal = "," or "."'
            if form is None:
                raise PortfolioError(
                    f"{partition.name}: column {names[ours]!r} doesn't show {setting} under [input] in the basis"
                )
            forms[ours] = form
        if in_file["mdy"] and not in_file["dmy"]:
            forms |= {ours: "mdy" for ours in self.advisory if self.columns[ours].kind == "date"}
        return Reading(names, forms)

    def _read(self, name: str, array: pa.Array, form: str | None) -> Cells:
        """Return a column's values in the input's unit, and which of its cells are unreadable.

        `form` is its decimal mark or its order of day and month, if that has been settled.
        """
        column = self.columns[name]
        codes = self.codes.get(name, {})
        if array.null_count == len(array):
            return np.full(len(array), np.nan), False
        if pa.types.is_nested(array.type):
            return np.full(len(array), np.nan), True
        if column.kind == "choice" and cells.is_constant(array):  # one number then stands for all rows
            first, unknown = self._read(name, array.slice(0, 1), form)
            return first[0], np.any(unknown)
        if column.kind == "choice":
            exact_spellings = None if codes else column.words
            return cells.look_up(array, {**column.words, **codes}, exact_spellings)
        if column.kind == "date":
            order = form or self.form.date_order or "dmy"
            values, unreadable = cells.read_dates(array, order, self.form.century_start, self.form.time_zone)
            if self.form.date_system and np.any(unreadable):
                values = np.where(unreadable, cells.read_serials(array, self.form.date_system), values)
                unreadable = unreadable & np.isnan(values)
        else:
            values, unreadable = cells.read_numbers(array, column, form or self.form.decimal or ".")
        if codes:
            coded = _is_code(array, codes)
            meanings, _ = cells.look_up(array, codes)
            values = np.where(coded, meanings, values)
            unreadable = unreadable & ~coded
        return values, unreadable

    def _selected(self, name: str, array: pa.Array) -> Any:
        """Return 1 where a selector's column has a listed cell, and otherwise 0. "" stands for an empty cell."""
        listed = self.columns[name].words
        if array.null_count == len(array) or pa.types.is_nested(array.type):
            return np.full(len(array), listed.get("", 0.0))
        found, _ = cells.look_up(array, listed)
        return filled(found, 0.0)

    def _column(self, name: str, array: pa.Array, form: str | None) -> Cells:
        """Return a column's values in our units and without its placeholders, and which cells are unreadable."""
        if name in self.own and not self.own[name].like:
            return self._selected(name, array), False
        array = self._blanked(name, array)
        values, unreadable = self._read(name, array, form)
        if name in self.advisory:
            unreadable = False
        if placeholders := self._missing_values.get(name):
            values = np.where(np.isin(values, placeholders), np.nan, values)
        if divisor := _DIVISORS.get(self.units.get(self.like(name), "")):
            # A code's meaning is in our units already, and so is a cell with a percent sign.
            converted: Any = False
            if name in self.codes:
                converted = _is_code(array, self.codes[name])
            if self.columns[name].percent and cells.is_text(array.type):
                converted = converted | cells.series(array).str.contains("%", literal=True).fill_null(False).to_numpy()
            values = np.where(converted, values, values / divisor)
        return values, unreadable

    def read(self, batch: pa.RecordBatch, reading: Reading, faults: Faults) -> dict[str, Cells]:
        """Return the values and the unreadable cells of every column but the ids, before any defaults.

        A column that the input lacks is a single NaN. Rows with the wrong number of cells are added to `faults`, and
        unreadable cells are left to the caller.
        """
        if MISSHAPEN in batch.schema.names:
            misshapen = batch[MISSHAPEN].is_valid().to_numpy(zero_copy_only=False)
            faults.add(misshapen, MISSHAPEN, "the row has more or fewer cells than the header")
        absent: Any = (np.float64("nan"), False)
        read: dict[str, Cells] = {}
        for name, column in self.columns.items():
            if column.kind == "id":
                continue
            if name in reading.names:
                read[name] = self._column(name, batch[reading.names[name]], reading.forms.get(name))
            else:
                read[name] = absent
        for name, theirs in reading.names.items():
            if self.columns[name].kind == "date" and not self.form.time_zone and name not in self.advisory:
                days, _ = read[name]
                faults.warn(cells.off_midnight(batch[theirs]) & ~np.isnan(days), "time-zone", f"{name} {_OFF_MIDNIGHT}")
        return read


def _one_of_each_header(partitions: Sequence[Partition]) -> list[Partition]:
    """Return one partition for each distinct list of headings."""
    return list({tuple(partition.schema.names): partition for partition in partitions}.values())


def _is_code(array: pa.Array, codes: Mapping[str, float]) -> Any:
    """Tell for each cell whether it is one of the codes, even one that stands for an empty cell."""
    ones, _ = cells.look_up(array, dict.fromkeys(codes, 1))
    return ~np.isnan(ones)


def filled(values: Any, default: Any) -> Any:
    """Return the values with the default in the empty cells, which are NaN."""
    empty = np.isnan(values)
    return np.where(empty, default, values) if empty.any() else values
