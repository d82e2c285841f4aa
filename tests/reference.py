"""A slow, literal valuation, which shares no arithmetic with the package.

It lays out the plane of both times of death, works out what a policy pays in each cell, and sums. It reads only the
fields of the basis's objects. Policies are dicts of portfolio columns, with ages rather than dates;
`widowed_for` stands for the partner's date of death, and `issue_month` for the months from the valuation date's month
to that of issue. A policy's `benefits` are dicts of the columns in which each differs from it.
"""

import itertools
import math
from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag

from twolives import Copula, Frailty, Gompertz, Makeham, Markov, SpotCurve

ENDED = 1e9
DEFAULTS = {
    **{"age_y": None, "sex_x": "M", "sex_y": "F", "rating_x": 1, "rating_y": 1, "alive_x": True, "alive_y": True},
    **{"elapsed": 0, "deferment": 0, "term": math.inf, "frequency": 1, "timing": "advance", "guarantee": 0},
    **{"guarantee_share": 1, "escalation": 0, "share_x": 1, "share_y": 1, "premium_term": 0, "valuation_rate": None},
    **dict.fromkeys(("increase_index", "deferment_index", "lapse_table", "expense_table", "refund_status")),
    **{"refund_balance": 0, "widowed_for": math.inf},
    **dict.fromkeys(("increase_month", "first_increase", "partner_probability", "issue_month")),
    **dict.fromkeys(("schedule", "premium_schedule", "surrender_schedule")),
}


def benefits(policy):
    """A policy as each of its benefits sees it."""
    return [policy | own for own in policy.get("benefits", [{}])]


def force_to(entry, age):
    """The cumulative force from birth."""
    rates, whole = entry.rates, np.floor(age).astype(int)
    part = age - whole
    if isinstance(rates, Gompertz | Makeham):
        if isinstance(rates, Gompertz):
            a, b, c = 0, math.exp(-rates.mode / rates.dispersion) / rates.dispersion, math.exp(1 / rates.dispersion)
        else:
            a, b, c = rates.A, rates.B, rates.c
        last, below = 129, np.minimum(age, 129)
        before = a * below + b * (c**below - 1) / math.log(c)
    else:
        q = [0] * rates.first_age + [q if q == 1 else min(q * entry.q_factor, 1) for q in rates.q] + [1]
        last = min(q.index(1), 129)
        q = np.array([*q[:last], 0])
        year = np.minimum(whole, last)
        within = -np.log(1 - q[year] * part) if entry.fractional == "udd" else -np.log(1 - q[year]) * part
        before = np.append(0, np.cumsum(-np.log(1 - q)))[year] + within
    return np.where(whole > last, ENDED, entry.force_factor * (before - np.where(whole == last, np.log(1 - part), 0)))


def copula(model, u, v):
    theta = model.theta
    upper, lower = np.minimum(u, v), np.maximum(u + v - 1, 0)
    with np.errstate(all="ignore"):
        match model.family:
            case "clayton":
                return np.where(
                    upper > 0, upper * (1 + (upper / np.maximum(u, v)) ** theta - upper**theta) ** (-1 / theta), 0
                )
            case "frank":
                return -np.log1p(np.expm1(-theta * u) * np.expm1(-theta * v) / np.expm1(-np.longdouble(theta))) / theta
            case "gumbel":
                return np.exp(-(((-np.log(u)) ** theta + (-np.log(v)) ** theta) ** (1 / theta)))
            case "joe":
                a, b = (np.longdouble(1 - each) ** theta for each in (u, v))
                return 1 - (a + b - a * b) ** (1 / theta)
            case "fgm":
                return u * v * (1 + theta * (1 - u) * (1 - v))
            case "mardia":
                weights = theta**2 * (1 + theta) / 2, theta**2 * (1 - theta) / 2
            case "frechet":
                weights = model.upper, model.lower
            case _:
                weights = model.family == "comonotone", model.family == "countermonotone"
    return weights[0] * upper + weights[1] * lower + (1 - weights[0] - weights[1]) * u * v


def finer(cuts, steps):
    return np.append(np.linspace(cuts[:-1], cuts[1:], steps + 1, axis=1)[:, :-1], cuts[-1])


def mean_fade(fading, times):
    return -np.expm1(-fading * np.diff(times)) / (fading * np.diff(times))


