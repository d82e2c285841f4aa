"""A summary's figures as labelled rows of text, for the terminal and the report alike."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

Money: TypeAlias = Callable[..., str]
"""Writes a sum, given its value and, for a change, the sign "+"."""


@dataclass(frozen=True)
class Section:
    title: str
    header: Sequence[str]
    rows: list[list[str]]
    notes: Sequence[str] = ()
    labels: int = 1
    """How many columns hold labels rather than figures."""
    total: bool = False
    """Whether the last row is a total."""
    bars: Sequence[float | None] = ()
    """For a page: a value to draw beside each row."""
    bars_show: str = ""
    changes: bool = False
    """Whether the bars are differences."""


def money(value: float | None, sign: str = "") -> str:
    return "n/a" if value is None else f"{value:{sign},.{2 if abs(value) >= 100 or value == 0 else 4}f}"


@dataclass(frozen=True)
class Rounding:
    """Writes all the sums of a page in one unit, and to the same decimals."""

    decimals: int
    unit: float = 1.0
    suffix: str = ""
    name: str = ""

    @classmethod
    def to_suit(cls, size: float) -> Self:
        """Keeps at least five digits of a sum of this size, unless it is below 1."""
        if size < 1e8:
            return cls(4 if 0 < size < 1e3 else 2 if size < 1e5 else 0)
        unit = (1e6, "\u00a0m", "millions (m)") if size < 1e12 else (1e9, "\u00a0bn", "billions (bn)")
        return cls(2 if size < 1e4 * unit[0] else 1, *unit)

    @property
    def explained(self) -> str:
        return f", in {self.name}" * bool(self.name) + ", and each is rounded by itself"

    def __call__(self, value: float | None, sign: str = "") -> str:
        if value is None:
            return "n/a"
        rounded = round(float(value) / self.unit, self.decimals)
        return f"{rounded:{sign if rounded else ''}z,.{self.decimals}f}{self.suffix}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun[:-1] + 'ies' if noun.endswith('y') else noun + 's'}"


def label(value: object, longest: int) -> str:
    """A cell or a group's key. A long one loses its middle, since labels often differ only at their ends."""
    words = "(empty)" if value is None else str(value) if str(value).strip() else "(blank text)"
    return words if len(words) <= longest else f"{words[: 2 * longest // 3]}…{words[-(longest // 3 - 1) :]}"


def percent(value: float | None) -> str:
    return "n/a" if value is None else f"{value:+z.2%}"


def change(new: float | None, old: float) -> str:
    return percent(None if new is None or old == 0 else (new - old) / abs(old))


def headline(summary: dict[str, Any]) -> str:
    rejected = f"; {summary['rejected']:,} rejected" if summary["rejected"] else ""
    return f"{counted(summary['policies'], 'policy')} on {counted(summary['couples'], 'couple')}{rejected}"


_COUNTS = {
    "single": ("single", "policies on one life, with no partner"),
    "widowed": ("widowed", "policies on which one of the two lives has died"),
    "ended": ("ended", "policies with no benefit left to pay"),
    "priced": ("priced", "new policies that give no premium, and are charged the one that makes their reserve 0"),
    "own_rate": ("own rate", "policies discounted at their own valuation_rate, and not at the basis's interest"),
    "assumed_partner": ("with an assumed partner", "policies that name no partner, so the basis supplies one"),
}


def counts(summary: dict[str, Any]) -> list[tuple[str, str, int]]:
    """The name, meaning and size of each count that isn't 0."""
    return [(*_COUNTS[name], count) for name, count in summary["counts"].items() if count]


def _outgo(summary: dict[str, Any]) -> dict[str, str]:
    """The label and key of each present value that is paid out."""
    return {"benefits": "benefit_pv"} | ({"expenses": "expense_pv"} if "expense_pv" in summary["total"] else {})


def totals(summary: dict[str, Any], money: Money = money) -> Section:
    total = summary["total"]
    lines = [
        ("Benefits", "benefit_pv", "benefit"),
        ("Less premiums", "premium_pv", "premium"),
        ("Reserve", "reserve", "loss"),
    ]
    rows = [[label, money(total[mean]), money(total[f"{name}_variance"] ** 0.5)] for label, mean, name in lines]
    if "expense_pv" in total:
        rows.insert(1, ["Expenses", money(total["expense_pv"]), ""])
    notes = ["These standard deviations are of individual deaths, on a fixed basis."] * (
        "systematic_variance" in summary["risk"]
    )
    return Section("Total", ["", "present value", "standard deviation"], rows, notes, total=True)


def risk_split(summary: dict[str, Any], money: Money = money) -> Section | None:
    found = summary["risk"]
    if "systematic_variance" not in found:
        return None
    parts = {"Individual deaths": found["individual_variance"], "Systematic": found["systematic_variance"]}
    whole = sum(parts.values())
    rows = [
        [label, money(variance**0.5), f"{variance / whole:.1%}" if whole else "n/a"]
        for label, variance in (parts | {"Both": whole}).items()
    ]
    given = summary["provenance"]["basis"]["uncertainty"]
    note = f"With level {given['level']:g} and trend {given['trend']:g}, the mean loss is {money(found['mean'])}."
    meaning = "Systematic risk is that mortality differs from the basis for all lives at once. The variances add up."
    header = ["", "standard deviation", "share of the variance"]
    note += " The individual variance is averaged over both, so it differs a little from that on a fixed basis."
    return Section("Where the risk comes from", header, rows, [meaning, note], total=True, bars=[*parts.values(), None])


