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

_NO_DATES = ["0001-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "2999-12-31"]
_NO_DATES += ["9999-01-01", "9999-12-31"]
_LONGEST, _LONG = 130, 45
"""In years: no span is longer than the first, and few are longer than the second."""
_BULK = 0.95
"""A column is judged by this part of its cells."""
_FORMS = {
    "number": ("decimal", (".", ","), "whether the mark in 1,234 or 1.234 is the decimal one"),
    "date": ("date_order", ("dmy", "mdy"), "whether the day or the month comes first"),
}


def propose_file(draft: Draft, extract: Extract) -> None:
    if isinstance(partition := extract.partition, TextPartition):
        draft.add("seen", "input", "as in the header", setting("delimiter", partition.delimiter))
        if partition.encoding == "cp1252":
            draft.add("guess", "input", "the file is not UTF-8", setting("encoding", partition.encoding))
    if extract.sheet:
        draft.add("seen", "input", "the sheet that was read", setting("sheet", extract.sheet))


def propose_form(
    draft: Draft, kind: str, matches: list[Match], columns: Mapping[str, Column], extract: Extract
) -> str | None:
    """The decimal mark or the order of dates, as a run decides it. None if the columns don't agree on one."""
    name, forms, question = _FORMS[kind]
    found = [(m, m.field.evidence(columns[m.ours])) for m in matches if columns[m.ours].kind == kind]
    in_file: Counter[str] = sum((own for _, own in found), Counter())
    decided = {
        match.field.heading: decide_order(own, in_file)
        if kind == "date"
        else decide_mark(own, in_file, extract.partition.semicolons or columns[match.ours].large)
        for match, own in found
        if own
    }
    if undecided := [heading for heading, form in decided.items() if form is None]:
        reason = f"{quoted(undecided[0])} doesn't show {question}."
        draft.add("doubt", "input", reason, *(setting(name, form) for form in forms))
    elif len(agreed := set(decided.values())) == 1 and in_file[form := str(agreed.pop())]:
        draft.add("seen", "input", "some cells can be read in no other way", setting(name, form))
        return form
    return None


def propose_calendar(draft: Draft, dates: list[Match]) -> None:
    for match in dates:
        text = match.field.spellings.filter(~match.field.spellings.str.contains(r"^[-./0]+$"))
        if text.str.contains(r"^\d{1,2}[-/. ]+\w+[-/. ]+\d\d$").any():
            reason = f"{quoted(match.field.heading)} has years of two digits: give the first of their hundred years."
            draft.add("doubt", "input", reason, "century_start = 1930")
            break
    if zoned := [match.field.heading for match in dates if np.any(cells.off_midnight(match.field.array))]:
        reason = f"{quoted(zoned[0])} holds instants: give the zone in which their dates were meant."
        draft.add("doubt", "input", reason, setting("time_zone", "..."))


def propose_missing(draft: Draft, match: Match, column: Column, values: Floats) -> Floats:
    """Returns the values without the placeholders."""
    suspects: dict[Any, float] = {}
    if column.kind == "date":
        suspects = {day: day_number(datetime.date.fromisoformat(day)) for day in _NO_DATES}
    elif match.ours in ("age_y", "term", "premium_term"):
        suspects = {number: number for number in (999, 9999, *((0, -1) if match.ours == "age_y" else ()))}
    found = {spelling: value for spelling, value in suspects.items() if value in values}
    if match.ours == "premium_term" and found:  # an empty cell would mean no premiums
        lines = [setting(str(spelling), "life") for spelling in found]
        draft.add("guess", "codes.premium_term", f"placeholders in {quoted(match.field.heading)}", *lines)
        values, found = values[~np.isin(values, list(found.values()))], {}
    if listed := [*match.field.blanks(column), *found]:
        effect = {"term": "for life", "age_y": "no partner", "birth_date_y": "no partner"}.get(match.ours, "no value")
        line = f"missing.{setting(match.ours, listed)}"
        reason = f"placeholders in {quoted(match.field.heading)}, read as {effect}"
        draft.add("guess", "input", reason, line)
    return values[~np.isin(values, list(found.values()))]


def _span_unit(match: Match, values: Floats) -> tuple[str | None, str]:
    """The unit and the reason for it. No unit stands for a doubt, and no reason for nothing worth saying."""
    heading, largest = match.field.heading, values.max()
    if says_months(heading):
        return "months", "its name says so"
    if meanings(heading) & {"years", "year"} or ("age" in match.ours and largest <= _LONGEST):
        return "years", ""
    if largest > _LONGEST:
        return "months", f"{largest:g} is too long for years"
    half_years = largest >= 12 and not np.any(values % 6)
    if half_years or (largest > _LONG and not (match.named_as_ours and np.any(values % 1))):
        return None, ""
    if match.named_as_ours:
        return "years", ""
    if largest == 1 or (match.ours in ("elapsed", "deferment") and not np.any(values % 1)):
        return None, ""
    return "years", f"its values go up to {largest:g}"


def _rate_unit(match: Match, values: Floats) -> tuple[str | None, str]:
    spellings, largest, limit = match.field.spellings, values.max(), LIKELY_LIMITS[match.ours]
    if spellings.filter(spellings.str.contains("[1-9]")).str.contains("%", literal=True).all():
        return "fraction", ""
    if largest > limit:
        clear = largest >= 10 if limit > 1 else largest > 1
        return "percent" if clear else None, f"its values go up to {largest:g}"
    if "percent" in meanings(match.field.heading) and limit < 1:
        return None, ""
    return "fraction", "" if match.named_as_ours else f"its values go up to {largest:g}"


def propose_unit(draft: Draft, match: Match, column: Column, values: Floats) -> None:
    values = values[np.isfinite(values) & (values != 0)]
    if match.ours in ("amount", "annual_premium") and says_instalment(heading := match.field.heading):
        question = f"{quoted(heading)} may be a month's worth, one payment at the row's frequency, or a year's sum."
        draft.add(
            "doubt", "units", question, *(setting(match.ours, each) for each in ("monthly", "instalment", "yearly"))
        )
    if not len(values) or not (match.ours in SPANS or column.percent):
        return
    bulk = np.quantile(values, _BULK, method="lower")
    limit = LIKELY_LIMITS[match.ours] if column.percent else _LONGEST
    if bulk <= limit < values.max() and len(values) * (1 - _BULK) >= 1:
        odd = ", ".join(f"{each:g}" for each in np.unique(values[values > limit])[:5])
        question = f"{quoted(match.field.heading)} has a few cells far above the others: {odd}."
        draft.add(
            "doubt",
            "input",
            f"{question} Mend them, or list them if they stand for an empty cell.",
            f"missing.{match.ours} = [{odd}]",
        )
        values = values[values <= limit]
    unit, reason = _rate_unit(match, values) if column.percent else _span_unit(match, values)
    if unit is None:
        units = ("fraction", "percent") if column.percent else ("years", "months")
        question = f"{quoted(match.field.heading)} may be in either unit, with values up to {values.max():g}."
        draft.add("doubt", "units", question, *(setting(match.ours, each) for each in units))
    elif reason:
        draft.add("guess", "units", reason, setting(match.ours, unit))