class Lives:
    def __init__(self, basis, policy, steps=48):
        self.basis, self.model, self.p, self.steps = basis, basis.dependence, policy, steps
        self.single = policy["age_y"] is None and policy["alive_y"]
        self.assumed = self.single and basis.partner is not None and any(p["status"] != "x" for p in benefits(policy))
        if self.assumed:
            self.p = policy | {"age_y": policy["age_x"] + basis.partner.age_gap[policy["sex_x"]]}
            self.model, self.single = self.model if isinstance(self.model, Markov) else Markov(), False
        self.alive = {"x": policy["alive_x"], "y": policy["alive_y"] and not self.single}

    def force(self, life, times, widowed=False):
        name, age = self.p[f"sex_{life}"], self.p[f"age_{life}"] + np.asarray(times, float)
        own = self.basis.mortality[name]
        force = force_to(own, age)
        if widowed and name in self.model.widowed_mortality:
            later = self.basis.mortality[self.model.widowed_mortality[name]]
            force = force_to(own, np.minimum(age, later.rates.first_age)) + force_to(later, age)
        return np.where(force >= ENDED, ENDED, self.p[f"rating_{life}"] * force)

    def step_forces(self, life, times, state):
        factor = 1 if self.single or (self.assumed and state == "married") else getattr(self.model, state, 1)
        factor = factor[self.p[f"sex_{life}"]] if isinstance(factor, dict) else factor
        force = self.force(life, times, state == "widowed" and isinstance(self.model, Markov) and not self.single)
        return np.where(force[1:] >= ENDED, 1e5, factor * np.diff(force))

    def bereavement(self, life):
        """Its size, and the rate at which it fades."""
        size = None if self.single else getattr(self.model, "bereavement", None)
        if not size:
            return 0, 1
        return size[self.p[f"sex_{life}"]] if isinstance(size, dict) else size, math.log(2) / self.model.half_life

    def joined(self, h, k):
        """Joint survival, after two cumulative forces."""
        model = self.model
        if isinstance(model, Frailty):
            h, k = (model.variance * each for each in (h, k))
            log_a, log_b = (each if model.marginals == "table" else np.log1p(each) for each in (h, k))
            top = np.maximum(log_a, log_b)
            log_sum = top + np.log(np.exp(log_a - top) + np.exp(log_b - top) - np.exp(-top))
            joint = np.exp(-(model.correlation * log_sum + (1 - model.correlation) * (log_a + log_b)) / model.variance)
            return np.where(np.maximum(h, k) >= 0.5 * ENDED * model.variance, 0, joint)
        u, v = np.exp(-h), np.exp(-k)
        return np.asarray(
            copula(model, u, v) if model.on == "survival" else u + v - 1 + copula(model, 1 - u, 1 - v), float
        )

    def since_anchor(self, life, times):
        force = self.force(life, times)
        return force if self.model.anchor == "birth" else force - self.force(life, 0)

    def survival_alone(self, life, cuts):
        if self.single or not isinstance(self.model, Copula | Frailty):
            fine, (size, fading) = finer(cuts, self.steps), self.bereavement(life)
            raised = 1 + size * np.exp(-fading * (self.p["widowed_for"] + fine[:-1])) * mean_fade(fading, fine)
            forces = raised * self.step_forces(life, fine, "widowed") + getattr(
                self.model, "common_shock", 0
            ) * np.diff(fine)
            return np.exp(-np.append(0, np.cumsum(forces)))[:: self.steps]
        dead = "y" if life == "x" else "x"
        if self.model.anchor == "valuation" or self.p[f"age_{dead}"] is None:
            return self.joined(self.force(life, cuts) - self.force(life, 0), 0.0)
        chance = self.joined(self.force(life, cuts), 0.0) - self.joined(self.force(life, cuts), self.force(dead, 0))
        return chance / chance[0]

    def copula_plane(self, cuts):
        def masses(times):
            joint = self.joined(
                self.since_anchor("x", times)[..., :, None], self.since_anchor("y", times)[..., None, :]
            )
            return np.diff(np.diff(joint, axis=-1), axis=-2) / self.joined(
                *(self.since_anchor(life, 0) for life in "xy")
            )

        plane = masses(cuts)
        if not any(p["status"].endswith(("first", "second")) for p in benefits(self.p)):
            return plane, plane.diagonal() / 2
        fine = masses(np.linspace(cuts[:-1], cuts[1:], 41, axis=1))
        return plane, np.triu(fine, 1).sum(axis=(1, 2)) + np.trace(fine, axis1=1, axis2=2) / 2

    def widowhood(self, left, fine, leaving, dying):
        """Follows each small step's widows or widowers through the cells. Returns the chances by the two deaths' cells.

        In each step `leaving` is the force that ends the marriage, and `dying` the rate at which it leaves this life.
        """
        own, (size, fading) = self.step_forces(left, fine, "widowed"), self.bereavement(left)
        alone, extra = (
            own + getattr(self.model, "common_shock", 0) * np.diff(fine),
            size * own * mean_fade(fading, fine),
        )
        at_once = alone + size * own * np.exp(-fading * np.diff(fine) / 3)
        gap = np.abs(leaving - at_once) + 1e-300
        bereaved = (dying * np.exp(-np.minimum(leaving, at_once)) * -np.expm1(-gap) / gap).reshape(-1, self.steps)
        first = (dying * -np.expm1(-leaving) / leaving).reshape(-1, self.steps).sum(axis=1)
        starts, middles = fine[:-1].reshape(-1, self.steps), ((fine[:-1] + fine[1:]) / 2).reshape(-1, self.steps)
        half, later = np.zeros((len(first), len(first))), np.triu(np.ones((self.steps, self.steps)), 1)
        waiting = np.zeros((len(first), self.steps if size else 1))
        for cell, (forces, extras) in enumerate(
            zip(alone.reshape(-1, self.steps), extra.reshape(-1, self.steps), strict=True)
        ):
            force, start = forces.sum(), starts[cell, 0]
            if size:
                force += np.exp(-fading * (start - middles[:cell])) * (
                    extras @ np.exp(-fading * (starts[cell] - start))
                )
            half[:cell, cell] = (waiting[:cell] * -np.expm1(-force)).sum(axis=1)
            waiting[:cell] *= np.exp(-force)
            faded = later * np.exp(-fading * (starts[cell] - middles[cell, :, None])) if size else later
            entering = bereaved[cell] * np.exp(-later @ forces - faded @ extras)
            waiting[cell], half[cell, cell] = entering if size else entering.sum(), first[cell] - entering.sum()
        return half

    def markov_plane(self, cuts):
        fine = finer(cuts, self.steps)
        shock = getattr(self.model, "common_shock", 0) * np.diff(fine)
        x, y = (self.step_forces(life, fine, "married") for life in "xy")
        leaving = x + y + shock
        both = np.exp(-np.append(0, np.cumsum(leaving)))[:-1]
        together = np.diag((both * -np.expm1(-leaving) * shock / leaving).reshape(-1, self.steps).sum(axis=1))
        widows, widowers = self.widowhood("y", fine, leaving, both * x), self.widowhood("x", fine, leaving, both * y)
        return widows + widowers.T + together, (widows + together / 2).diagonal()

    def partner_plane(self, cuts):
        """Where x leaves nobody, the partner dies with x."""
        fine, partner = finer(cuts, self.steps), self.basis.partner
        x, y = (self.step_forces(life, fine, "married") for life in "xy")
        leaving = x + self.model.common_shock * np.diff(fine)
        alive, chance = np.exp(-np.append(0, np.cumsum(leaving))), partner.probability[self.p["sex_x"]]
        middles = (fine[:-1] + fine[1:]) / 2
        fixed_from = 0 if partner.at == "valuation" else partner.fixed_from or math.inf
        if self.p["partner_probability"] is not None:
            chance, fixed_from = self.p["partner_probability"], 0
        fixed = self.p["age_x"] + middles >= fixed_from
        if isinstance(chance, dict):
            age = np.where(fixed, max(fixed_from, self.p["age_x"]), self.p["age_x"] + middles)
            chance = np.interp(np.floor(age), list(chance), list(chance.values()))
        y = np.where(fixed, y, 0)
        chance = chance * np.exp(-np.append(0, np.cumsum(y)))[:-1] * (fixed | (self.force("y", middles) < ENDED))
        leaving = leaving + y
        widows = self.widowhood("y", fine, leaving, alive[:-1] * chance * x)
        return widows + np.diag(-np.diff(alive[:: self.steps]) - widows.sum(axis=1)), widows.diagonal()

    def outcomes(self, cuts):
        """The cell in which each life dies (−1: dead already), whether x dies first, and the chance of all that."""
        cells = np.arange(len(cuts) - 1)
        if all(self.alive.values()):
            joined = isinstance(self.model, Copula | Frailty)
            plane, x_first = (
                self.partner_plane if self.assumed else self.copula_plane if joined else self.markov_plane
            )(cuts)
            x, y = (np.append(each.ravel(), cells) for each in np.meshgrid(cells, cells, indexing="ij"))
            chance = np.append((plane - np.diag(x_first)).ravel(), x_first)
            return x, y, (x < y) | (np.arange(len(x)) >= plane.size), chance
        dead = np.full(len(cells), -1)
        for life in "xy":
            if self.alive[life]:
                x, y = (cells, dead) if life == "x" else (dead, cells)
                return x, y, x < y, -np.diff(self.survival_alone(life, cuts))
        return dead[:1], dead[:1], np.array([False]), np.ones(1)


