"""Maps an input's names and codes onto a set of columns, and reads batches through that map."""

import contextlib
import datetime
import difflib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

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
_OFF_MIDNIGHT = (
    "holds instants that are not at midnight in the zone in which they are stored, so their dates may be a day off: "
    'set time_zone under [input] to the zone in which they were meant, such as "Europe/Berlin" or "UTC"'
)
_PER = {"months": 12, "percent": 100}


@dataclass(frozen=True)
class Reading:
    """How one file is read: its name for each of our columns, and each text column's decimal mark or date order."""

    names: Mapping[str, str]
    forms: Mapping[str, str] = field(default_factory=dict)


def find_column(name: str, partition: Partition) -> str | None:
    """The partition's column of that name, letter case and spaces aside."""
    found = partition.spellings.get(plain(name), [])
    if len(found) > 1:
        raise PortfolioError(
            f"{partition.name}: it has {len(found)} columns named {name!r}: remove or rename all but one"
        )
    return found[0] if found else None


class Layout:
    """`renamed`, `defaults` and `codes` are the `[columns]`, `[defaults]` and `[codes.*]` tables."""

    def __init__(
        self,
        columns: Mapping[str, Column],
        renamed: Mapping[str, str],
        defaults: Mapping[str, Any],
        codes: Mapping[str, Mapping[str, Any]],
        form: InputFormat,
    ) -> None:
        self.columns, self.form = columns, form
        self.units: dict[str, str] = {}
        self.unread: set[str] = set()
        """Columns that the basis may describe, but that are not looked for."""
        for ours, theirs in renamed.items():
            self._known(ours, "[columns]")
            if not isinstance(theirs, str):
                raise BasisError(f"[columns]: {ours} must be a column's name, in quotes")
        self.renamed = dict(renamed)
        self.codes: dict[str, dict[str, float]] = {}
        for key, meanings in codes.items():
            if not isinstance(meanings, Mapping):
                raise BasisError(f"[codes]: {key} must be a table of codes and their meanings, headed [codes.{key}]")
            for name in [f"{key}_x", f"{key}_y"] if f"{key}_x" in columns else [key]:
                read = {
                    cells.word(code): self.constant(name, value, f"[codes.{key}]") for code, value in meanings.items()
                }
                self.codes[name] = self.codes.get(name, {}) | read
        self.defaults = {name: self.constant(name, value, "[defaults]") for name, value in defaults.items()}
        self.ignored = {plain(name) for name in form.ignore or ()}
        for ours, theirs in renamed.items():
            if plain(theirs) in self.ignored:
                raise BasisError(f"[input]: ignore has {theirs!r}, which [columns] gives for {ours}")
        self.missing: dict[str, list[Any]] = {}
        for key, listed in (form.missing or {}).items():
            for name in self._meant_by(key):
                self.missing.setdefault(name, []).extend(listed)
        self._missing_values = {name: self._values_of(name, listed) for name, listed in self.missing.items()}

    def _meant_by(self, key: str) -> list[str]:
        """Our columns for a key of `missing`: our name, the input's, or one such as birth_date for both lives."""
        if key in self.columns:
            return [key]
        names = [ours for ours in self.columns if plain(key) in (plain(self.renamed.get(ours, ours)), ours)]
        names = names or [name for name in (f"{key}_x", f"{key}_y") if name in self.columns]
        if not names:
            self._known(key, "[input] missing")
        return names

    def _values_of(self, name: str, listed: Sequence[Any]) -> list[float]:
        """The numbers or dates among the listed cells, so that they are found however a file spells them."""
        values = []
        for each in listed if self.columns[name].kind in ("number", "date") else ():
            with contextlib.suppress(BasisError):
                values.append(self.constant(name, each, "[input] missing"))
        return values

    def _known(self, name: str, place: str) -> None:
        if name not in self.columns:
            raise BasisError(f"{place}: unknown column {name!r}{suggestion(name, self.columns)}")

    def constant(self, name: str, value: Any, place: str) -> float:
        """A value from the basis, read as a cell of that column would be. "" stands for an empty cell."""
        self._known(name, place)
        if self.columns[name].kind == "id":
            raise BasisError(f"{place}: {name} can't be set here")
        if isinstance(value, str | int | float | datetime.date):
            array = pa.array([value if not isinstance(value, int) or abs(value) < 2**62 else float(value)])
            values, unreadable = self._read(
                name, array, self.form.date_order if self.columns[name].kind == "date" else "."
            )
            ambiguous = (
                isinstance(value, str) and cells.evidence(array, self.columns[name])["?"] and not self.form.date_order
            )
            if not np.any(unreadable) and not ambiguous:
                return float(values[0])
        raise BasisError(f"{place}: {name} is {value!r}: it {self.columns[name].complaint}")

    @property
    def wanted(self) -> set[str]:
        return {plain(self.renamed.get(name, name)) for name in self.columns if name not in self.unread}

    def unusable(self, found: Mapping[str, str]) -> dict[str, str]:
        """Why some of the columns that were found can't be read."""
        return {}

    def names_in(self, partition: Partition) -> dict[str, str]:
        """The partition's name for each column of ours that is read."""
        unusable = self.unusable(found := self._found_in(partition))
        return {ours: name for ours, name in found.items() if ours not in unusable}

    def _found_in(self, partition: Partition) -> dict[str, str]:
        theirs = {ours: self.renamed.get(ours, ours) for ours in self.columns if ours not in self.unread}
        read = {ours: name for ours, name in theirs.items() if plain(name) not in self.ignored}
        return {ours: found for ours, name in read.items() if (found := find_column(name, partition))}

    def unused(self, partition: Partition, used_otherwise: Collection[str] = ()) -> list[str]:
        """The partition's named columns that nothing reads, and that `ignore` doesn't list."""
        known = {*map(plain, [*self.names_in(partition).values(), *used_otherwise, MISSHAPEN, ""]), *self.ignored}
        return [name for name in partition.schema.names if plain(name) not in known]

    def resembled(self, name: str, present: set[str]) -> str | None:
        """The column of ours, not among those `present`, that an unused column may be meant as."""
        absent = [ours for ours in self.columns if ours not in present]
        return next(iter(difflib.get_close_matches(plain(name), absent, 1, 0.8)), None)

    def check_present(
        self, partitions: Sequence[Partition], required: Sequence[Collection[str]], supplied: Collection[str] = ()
    ) -> None:
        """Each partition needs a column or a default for one name out of each `required` set."""
        found = [self._found_in(partition) for partition in partitions]
        for ours, theirs in self.renamed.items():
            if ours not in self.defaults and not any(ours in names for names in found):
                raise PortfolioError(
                    f"{partitions[0].name}: the column {theirs!r}, which [columns] gives for {ours}, is missing"
                )
        for partition, names in zip(partitions, found, strict=True):
            missing = [
                next(iter(any_of)) for any_of in required if not {*names, *self.defaults, *supplied} & set(any_of)
            ]
            if missing:
                listed = ", ".join(partition.schema.names[:12]) + ", ..." * (len(partition.schema) > 12)
                raise PortfolioError(
                    f"{partition.name}: missing column {', '.join(missing)} (it has {listed}): "
                    "name yours under [columns], or give a value under [defaults]"
                )

    def near_misses(self, partitions: Sequence[Partition], ignored: Collection[str] = ()) -> list[str]:
        warnings: dict[str, None] = {}
        found: set[str] = set()
        for partition in {tuple(partition.schema.names): partition for partition in partitions}.values():
            names = self._found_in(partition)
            found.update(names)
            for ours, reason in self.unusable(names).items():
                advice = "if it is a column of your own, list it in ignore under [input]"
                warnings[f"the column {names[ours]!r} is not used, since {reason}: {advice}"] = None
            for name in self.unused(partition, [*ignored, *names.values()]):
                if close := self.resembled(name, set(names)):
                    warnings[
                        f"the column {name!r} is not used: if it is {close}, rename it or map it under [columns]; "
                        "if not, list it in ignore under [input]"
                    ] = None
        lacking = [ours for ours in self.renamed if ours not in found]
        missing = [f"the column {self.renamed[ours]!r} is missing, so {ours} takes its default" for ours in lacking]
        return [
            *(NamedWarning("unused-column", text) for text in warnings),
            *(NamedWarning("missing-column", text) for text in missing),
        ]

    def text_columns(self, partition: Partition) -> dict[str, str]:
        """The numbers and dates that this partition holds as text, in a form that the settings leave open."""
        settled = {"number": self.form.decimal, "date": self.form.date_order}
        return {
            ours: name
            for ours, name in self.names_in(partition).items()
            if settled.get(self.columns[ours].kind, "") is None and cells.is_text(partition.schema.field(name).type)
        }

    def evidence(self, batch: pa.RecordBatch, names: Mapping[str, str]) -> Evidence:
        return {
            ours: cells.evidence(self._blanked(ours, batch[name]), self.columns[ours]) for ours, name in names.items()
        }

    def _blanked(self, name: str, array: pa.Array) -> pa.Array:
        return blanked(array, self.missing.get(name, ()), self.columns[name])

    def with_ids_blanked(self, batch: pa.RecordBatch, names: Mapping[str, str]) -> pa.RecordBatch:
        """The batch without the ids that `missing` lists. `read` sees to the other columns."""
        for ours in self.missing:
            if self.columns[ours].kind == "id" and ours in names:
                position = batch.schema.get_field_index(names[ours])
                batch = batch.set_column(position, names[ours], self._blanked(ours, batch[position]))
        return batch

    def reading(self, partition: Partition, evidence: Evidence, elsewhere: Evidence) -> Reading:
        """`elsewhere` is the evidence of all files together, which counts only where this file has none."""
        names, forms = self.names_in(partition), {}
        in_file: Counter[str] = sum(evidence.values(), Counter())
        for ours, own in evidence.items():
            if self.columns[ours].kind == "date":
                known = in_file["dmy"] or in_file["mdy"]
                form = decide_order(own, in_file if known else elsewhere[ours])
                setting = 'whether the day or the month comes first: set date_order = "dmy" or "mdy"'
            else:
                known = in_file["."] or in_file[","]
                by_program = isinstance(partition, TextPartition) and partition.delimiter == "," and not own["?.0"]
                doubtful = partition.semicolons or (self.columns[ours].large and not by_program)
                form = decide_mark(own, in_file if known else elsewhere[ours], doubtful)
                setting = 'whether a mark as in 1,234 or 1.234 is the decimal one: set decimal = "," or "."'
            if form is None:
                raise PortfolioError(
                    f"{partition.name}: column {names[ours]!r} doesn't show {setting} under [input] in the basis"
                )
            forms[ours] = form
        return Reading(names, forms)

    def _read(self, name: str, array: pa.Array, form: str | None) -> Cells:
        column, codes = self.columns[name], self.codes.get(name, {})
        if array.null_count == len(array):
            return np.full(len(array), np.nan), False
        if pa.types.is_nested(array.type):
            return np.full(len(array), np.nan), True
        if column.kind == "choice" and cells.is_constant(array):  # one number then stands for all rows
            first, unknown = self._read(name, array.slice(0, 1), form)
            return first[0], np.any(unknown)
        if column.kind == "choice":
            return cells.look_up(array, {**column.words, **codes}, None if codes else column.words)
        if column.kind == "date":
            values, unreadable = cells.read_dates(
                array, form or self.form.date_order or "dmy", self.form.century_start, self.form.time_zone
            )
            if self.form.date_system and np.any(unreadable):
                values = np.where(unreadable, cells.read_serials(array, self.form.date_system), values)
                unreadable = unreadable & np.isnan(values)
        else:
            values, unreadable = cells.read_numbers(array, column, form or self.form.decimal or ".")
        if codes:
            coded = ~np.isnan(cells.look_up(array, dict.fromkeys(codes, 1))[0])
            values, unreadable = np.where(coded, cells.look_up(array, codes)[0], values), unreadable & ~coded
        return values, unreadable

    def _column(self, name: str, array: pa.Array, form: str | None) -> Cells:
        """A column of the input, in our units and without its placeholders."""
        array = self._blanked(name, array)
        values, unreadable = self._read(name, array, form)
        if placeholders := self._missing_values.get(name):
            values = np.where(np.isin(values, placeholders), np.nan, values)
        if per := _PER.get(self.units.get(name, "")):
            ours: Any = False  # a code's meaning is in our units already, and so is a cell with a percent sign
            if name in self.codes:
                ours = ~np.isnan(cells.look_up(array, dict.fromkeys(self.codes[name], 1))[0])
            if self.columns[name].percent and cells.is_text(array.type):
                ours = ours | cells.series(array).str.contains("%", literal=True).fill_null(False).to_numpy()
            values = np.where(ours, values, values / per)
        return values, unreadable

    def read(self, batch: pa.RecordBatch, reading: Reading, faults: Faults) -> dict[str, Cells]:
        """Every column but the ids, before defaults. One that the input lacks is a single NaN."""
        if MISSHAPEN in batch.schema.names:
            misshapen = batch[MISSHAPEN].is_valid().to_numpy(zero_copy_only=False)
            faults.add(misshapen, MISSHAPEN, "the row has more or fewer cells than the header")
        absent: Any = (np.float64("nan"), False)
        read = {
            name: self._column(name, batch[reading.names[name]], reading.forms.get(name))
            if name in reading.names
            else absent
            for name, column in self.columns.items()
            if column.kind != "id"
        }
        for name, theirs in reading.names.items():
            if self.columns[name].kind == "date" and not self.form.time_zone:
                faults.warn(
                    cells.off_midnight(batch[theirs]) & ~np.isnan(read[name][0]), "time-zone", f"{name} {_OFF_MIDNIGHT}"
                )
        return read


def filled(values: Any, default: Any) -> Any:
    """The values, with the default in the empty cells."""
    empty = np.isnan(values)
    return np.where(empty, default, values) if empty.any() else values