def risk(summary: dict[str, Any], money: Money = money) -> Section:
    found = summary["risk"]
    rows = [
        [f"{float(p):.1%}", money(value), money(found["expected_shortfall"][p])]
        for p, value in found["quantiles"].items()
    ]
    unsaid = found["warning"] and found["warning"] not in (*summary["warnings"], *summary.get("accepted", ()))
    notes = [found["note"], *([found["warning"].capitalize() + "."] if unsaid else [])]
    return Section(f"Total loss, by the {found['method']}", ["level", "quantile", "expected shortfall"], rows, notes)


_COUPLINGS = {
    "independent_pv": "Independent, same marginals",
    "tariff_pv": "Independent, tables as they are",
    "lower_pv": "Lower bound",
    "upper_pv": "Upper bound",
}


def comparison(summary: dict[str, Any], money: Money = money) -> Section | None:
    """Every difference is the model less the alternative, which is the sign of `dependence_effect`."""
    total = summary["total"]
    if "tariff_pv" not in total:
        return None
    own, others = total["benefit_pv"], {name: total[key] for key, name in _COUPLINGS.items() if total[key] is not None}
    rows = [[name, money(other), money(own - other, "+"), change(own, other)] for name, other in others.items()]
    notes = [
        "A plus means that the model values the benefits higher than the alternative.",
        "With the same marginals, each life keeps its law under the model: that difference is the dependence effect.",
        "There are no bounds, since a policy depends on the order of the deaths or has an assumed partner."
        if total["lower_pv"] is None
        else "No dependence between lives with those marginals gives a value outside the bounds.",
    ]
    return Section(
        "What dependence does to the benefits",
        ["", "present value", "model less this", "as % of this"],
        [["The model", money(own), "", ""], *rows],
        notes,
        bars=[None, *(own - other if abs(own - other) > 1e-9 * own else 0 for other in others.values())],
        changes=True,
    )


def groups(summary: dict[str, Any], most: int, money: Money = money, longest: int = 60) -> Section | None:
    """The `most` with the largest benefits, then the rest together, and the total."""
    if "groups" not in summary:
        return None
    by, found, compared = summary["provenance"]["by"], summary["groups"], "tariff_pv" in summary["total"]
    ordered = found if len(found) <= most else sorted(found, key=lambda group: -group["benefit_pv"])
    shown, rest = ordered[:most], ordered[most:]
    sums = _outgo(summary) | {"premiums": "premium_pv", "reserve": "reserve"}

    def row(names: list[str], own: dict[str, Any]) -> list[str]:
        return [
            *names,
            *[""] * (len(by) - len(names)),
            f"{round(own['policies']):,}",
            *(money(own[key]) for key in sums.values()),
            money(own["loss_variance"] ** 0.5) if "loss_variance" in own else "",
            *([change(own["benefit_pv"], own["independent_pv"])] if compared else []),
        ]

    rows = [row([label(group[name], longest) for name in by], group) for group in shown]
    notes = ["The standard deviations are of individual deaths, and don't add up to the total's."]
    if rest:
        added = ("policies", *sums.values(), *["independent_pv"] * compared)
        rows.append(row([counted(len(rest), "other group")], {key: math.fsum(g[key] for g in rest) for key in added}))
        notes.append(f"The {most} largest of {len(found):,} groups are named; the summary file has all.")
    rows.append(row(["Total"], summary["total"] | {"policies": summary["policies"]}))
    header = [*by, "policies", *sums, "std dev", *["dependence effect"] * compared]
    bars = [*(group["reserve"] for group in shown), *[None] * (1 + bool(rest))] * (len(found) > 1)
    return Section("Groups", header, rows, notes, len(by), total=True, bars=bars, bars_show="reserve")


def scenarios(summary: dict[str, Any], money: Money = money) -> Section | None:
    if "scenarios" not in summary:
        return None
    found, base, keys = summary["scenarios"], summary["total"], (*_outgo(summary).values(), "premium_pv", "reserve")
    adverse = {
        name for name, each in summary["provenance"]["basis"]["scenarios"].items() if each.get("apply") == "adverse"
    }
    rows = [
        [
            name + " (where adverse)" * (name in adverse),
            *(money(each["total"][key]) for key in keys),
            money(each["change"]["reserve"], "+"),
            change(each["total"]["reserve"], base["reserve"]),
        ]
        for name, each in found.items()
    ]
    return Section(
        "Scenarios, at the base's premiums",
        ["", *_outgo(summary), "premiums", "reserve", "change in reserve", "in %"],
        [["The base", *(money(base[key]) for key in keys), "", ""], *rows],
        ["Where adverse: the scenario counts only for the couples whose reserve it raises."] * bool(adverse),
        bars=[None, *(each["change"]["reserve"] for each in found.values())],
        changes=True,
    )


def rejected(summary: dict[str, Any], most: int) -> Section | None:
    causes = summary["rejected_by_cause"]
    rows = [[cause["column"] or "", cause["reason"], f"{cause['rows']:,}"] for cause in causes[:most]]
    notes = [f"And {len(causes) - most} more causes."] * (len(causes) > most)
    return Section("Rejected rows", ["column", "reason", "rows"], rows, notes, 2) if rows else None