def discount(basis, policy, t):
    if policy["valuation_rate"] is not None or not isinstance(basis.interest, SpotCurve):
        return (1 + (basis.interest if policy["valuation_rate"] is None else policy["valuation_rate"])) ** -t
    knots = np.array([0, *basis.interest.maturities])
    logs = -knots * np.log(1 + np.array([0, *basis.interest.rates]))
    slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
    return np.exp(np.interp(t, knots, logs) + slope * np.maximum(t - knots[-1], 0))


def fractions_paid(p):
    """While both live, only x, and only y."""
    return {
        "x": (1, 1, 0),
        "y": (1, 0, 1),
        "joint": (1, 0, 0),
        "last_survivor": (1, p["share_x"], p["share_y"]),
        "y_after_x": (0, 0, 1),
        "x_after_y": (0, 1, 0),
    }[p["status"]]


def index_rates(basis, name):
    """By projection year, from 1."""
    if name is None:
        return np.zeros(400)
    index = basis.indices[name]
    factors = discount(SimpleNamespace(interest=index.rate), DEFAULTS, np.arange(401.0))
    return np.clip(factors[:-1] / factors[1:] - 1, -1 if index.floor is None else index.floor, index.cap)


def price_level(basis, index, month):
    """I, so many months after the valuation date's, less the lag."""
    today, month = 12 * basis.valuation_date.year + basis.valuation_date.month - 1, month - index.lag
    known = {12 * int(name[:4]) + int(name[5:]) - 1 - today: each for name, each in (index.history or {}).items()}
    known = {number: each for number, each in known.items() if number <= 0} or {0: 1.0}
    if month in known:
        return known[month]
    curve, years = SimpleNamespace(interest=index.rate), (month - max(known)) / 12
    if years < 0:
        assert index.history is None
        return discount(curve, DEFAULTS, 0.01) ** (-years / 0.01)
    return known[max(known)] / discount(curve, DEFAULTS, years)


