"""The figures that every valuation shows, on the terminal and in the report."""

from twolives.io.pages.sections import Money, Section, counted, money
from twolives.valuation.summary_types import JsonObject


def headline(summary: JsonObject) -> str:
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


def counts(summary: JsonObject) -> list[tuple[str, str, int]]:
    """The name, meaning and size of each count that isn't 0."""
    return [(*_COUNTS[name], count) for name, count in summary["counts"].items() if count]


def totals(summary: JsonObject, money: Money = money) -> Section:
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


def risk_split(summary: JsonObject, money: Money = money) -> Section | None:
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


def level(name: str) -> str:
    return f"{100 * float(name):.12g}" + ".0" * (round(100 * float(name), 9) % 1 == 0) + "%"


def risk(summary: JsonObject, money: Money = money) -> Section:
    found = summary["risk"]
    rows = [[level(p), money(value), money(found["expected_shortfall"][p])] for p, value in found["quantiles"].items()]
    unsaid = found["warning"] and found["warning"] not in (*summary["warnings"], *summary.get("accepted", ()))
    notes = [found["note"], *([found["warning"].capitalize() + "."] if unsaid else [])]
    return Section(f"Total loss, by the {found['method']}", ["level", "quantile", "expected shortfall"], rows, notes)


def rejected(summary: JsonObject, most: int) -> Section | None:
    causes = summary["rejected_by_cause"]
    rows = [[cause["column"] or "", cause["reason"], f"{cause['rows']:,}"] for cause in causes[:most]]
    notes = [f"And {len(causes) - most} more causes."] * (len(causes) > most)
    return Section("Rejected rows", ["column", "reason", "rows"], rows, notes, 2) if rows else None
