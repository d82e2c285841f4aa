"""Makes the tables that every valuation shows, on the terminal and in the report, from its summary.

A function's argument `money` is what formats the sums.
"""

from twolives.io.pages.sections import Money, Section, counted, money
from twolives.valuation.summary_types import JsonObject

_COUNTS = {
    "single": ("single", "policies on one life, with no partner"),
    "widowed": ("widowed", "policies on which one of the two lives has died"),
    "ended": ("ended", "policies with no benefit left to pay"),
    "priced": ("priced", "new policies that give no premium, and are charged the one that makes their reserve 0"),
    "own_rate": ("own rate", "policies discounted at their own valuation_rate, and not at the basis's interest"),
    "assumed_partner": ("with an assumed partner", "policies that name no partner, so the basis supplies one"),
    "no_benefit": ("with no benefit", "rows that have none of the basis's benefits, and are worth 0"),
    "left": ("left", "rows that have left the book, and are not valued"),
}
"""The name and meaning that a reader sees for each special kind of policy in a summary's `counts`."""


def headline(summary: JsonObject) -> str:
    """Return the size of a run in one line, as in "1,200 policies on 950 couples; 3 rejected"."""
    line = f"{counted(summary['policies'], 'policy')} on {counted(summary['couples'], 'couple')}"
    if summary["rejected"]:
        line += f"; {summary['rejected']:,} rejected"
    return line


def counts(summary: JsonObject) -> list[tuple[str, str, int]]:
    """Return the name, meaning and count of each special kind of policy that the book has, such as the widowed."""
    return [(*_COUNTS[name], count) for name, count in summary["counts"].items() if count]


def totals(summary: JsonObject, money: Money = money) -> Section:
    """Return the present values that make up the reserve, with their standard deviations on a fixed basis."""
    total = summary["total"]

    def row(name: str, mean: float, variance: float) -> list[str]:
        return [name, money(mean), money(variance**0.5)]

    rows = [row("Benefits", total["benefit_pv"], total["benefit_variance"])]
    if "expense_pv" in total:
        rows.append(["Expenses", money(total["expense_pv"]), ""])
    rows.append(row("Less premiums", total["premium_pv"], total["premium_variance"]))
    rows.append(row("Reserve", total["reserve"], total["loss_variance"]))
    notes = []
    if "systematic_variance" in summary["risk"]:
        notes.append("These standard deviations are of individual deaths, on a fixed basis.")
    return Section("Total", ["", "present value", "standard deviation"], rows, notes, total=True)


def risk_split(summary: JsonObject, money: Money = money) -> Section | None:
    """Return the split of the loss's variance into individual and systematic risk, or None without `[uncertainty]`."""
    figures = summary["risk"]
    if "systematic_variance" not in figures:
        return None
    variances = {"Individual deaths": figures["individual_variance"], "Systematic": figures["systematic_variance"]}
    both = sum(variances.values())
    rows = []
    for name, variance in (variances | {"Both": both}).items():
        share = f"{variance / both:.1%}" if both else "n/a"
        rows.append([name, money(variance**0.5), share])

    uncertainty = summary["provenance"]["basis"]["uncertainty"]
    meaning = "Systematic risk is that mortality differs from the basis for all lives at once. The variances add up."
    note = (
        f"With level {uncertainty['level']:g} and trend {uncertainty['trend']:g}, "
        f"the mean loss is {money(figures['mean'])}. "
        "The individual variance is averaged over both, so it differs a little from that on a fixed basis."
    )
    header = ["", "standard deviation", "share of the variance"]
    bars = [*variances.values(), None]
    return Section("Where the risk comes from", header, rows, [meaning, note], total=True, bars=bars)


def level(name: str) -> str:
    """Return a quantile's level as a percentage with at least one decimal: "0.95" gives "95.0%"."""
    percentage = 100 * float(name)
    if round(percentage, 9) % 1 == 0:
        return f"{percentage:.12g}.0%"
    return f"{percentage:.12g}%"


def risk(summary: JsonObject, money: Money = money) -> Section:
    """Return the total loss's quantile and expected shortfall at each level.

    A warning about them becomes a note, unless it is among the run's warnings already.
    """
    figures = summary["risk"]
    rows = [
        [level(name), money(quantile), money(figures["expected_shortfall"][name])]
        for name, quantile in figures["quantiles"].items()
    ]
    notes = [figures["note"]]
    warning = figures["warning"]
    if warning and warning not in (*summary["warnings"], *summary.get("accepted", ())):
        notes.append(warning.capitalize() + ".")
    return Section(f"Total loss, by the {figures['method']}", ["level", "quantile", "expected shortfall"], rows, notes)


def rejected(summary: JsonObject, most: int) -> Section | None:
    """Return how many rows were rejected for each cause, up to `most` causes, or None if there are none to list."""
    causes = summary["rejected_by_cause"]
    rows = [[cause["column"] or "", cause["reason"], f"{cause['rows']:,}"] for cause in causes[:most]]
    if not rows:
        return None
    notes = []
    if len(causes) > most:
        notes.append(f"And {len(causes) - most} more causes.")
    return Section("Rejected rows", ["column", "reason", "rows"], rows, notes, labels=2)