def has_calendar(basis, name):
    return name is not None and basis.indices[name].lag is not None


def limited(index, growth, years):
    floor, cap = -1 if index.floor is None else index.floor, 100 if index.cap is None else index.cap
    return min(max(growth, (1 + floor) ** years), (1 + cap) ** years)


def revaluation(basis, p):
    start = p["deferment"] - p["elapsed"]
    if not has_calendar(basis, p["deferment_index"]):
        return np.prod((1 + index_rates(basis, p["deferment_index"])) ** np.clip(start - np.arange(400), 0, 1))
    if start < 1e-9:
        return 1
    index, issued = basis.indices[p["deferment_index"]], p["issue_month"]
    then, now = (
        limited(index, price_level(basis, index, month) / price_level(basis, index, issued), (month - issued) / 12)
        for month in (issued + round(12 * p["deferment"]), 0)
    )
    return then / now


def scheduled(basis, name, years):
    """A schedule's value at some times since its start."""
    values = np.array(basis.schedules[name].values if name else [1.0])
    return values[np.clip(np.floor(years + 1e-9), 0, len(values) - 1).astype(int)]


def level(basis, p, s):
    start = p["deferment"] - p["elapsed"]
    months = np.arange(1, 12 * 300) + round(12 * p["deferment"])  # from issue
    if p["increase_month"] is None:
        months = months[11::12]
    else:
        months = months[(basis.valuation_date.month + p["issue_month"] + months - p["increase_month"]) % 12 == 0]
    months = months[months / 12 - p["elapsed"] > 1e-9]
    rises = months / 12 - p["deferment"]
    if has_calendar(basis, p["increase_index"]):
        index = basis.indices[p["increase_index"]]
        levels = [price_level(basis, index, p["issue_month"] + month) for month in [months[0] - 12, *months[:130]]]
        factors = np.resize([limited(index, b / a, 1) for a, b in itertools.pairwise(levels)], len(months))
    else:
        factors = 1 + index_rates(basis, p["increase_index"])[np.ceil(rises + start - 1e-9).astype(int) - 1]
    factors = factors * (1 + p["escalation"])
    if p["first_increase"] == "pro_rata":
        factors = 1 + np.minimum(rises, 1) * (factors - 1)
    levels = p["amount"] * revaluation(basis, p) * np.cumprod([1, *factors])
    return levels[np.searchsorted(rises, s + 1e-9)] * scheduled(basis, p["schedule"], s)


