"""Defines what a bridge returns, and lays out its figures as text, for the terminal and the report alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from twolives.basis.changes import Change
from twolives.io.pages.sections import Money, Rounding, Section, change, label, money

WORDS = {
    "opening": ("Opening reserve", "the old portfolio on the old basis"),
    "time": ("Time passing", "the new date, with everyone as alive as before"),
    "interest_earned": ("Interest earned", "at the rates that the old basis expected"),
    "premiums": ("Expected premiums", "those that were to fall due"),
    "benefits": ("Expected benefits", "those that were to fall due, and claims for the expected deaths"),
    "expenses": ("Expected expenses", "those that were to fall due"),
    "survival": ("If nobody had died or lapsed", "from the expected reserve to that with nobody dead or lapsed"),
    "deaths": ("Deaths", "lives that have died, on continuing policies"),
    "ended": ("Policies ended", "policies that have left"),
    "left": ("Transfers and other exits", "policies that the new portfolio marks as left, and their successors"),
    "data": ("Changes in the data", "other changes to continuing policies"),
    "new_business": ("New business", "policies that have joined"),
    "interest": ("New interest rates", "the new interest"),
    "mortality": ("New mortality", "the new mortality"),
    "dependence": ("New dependence", "the new dependence"),
    "other": ("Other assumptions", "the new indices, lapses, expenses and partner"),
    "closing": ("Closing reserve", "the new portfolio on the new basis"),
}
"""Each step's name in a report, and its meaning."""
TOTALS = ("opening", "closing")
"""The rows of the table that are totals. All others are changes."""
_GROUPS_ABREAST = 5
"""How many groups stand side by side in the terminal."""
_ABREAST_ON_A_PAGE = 3
"""How many do so in a report: few enough for a phone to show them."""


@dataclass(frozen=True, repr=False)
class Bridge:
    """The analysis of change between two valuations, as `bridge` returns it."""

    steps: pl.DataFrame
    """The table of `step`, `policies` and `reserve`: totals for `opening` and `closing`, and the changes between.

    With `by`, the grouping columns come first, and each group has all the steps.
    """
    total: pl.DataFrame
    """The steps of all groups together."""
    movers: pl.DataFrame
    """The policies that each step moved most: `step`, `policy_id`, `before`, `after` and `change`."""
    assumptions: pl.DataFrame
    """The assumptions that changed: `assumption`, `old` and `new`."""
    rejected: int
    """How many policies were left out on both sides."""
    rejects: pl.DataFrame
    """The bad rows, as `Result.rejects` has them, after a column that says in which `portfolio`."""
    warnings: list[str]
    provenance: dict[str, Any]
    """The record of each side's basis and inputs, as a summary has it, under "old" and "new"."""

    def __repr__(self) -> str:
        return f"<Bridge: reserve {self.total[0, 'reserve']:,.2f}, then {self.total[-1, 'reserve']:,.2f}>"


def headline(bridge: Bridge) -> str:
    """Return one sentence, without its full stop, that says how far the reserve moved between the two dates."""
    opening = bridge.total["reserve"][0]
    closing = bridge.total["reserve"][-1]
    old_date = bridge.provenance["old"]["valuation_date"]
    new_date = bridge.provenance["new"]["valuation_date"]
    sentence = f"From {old_date} to {new_date} the reserve moved by {money(closing - opening, '+')}"
    if opening:
        sentence += f" ({change(closing, opening)})"
    if bridge.rejected:
        sentence += "; 1 policy is left out" if bridge.rejected == 1 else f"; {bridge.rejected:,} policies are left out"
    return sentence


def signed(step: str, reserve: float, money: Money = money) -> str:
    """Write a step's reserve as money. An increase gets a plus sign, but a total doesn't."""
    return money(reserve, "" if step in TOTALS or not reserve else "+")


def of_deaths(bridge: Bridge) -> tuple[float, str]:
    """Return what deaths, lapses and other ends of policies did to the reserve, and some words on what that means.

    Only under `--expected` is there a step `survival`, which makes it a difference from what was expected.
    """
    moved = float(bridge.total.filter(pl.col("step").is_in(["survival", "deaths", "ended"]))["reserve"].sum())
    expected = "survival" in bridge.total["step"]
    return moved, "beyond what was expected" if expected else "with all other ends of policies"


def _signed_count(step: str, policies: int) -> str:
    """Write a step's count of policies, with a sign if it is a change. A count of 0 is left blank."""
    if not policies:
        return ""
    return f"{policies:,}" if step in TOTALS else f"{policies:+,}"


def steps(bridge: Bridge, in_words: bool = False) -> Section:
    """Return the table of the steps. Each has its key and its meaning, or `in_words` only its name in a report."""
    label_headings = ["step"] if in_words else ["step", ""]
    rows = []
    for step, policies, reserve in bridge.total.iter_rows():
        name, meaning = WORDS[step]
        labels = [name] if in_words else [step, meaning]
        rows.append([*labels, _signed_count(step, policies), signed(step, reserve)])
    notes = []
    if "survival" in bridge.total["step"]:
        notes.append(
            "The old curves are rolled on to their forward rates, so a curve that has stayed the same is a change."
        )
    header = [*label_headings, "policies", "reserve"]
    return Section("Steps", header, rows, notes, labels=len(label_headings), total=True, whole_rows=True)


def groups(bridge: Bridge, most: int, on_page: Rounding | None = None) -> Iterator[Section]:
    """Yield tables of the steps' reserves with a column for each group, a few groups at a time.

    They show at most `most` groups, those that moved most, and only the first table has a title. For a report,
    `on_page` rounds the sums, and fewer groups stand abreast.
    """
    key_width = bridge.steps.width - bridge.total.width
    if not key_width:
        return
    step_keys = bridge.total["step"].to_list()
    keys = bridge.steps[:: len(step_keys), :key_width]
    reserves = bridge.steps["reserve"].to_numpy().reshape(-1, len(step_keys))  # by group and step
    movement = abs(reserves[:, 1:-1]).sum(axis=1)
    shown = sorted((-movement).argsort(kind="stable")[:most].tolist())
    abreast = _ABREAST_ON_A_PAGE if on_page else _GROUPS_ABREAST
    write_money = on_page or money

    def group_name(group: int) -> str:
        return ", ".join(label(key, 40) for key in keys.row(group))

    for start in range(0, len(shown), abreast):
        columns = shown[start : start + abreast]
        rows = []
        for i, step in enumerate(step_keys):
            name = WORDS[step][0] if on_page else step
            rows.append([name, *(signed(step, reserves[group, i], write_money) for group in columns)])
        notes = []
        if len(keys) > most and columns[-1] == shown[-1]:
            notes.append(f"The {most} of {len(keys):,} groups that moved most; --out has all.")
        title = "" if start else f"By {', '.join(keys.columns)}"
        yield Section(title, ["step", *map(group_name, columns)], rows, notes, whole_rows=True)


def assumptions(bridge: Bridge) -> Section | None:
    """Return the table of the assumptions that changed, or None if none did."""
    rows = [Change(*row).shown() for row in bridge.assumptions.iter_rows()]
    return Section("Assumptions that changed", ["assumption", "old", "new"], rows, labels=3) if rows else None
