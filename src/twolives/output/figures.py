"""A summary's figures as labelled rows of text, for the terminal and the report alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Section:
    title: str
    header: Sequence[str]
    rows: list[list[str]]
    notes: Sequence[str] = ()
    labels: int = 1
    """How many columns hold labels rather than figures."""


def money(value: float | None, sign: str = "") -> str:
    return "n/a" if value is None else f"{value:{sign},.{2 if abs(value) >= 100 or value == 0 else 4}f}"


def percent(value: float | None) -> str:
    return "n/a" if value is None else f"{value:+.2%}"


def change(new: float | None, old: float) -> str:
    return percent(None if new is None or old == 0 else (new - old) / abs(old))


def headline(summary: dict[str, Any]) -> str:
    labels = {"own_rate": "own rate", "assumed_partner": "with an assumed partner"}
    counts = [f"{count:,} {labels.get(name, name)}" for name, count in summary.get("counts", {}).items() if count]
    rejected = f"; {summary['rejected']:,} rejected" if summary["rejected"] else ""
    return (
        f"{summary['policies']:,} policies on {summary['couples']:,} couples{rejected}"
        + f" ({', '.join(counts)})" * bool(counts)
    )


def _outgo(summary: dict[str, Any]) -> dict[str, str]:
    """The label and key of each present value that is paid out."""
    return {"benefits": "benefit_pv"} | ({"expenses": "expense_pv"} if "expense_pv" in summary["total"] else {})


def totals(summary: dict[str, Any]) -> Section:
    total = summary["total"]
    lines = [
        ("Benefits", "benefit_pv", "benefit"),
        ("Premiums", "premium_pv", "premium"),
        ("Reserve", "reserve", "loss"),
    ]
    rows = [[label, money(total[mean]), money(total[f"{name}_variance"] ** 0.5)] for label, mean, name in lines]
    if "expense_pv" in total:
        rows.insert(1, ["Expenses", money(total["expense_pv"]), ""])
    return Section("Total", ["", "present value", "standard deviation"], rows)


def risk_split(summary: dict[str, Any]) -> Section | None:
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
    return Section("Where the risk comes from", ["", "standard deviation", "share of the variance"], rows, [note])


def risk(summary: dict[str, Any]) -> Section:
    found = summary["risk"]
    rows = [
        [f"{float(p):.1%}", money(value), money(found["expected_shortfall"][p])]
        for p, value in found["quantiles"].items()
    ]
    unsaid = found["warning"] and found["warning"] not in summary["warnings"]
    notes = [found["note"], *([found["warning"].capitalize() + "."] if unsaid else [])]
    return Section(f"Total loss, by the {found['method']}", ["level", "quantile", "expected shortfall"], rows, notes)


COUPLINGS = {
    "benefit_pv": "The model",
    "independent_pv": "Independent, same marginals",
    "tariff_pv": "Independent, tables as they are",
    "lower_pv": "Lower bound",
    "upper_pv": "Upper bound",
}


def comparison(summary: dict[str, Any]) -> Section | None:
    total = summary["total"]
    if "tariff_pv" not in total:
        return None
    rows = [[label, money(total[key]), change(total[key], total["benefit_pv"])] for key, label in COUPLINGS.items()]
    return Section("What dependence does to the benefits", ["", "present value", "against the model"], rows)


def groups(summary: dict[str, Any], most: int) -> Section | None:
    if "groups" not in summary:
        return None
    by, found, compared = summary["provenance"]["by"], summary["groups"], "tariff_pv" in summary["total"]
    shown = found if len(found) <= most else sorted(found, key=lambda group: -group["benefit_pv"])[:most]
    rows = [
        [
            *("(empty)" if group[name] is None else str(group[name])[:60] for name in by),
            f"{group['policies']:,}",
            *(money(group[key]) for key in (*_outgo(summary).values(), "reserve")),
            money(group["loss_variance"] ** 0.5),
            *([percent(group["dependence_effect"])] if compared else []),
        ]
        for group in shown
    ]
    header = [*by, "policies", *_outgo(summary), "reserve", "std dev", *["dependence effect"] * compared]
    notes = [f"The {most} largest of {len(found):,} groups; the summary file has all."] * (len(found) > most)
    return Section("Groups", header, rows, notes, len(by))


def scenarios(summary: dict[str, Any]) -> Section | None:
    if "scenarios" not in summary:
        return None
    described = summary["provenance"]["basis"]["scenarios"]
    rows = [
        [
            name + " (where adverse)" * (described[name].get("apply") == "adverse"),
            *(money(own[key]) for key in (*_outgo(summary).values(), "reserve")),
            money(each["change"]["reserve"], "+"),
            change(own["reserve"], summary["total"]["reserve"]),
        ]
        for name, each in summary["scenarios"].items()
        for own in [each["total"]]
    ]
    header = ["", *_outgo(summary), "reserve", "change in reserve", ""]
    return Section("Scenarios, at the base's premiums", header, rows)


def rejected(summary: dict[str, Any], most: int) -> Section | None:
    causes = summary["rejected_by_cause"]
    rows = [[cause["column"] or "", cause["reason"], f"{cause['rows']:,}"] for cause in causes[:most]]
    notes = [f"And {len(causes) - most} more causes."] * (len(causes) > most)
    return Section("Rejected rows", ["column", "reason", "rows"], rows, notes, 2) if rows else None