def while_in_state(p, decided, amounts, cuts, x, y):
    """The sum of amounts, each paid as the state at its `decided` time says."""
    order = np.argsort(decided)
    paid = np.append(0, np.cumsum(amounts[order]))
    middles = (cuts[:-1] + cuts[1:]) / 2
    by_cell = np.append(paid[np.searchsorted(decided[order], middles)], 0)  # the last is for cell −1
    both, only_x, only_y = fractions_paid(p)
    ends = ((both - only_x - only_y, np.minimum(x, y)), (only_x, x), (only_y, y))
    return sum(((share * by_cell)[cell] for share, cell in ends if share), np.zeros(len(x)))


def instalments(p, cuts):
    """The start of each period that is still to be paid, when it is due, and its length."""
    m, start = p["frequency"], p["deferment"] - p["elapsed"]
    if m:
        s = np.arange(280 * m) / m
        due, size = start + s + (p["timing"] == "arrears") / m, np.full(len(s), 1 / m)
        counts = due > 1e-9 if p["timing"] == "arrears" else due > -1e-9
    else:
        edges = np.append(np.linspace(cuts[:-1], cuts[1:], 3, axis=1)[:, :-1], cuts[-1] + np.arange(40 * 48) / 48)
        due, size = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        s = due - start
        counts = s > 0
    counts &= s < p["term"] - 1e-9
    return s[counts], due[counts], size[counts]


def guaranteed(p, s, due, amounts, cuts, x, y):
    """The sum of amounts that are paid while the status holds, or under the guarantee."""
    start, sure = p["deferment"] - p["elapsed"], (s > -1e-9) & (s < p["guarantee"] - 1e-9)
    if start < -1e-9:
        return p["guarantee_share"] * amounts[sure].sum() + while_in_state(p, due[~sure], amounts[~sure], cuts, x, y)
    return while_in_state(p, np.where(sure, start, due), amounts, cuts, x, y)


def annuity(basis, p, cuts, x, y, lapse):
    s, due, size = instalments(p, cuts)
    amounts = level(basis, p, s) * size * discount(basis, p, due) * (due < lapse - 1e-9)
    return guaranteed(p, s, due, amounts, cuts, x, y)


def inflated(p, table, t):
    return (1 + table.inflation) ** (np.floor(p["elapsed"] + t + 1e-9) - math.floor(p["elapsed"] + 1e-9))


def in_force(p):
    """The policy with the status and the shares that say while it is in force."""
    needed = {"y_after_x": "y", "x_after_y": "x", "x_second": "x", "y_second": "y"}
    needed |= {"x_first": "joint", "y_first": "joint"}
    p = p | {"status": needed.get(p["status"], p["status"])}
    return p | {name: float(p[name] > 0) for name in ("share_x", "share_y", "guarantee_share")}


def surrender(basis, p, cuts, x, y, lapse):
    if not p["surrender_schedule"] or lapse + p["elapsed"] - p["deferment"] > p["term"] - 1e-9 or lapse == math.inf:
        return 0
    due = np.array([lapse])
    paid = p["amount"] * scheduled(basis, p["surrender_schedule"], due + p["elapsed"] - 1 / 24)
    return while_in_state(in_force(p), due, paid * discount(basis, p, due), cuts, x, y)


