"""What a bridge returns, and its figures as labelled rows of text, for the terminal and the report alike."""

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
    "survival": ("Had nobody left", "from the expected reserve to that with nobody dead or lapsed"),
    "deaths": ("Deaths", "lives that have died, on continuing policies"),
    "ended": ("Policies ended", "policies that have left"),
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
_GROUPS_ABREAST, _ABREAST_ON_A_PAGE = 5, 3


@dataclass(frozen=True, repr=False)
class Bridge:
    """What `bridge` returns."""

    steps: pl.DataFrame
    """`step`, `policies` and `reserve`: totals for `opening` and `closing`, and the changes between them.

    With `by`, the grouping columns come first, and each group has all the steps.
    """
    total: pl.DataFrame
    """The steps of all groups together."""
    movers: pl.DataFrame
    """The policies that each step moved most: `step`, `policy_id`, `before`, `after` and `change`."""
    assumptions: pl.DataFrame
    """Those that changed: `assumption`, `old` and `new`."""
    rejected: int
    """How many policies were left out on both sides."""
    rejects: pl.DataFrame
    """The bad rows, as `Result.rejects` has them, after a column that says in which `portfolio`."""
    warnings: list[str]
    provenance: dict[str, Any]
    """Under "old" and "new", as in a summary."""

    def __repr__(self) -> str:
        return f"<Bridge: reserve {self.total[0, 'reserve']:,.2f}, then {self.total[-1, 'reserve']:,.2f}>"


def headline(bridge: Bridge) -> str:
    opening, closing = bridge.total["reserve"][0], bridge.total["reserve"][-1]
    then, now = (each["valuation_date"] for each in bridge.provenance.values())
    share = f" ({change(closing, opening)})" * bool(opening)
    left_out = f"; {bridge.rejected:,} policies are left out" * bool(bridge.rejected)
    return f"From {then} to {now} the reserve moved by {money(closing - opening, '+')}{share}{left_out}"


def signed(step: str, reserve: float, money: Money = money) -> str:
    return money(reserve, "" if step in TOTALS or not reserve else "+")


def of_deaths(bridge: Bridge) -> tuple[float, str]:
    """What deaths and lapses did to the reserve, and what that figure means."""
    moved = float(bridge.total.filter(pl.col("step").is_in(["survival", "deaths", "ended"]))["reserve"].sum())
    expected = "survival" in bridge.total["step"]
    return moved, "beyond what was expected" if expected else "with all other ends of policies"


def steps(bridge: Bridge, in_words: bool = False) -> Section:
    rows = [
        [
            *(WORDS[step][:1] if in_words else [step, WORDS[step][1]]),
            f"{policies:{'' if step in TOTALS else '+'},}" * bool(policies),
            signed(step, reserve),
        ]
        for step, policies, reserve in bridge.total.iter_rows()
    ]
    header = ["step", *[""] * (not in_words), "policies", "reserve"]
    rolled = "The old curves are rolled on to their forward rates, so a curve that has stayed the same is a change."
    notes = [rolled] * ("survival" in bridge.total["step"])
    return Section("Steps", header, rows, notes, len(header) - 2, total=True, whole_rows=True)


def groups(bridge: Bridge, most: int, on_page: Rounding | None = None) -> Iterator[Section]:
    """The steps' reserves with a column for each group, a few groups at a time. Only the first has a title.

    On a page the sums are rounded, and so few groups stand abreast that a phone can show them.
    """
    if not (width := bridge.steps.width - bridge.total.width):
        return
    named = [(step, WORDS[step][0] if on_page else step) for step in bridge.total["step"]]
    keys, reserves = bridge.steps[:: len(named), :width], bridge.steps["reserve"].to_numpy().reshape(-1, len(named))
    shown = sorted((-abs(reserves[:, 1:-1]).sum(axis=1)).argsort(kind="stable")[:most].tolist())
    notes = [f"The {most} of {len(keys):,} groups that moved most; --out has all."] * (len(keys) > most)
    abreast, written = (_ABREAST_ON_A_PAGE, on_page) if on_page else (_GROUPS_ABREAST, money)
    for start in range(0, len(shown), abreast):
        own = shown[start : start + abreast]
        names = [", ".join(label(key, 40) for key in keys.row(each)) for each in own]
        rows = [
            [name, *(signed(step, reserves[each, i], written) for each in own)] for i, (step, name) in enumerate(named)
        ]
        title = "" if start else f"By {', '.join(keys.columns)}"
        yield Section(title, ["step", *names], rows, notes * (own[-1] == shown[-1]), whole_rows=True)


def assumptions(bridge: Bridge) -> Section | None:
    rows = [Change(*row).shown() for row in bridge.assumptions.iter_rows()]
    return Section("Assumptions that changed", ["assumption", "old", "new"], rows, labels=3) if rows else None
