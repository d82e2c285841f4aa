"""Proposes how numbers and dates are read: `[units]`, and the marks, orders and placeholders of `[input]`."""

import datetime
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from twolives.arrays import Floats
from twolives.io.reading import cells
from twolives.io.reading.cells import Column
from twolives.io.reading.dates import decide_order
from twolives.io.reading.numbers import decide_mark
from twolives.io.sources.partitions import TextPartition
from twolives.portfolio.calendar import day_number
from twolives.portfolio.columns import SPANS
from twolives.portfolio.drafting.draft import Draft, quoted, setting
from twolives.portfolio.drafting.extract import Extract
from twolives.portfolio.drafting.mapping import Match
from twolives.portfolio.likeness import says_instalment, says_months
from twolives.portfolio.suspicions import LIKELY_LIMITS
from twolives.portfolio.vocabulary import meanings

_NO_DATES = [
    "0001-01-01",
    "1753-01-01",
    "1800-01-01",
    "1899-12-30",
    "1899-12-31",
    "1900-01-01",
    "2999-12-31",
    "9999-01-01",
    "9999-12-31",
]
"""The dates that systems write where they have none."""
_NO_NUMBERS = {"age_y": (999, 9999, 0, -1), "term": (999, 9999), "premium_term": (999, 9999)}
"""By column, the numbers that systems write where they have none."""
_IF_EMPTY = {"term": "for life", "age_y": "no partner", "birth_date_y": "no partner"}
"""What an empty cell means in these columns."""
_RATE_LIMITS = {**LIKELY_LIMITS, "partner_probability": 1.0}
"""For each column of rates or shares, the largest value that is likely to be a fraction."""
_LONGEST = 130
"""No span is longer than this many years."""
_LONG = 45
"""Few spans are longer than this many years."""
_BULK = 0.95
"""A column is judged by this part of its cells."""
_FORMS = {
    "number": ("decimal", (".", ","), "whether the mark in 1,234 or 1.234 is the decimal one"),
    "date": ("date_order", ("dmy", "mdy"), "whether the day or the month comes first"),
}
"""For each kind of column: the key under `[input]` that settles its form, that key's values, and what it settles."""


def propose_file(draft: Draft, extract: Extract) -> None:
    """Propose the settings that open the file: its delimiter and encoding, or its sheet."""
    partition = extract.partition
    if isinstance(partition, TextPartition):
        draft.add("seen", "input", "as in the header", setting("delimiter", partition.delimiter))
        if partition.encoding == "cp1252":
            draft.add("guess", "input", "the file is not UTF-8", setting("encoding", partition.encoding))
    if extract.sheet:
        draft.add("seen", "input", "the sheet that was read", setting("sheet", extract.sheet))


def propose_form(
    draft: Draft, kind: str, matches: list[Match], columns: Mapping[str, Column], extract: Extract
) -> str | None:
    """Propose and return the decimal mark for the kind "number", or the order of day and month for "date".

    It is decided as a run decides it. Return None unless some cell shows it, and all columns agree.
    """
    name, forms, question = _FORMS[kind]
    of_kind = [match for match in matches if columns[match.ours].kind == kind]
    evidence = [match.field.evidence(columns[match.ours]) for match in of_kind]
    in_file: Counter[str] = sum(evidence, Counter())
    decided: dict[str, str | None] = {}
    for match, in_column in zip(of_kind, evidence, strict=True):
        if not in_column:
            continue
        if kind == "date":
            decided[match.field.heading] = decide_order(in_column, in_file)
        else:
            may_be_thousands = extract.partition.semicolons or columns[match.ours].large
            decided[match.field.heading] = decide_mark(in_column, in_file, may_be_thousands)
    if undecided := [heading for heading, form in decided.items() if form is None]:
        reason = f"{quoted(undecided[0])} doesn't show {question}."
        draft.add("question", "input", reason, *(setting(name, form) for form in forms))
        return None
    distinct = set(decided.values())
    if len(distinct) != 1:
        return None
    form = str(distinct.pop())
    if not in_file[form]:
        return None
    draft.add("seen", "input", "some cells can be read in no other way", setting(name, form))
    return form


def propose_calendar(draft: Draft, dates: list[Match]) -> None:
    """Ask for the century if some dates have two-digit years, and for the time zone if some are not at midnight."""
    for match in dates:
        spellings = match.field.spellings
        text = spellings.filter(~spellings.str.contains(r"^[-./0]+$"))  # without blanks such as 00.00.00
        if text.str.contains(r"^\d{1,2}[-/. ]+\w+[-/. ]+\d\d$").any():  # such as 31.12.55 or 1-Jan-55
            reason = f"{quoted(match.field.heading)} has years of two digits: give the first of their hundred years."
            draft.add("question", "input", reason, "century_start = 1930")
            break
    if zoned := [match.field.heading for match in dates if np.any(cells.off_midnight(match.field.array))]:
        reason = f"{quoted(zoned[0])} holds instants: give the zone in which their dates were meant."
        draft.add("question", "input", reason, setting("time_zone", "..."))