def upkeep(basis, p, table, cuts, x, y, lapse):
    p = in_force(p)
    u = np.arange(280 * 12) / 12
    due, s = u - p["elapsed"], u - p["deferment"]
    counts = (due > -1e-9) & (s < p["term"] - 1e-9) & (due < lapse - 1e-9)
    due, s = due[counts], s[counts]
    return guaranteed(p, s, due, table.yearly / 12 * inflated(p, table, due) * discount(basis, p, due), cuts, x, y)


def claims(basis, p, cuts, x, y, x_first, lapse, pays="benefit"):
    """`pays` is "benefit", "refund" or "expense"."""
    m, n, start, t = p["frequency"], p["term"], p["deferment"] - p["elapsed"], (cuts[:-1] + cuts[1:]) / 2
    s = t - start
    begun = np.floor(s * m) / m if m else s
    amounts, covered = level(basis, p, s), (s > 0) & (s < n) & (t < lapse)
    if pays == "refund":
        periods, due, size = instalments(p, cuts)
        deducted = np.append(0, np.cumsum(level(basis, p, periods) * size))[np.searchsorted(due, t)]
        amounts, covered = np.maximum(p["refund_balance"] - deducted, 0), s < n
        p = p | {"status": p["refund_status"] or p["status"]}
    elif pays == "expense":
        amounts = basis.expenses[p["expense_table"]].claim * inflated(p, basis.expenses[p["expense_table"]], t)
    elif p["product"] == "loan":
        j = p["loan_rate"]
        amounts = amounts * ((1 - (1 + j) ** (begun - n)) / (1 - (1 + j) ** -n) if j else 1 - begun / n)
    values = np.where(covered, amounts * discount(basis, p, start + begun + (1 / m if m else 0)), 0)
    cell = {
        "x": lambda: x,
        "y": lambda: y,
        "joint": lambda: np.minimum(x, y),
        "last_survivor": lambda: np.maximum(x, y),
        "x_first": lambda: np.where(x_first, x, -1),
        "y_first": lambda: np.where(x_first, -1, y),
        "x_second": lambda: np.where(x_first, -1, x),
        "y_second": lambda: np.where(x_first, y, -1),
    }[p["status"]]()
    return np.append(values, 0)[cell]


def benefit_value(basis, p, cuts, x, y, x_first, lapse):
    benefit = annuity(basis, p, cuts, x, y, lapse) if p["product"] == "annuity" else np.zeros(len(x))
    insured = p["product"] in ("insurance", "endowment", "loan")
    if insured or p["refund_balance"]:
        benefit = benefit + claims(basis, p, cuts, x, y, x_first, lapse, "benefit" if insured else "refund")
    due = np.array([p["deferment"] + p["term"] - p["elapsed"]])
    if p["product"] in ("pure_endowment", "endowment", "lump_sum") and -1e-9 < due[0] < lapse + 1e-9:
        benefit += while_in_state(p, due, level(basis, p, p["term"] - 1e-6) * discount(basis, p, due), cuts, x, y)
    return benefit + surrender(basis, p, cuts, x, y, lapse)


def present_values(basis, p, cuts, x, y, x_first, lapse):
    """For each outcome: of the benefits, and of a premium of 1 a year; and under a basis with expenses, of those that
    don't depend on the premium, and of the commission on that premium."""
    benefit = sum(benefit_value(basis, own, cuts, x, y, x_first, lapse) for own in benefits(p))
    p = benefits(p)[0]
    insured = p["product"] in ("insurance", "endowment", "loan")
    status = p.get("premium_status") or (p["status"] if p["status"] in ("x", "y", "last_survivor") else "joint")
    premium = DEFAULTS | {key: p[key] for key in ("elapsed", "valuation_rate")}
    premium |= {"amount": 1, "status": status, "term": p["premium_term"], "schedule": p["premium_schedule"]}
    premium |= {"frequency": p.get("premium_frequency", p["frequency"])}
    premiums = annuity(basis, premium, cuts, x, y, lapse)
    if not basis.expenses:
        return benefit, premiums
    if p["expense_table"] is None:
        return benefit, premiums, 0 * premiums, 0 * premiums
    table, new = basis.expenses[p["expense_table"]], p["elapsed"] == 0
    fixed = new * table.initial + upkeep(basis, p, table, cuts, x, y, lapse)
    fixed = fixed + (claims(basis, p, cuts, x, y, x_first, lapse, "expense") if insured else 0)
    first = annuity(basis, premium | {"term": min(p["premium_term"], 1)}, cuts, x, y, lapse)
    commission = new * table.initial_commission + table.first_commission * first + table.commission * (premiums - first)
    return benefit, premiums, fixed, commission


def lapses(basis, p):
    """Each date on which the policy can lapse, with its chance; and then never. Its term and premiums must be short."""
    staying = 1.0
    if p["lapse_table"] is not None:
        table = basis.lapses[p["lapse_table"]]
        for month in range(1, round(12 * max(p["deferment"] + p["term"], p["premium_term"])) + 1):
            if month / 12 - p["elapsed"] > 1e-9:
                rate = min(table.factor * table.rates[min((month - 1) // 12, len(table.rates) - 1)], 1)
                yield month / 12 - p["elapsed"], staying * (1 - (1 - rate) ** (1 / 12))
                staying *= (1 - rate) ** (1 / 12)
    yield math.inf, staying


def moments(basis, *policies):
    """For policies on one couple: the means and covariance matrix of each one's `present_values` in turn."""
    policies = [DEFAULTS | {key: value for key, value in p.items() if value is not None} for p in policies]
    lives = Lives(basis, policies[0])
    if lives.assumed:
        policies = [p | {"premium_status": "x"} for p in policies]
    ages = [lives.p[f"age_{life}"] for life in "xy" if lives.alive[life]]
    months = np.arange(-1, 12 * (130 - min(ages, default=129)) + 2)
    dates = [(months - p["elapsed"] * 12 % 1) / 12 for p in policies]
    cuts = np.concatenate([[0], *dates, *(np.arange(131) - age for age in ages)])
    cuts = np.unique(cuts[(cuts >= 0) & (cuts <= dates[0][-1])].round(11))
    smooth = any(
        0 in (p["frequency"], p.get("premium_frequency")) or p["status"][-5:] in ("first", "econd")
        for policy in policies
        for p in benefits(policy)
    )
    if smooth:  # finer steps, above all at first, where short lives end
        parts = [64 if start < 0.2 else 16 if start < 1.5 else 4 if start < 8 else 1 for start in cuts[:-1]]
        pieces = (np.linspace(a, b, k + 1)[1:] for (a, b), k in zip(itertools.pairwise(cuts), parts, strict=True))
        cuts = np.concatenate([[0], *pieces])
    x, y, x_first, chance = lives.outcomes(cuts)
    if getattr(basis.dependence, "half_life", None):  # the error goes with the square of the step
        chance = (4 * chance - Lives(basis, policies[0], 24).outcomes(cuts)[3]) / 3
    x, y, x_first, chance = (each[np.abs(chance) > 1e-24] for each in (x, y, x_first, chance))
    if all(p["lapse_table"] for p in policies):  # each lapse needs a pass, so merge the cells in which nothing is paid
        end = max(max(p["deferment"] + p["term"], p["premium_term"]) - p["elapsed"] for p in policies)
        last = np.searchsorted(cuts, end + 0.1)
        merged, at = np.unique(
            ((np.minimum(x, last) + 1) * 10_000 + np.minimum(y, last) + 1) * 2 + x_first, return_inverse=True
        )
        x, y, x_first, chance = merged // 20_000 - 1, merged // 2 % 10_000 - 1, merged % 2 == 1, np.bincount(at, chance)
    given_deaths, own = [], []
    for p in policies:
        mean = square = 0
        for lapse, weight in lapses(basis, p):
            values = np.array(present_values(basis, p, cuts, x, y, x_first, lapse))
            mean, square = (
                mean + weight * values,
                square + weight * (values * chance @ values.T if p["lapse_table"] else 0),
            )
        given_deaths.append(mean)
        own.append(square - mean * chance @ mean.T if p["lapse_table"] else np.zeros((len(mean), len(mean))))
    values = np.concatenate(given_deaths)
    means = values @ chance
    centred = values - means[:, None]
    return means, centred * chance @ centred.T + block_diag(*own)