def propose_missing(draft: Draft, match: Match, column: Column, values: Floats) -> Floats:
    """Propose how a column's placeholders are read, and return its values without them."""
    suspects: dict[Any, float]
    if column.kind == "date":
        suspects = {day: day_number(datetime.date.fromisoformat(day)) for day in _NO_DATES}
    else:
        suspects = {number: number for number in _NO_NUMBERS.get(match.ours, ())}
    placeholders = {spelling: value for spelling, value in suspects.items() if value in values}
    reason = f"placeholders in {quoted(match.field.heading)}"
    as_empty = match.field.blanks(column)
    if match.ours == "premium_term" and placeholders:  # an empty cell would mean no premiums
        lines = [setting(str(spelling), "life") for spelling in placeholders]
        draft.add("guess", "codes.premium_term", reason, *lines)
    else:
        as_empty.extend(placeholders)
    if as_empty:
        effect = _IF_EMPTY.get(match.ours, "no value")
        draft.add("guess", "input", f"{reason}, read as {effect}", f"missing.{setting(match.ours, as_empty)}")
    return values[~np.isin(values, list(placeholders.values()))]


def _span_unit(match: Match, values: Floats) -> tuple[str | None, str]:
    """Return whether a column of spans is in "years" or "months", and the reason.

    The unit is None if the user must be asked. The reason is empty if nothing is worth saying.
    """
    heading = match.field.heading
    largest = values.max()
    if says_months(heading):
        return "months", "its name says so"
    if meanings(heading) & {"years", "year"} or ("age" in match.ours and largest <= _LONGEST):
        return "years", ""
    if largest > _LONGEST:
        return "months", f"{largest:g} is too long for years"
    whole_numbers = not np.any(values % 1)
    like_half_years = largest >= 12 and not np.any(values % 6)
    long_for_years = largest > _LONG and (whole_numbers or not match.named_as_ours)
    if like_half_years or long_for_years:
        return None, ""
    if match.named_as_ours:
        return "years", ""
    if largest == 1 or (match.ours in ("elapsed", "deferment") and whole_numbers):
        return None, ""
    return "years", f"its values go up to {largest:g}"


def _rate_unit(match: Match, values: Floats) -> tuple[str | None, str]:
    """Return whether a column of rates or shares is a "fraction" or in "percent", and the reason.

    The unit is None if the user must be asked. The reason is empty if nothing is worth saying.
    """
    spellings = match.field.spellings
    largest = values.max()
    limit = _RATE_LIMITS[match.ours]
    nonzero = spellings.filter(spellings.str.contains("[1-9]"))
    if nonzero.str.contains("%", literal=True).all():  # a cell with a percent sign is read as a fraction
        return "fraction", ""
    if largest > limit:
        surely_percent = largest >= 10 if limit > 1 else largest > 1
        return "percent" if surely_percent else None, f"its values go up to {largest:g}"
    if "percent" in meanings(match.field.heading) and limit < 1:
        return None, ""
    if match.named_as_ours:
        return "fraction", ""
    return "fraction", f"its values go up to {largest:g}"


def _without_outliers(draft: Draft, match: Match, values: Floats, limit: float) -> Floats:
    """Ask about the cells above the limit, if they are few among many, and return the values without them."""
    bulk = np.quantile(values, _BULK, method="lower")
    enough_cells = len(values) * (1 - _BULK) >= 1
    if not (bulk <= limit < values.max() and enough_cells):
        return values
    outliers = ", ".join(f"{value:g}" for value in np.unique(values[values > limit])[:5])
    question = (
        f"{quoted(match.field.heading)} has a few cells far above the others: {outliers}. "
        "Mend them, or list them if they stand for an empty cell."
    )
    draft.add("question", "input", question, f"missing.{match.ours} = [{outliers}]")
    return values[values <= limit]


def propose_unit(draft: Draft, match: Match, column: Column, values: Floats) -> None:
    """Propose the unit of a column of sums, spans or rates, or ask for it if heading and values leave it open."""
    heading = match.field.heading
    if match.ours in ("amount", "annual_premium") and says_instalment(heading):
        question = f"{quoted(heading)} may be a month's worth, one payment at the row's frequency, or a year's sum."
        lines = [setting(match.ours, unit) for unit in ("monthly", "instalment", "yearly")]
        draft.add("question", "units", question, *lines)
    values = values[np.isfinite(values) & (values != 0)]
    if not len(values):
        return
    if column.percent:
        values = _without_outliers(draft, match, values, _RATE_LIMITS[match.ours])
        unit, reason = _rate_unit(match, values)
        choices = ("fraction", "percent")
    elif match.ours in SPANS:
        values = _without_outliers(draft, match, values, _LONGEST)
        unit, reason = _span_unit(match, values)
        choices = ("years", "months")
    else:
        return
    if unit is None:
        question = f"{quoted(heading)} may be in either unit, with values up to {values.max():g}."
        draft.add("question", "units", question, *(setting(match.ours, choice) for choice in choices))
    elif reason:
        draft.add("guess", "units", reason, setting(match.ours, unit))
