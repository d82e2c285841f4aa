"""A slow, literal valuation, which shares no arithmetic with the package.

It lays out the plane of both times of death, works out what a policy pays in each cell, and sums. It reads only the
fields of the basis's objects. Policies are dicts of portfolio columns, with ages rather than dates.
"""

import itertools
import math

import numpy as np

from twolives import Copula, Frailty, Gompertz, Makeham, Markov, SpotCurve

ENDED = 1e9
DEFAULTS = {
    **{"age_y": None, "sex_x": "M", "sex_y": "F", "rating_x": 1, "rating_y": 1, "alive_x": True, "alive_y": True},
    **{"elapsed": 0, "deferment": 0, "term": math.inf, "frequency": 1, "timing": "advance", "guarantee": 0},
    **{"guarantee_share": 1, "escalation": 0, "share_x": 1, "share_y": 1, "premium_term": 0, "valuation_rate": None},
}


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


class Lives:
    def __init__(self, basis, policy):
        self.basis, self.model, self.p = basis, basis.dependence, policy
        self.single = policy["age_y"] is None and policy["alive_y"]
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
        factor = getattr(self.model, state, 1) if not self.single else 1
        factor = factor[self.p[f"sex_{life}"]] if isinstance(factor, dict) else factor
        force = self.force(life, times, state == "widowed" and isinstance(self.model, Markov) and not self.single)
        return np.where(force[1:] >= ENDED, 1e5, factor * np.diff(force))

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
            forces = self.step_forces(life, cuts, "widowed") + getattr(self.model, "common_shock", 0) * np.diff(cuts)
            return np.exp(-np.append(0, np.cumsum(forces)))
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
        if not self.p["status"].endswith(("first", "second")):
            return plane, plane.diagonal() / 2
        fine = masses(np.linspace(cuts[:-1], cuts[1:], 41, axis=1))
        return plane, np.triu(fine, 1).sum(axis=(1, 2)) + np.trace(fine, axis1=1, axis2=2) / 2

    def markov_plane(self, cuts, steps=48):
        """Follows each cell's widows and widowers through the later cells."""
        fine = np.append(np.linspace(cuts[:-1], cuts[1:], steps + 1, axis=1)[:, :-1], cuts[-1])
        shock = getattr(self.model, "common_shock", 0) * np.diff(fine)
        married = {life: self.step_forces(life, fine, "married") for life in "xy"}
        leaving = married["x"] + married["y"] + shock
        both = np.exp(-np.append(0, np.cumsum(leaving)))[:-1]
        halves = []
        for dead, left in ("xy", "yx"):
            first = both * -np.expm1(-leaving) * (married[dead] + shock / 2) / leaving
            alone = self.step_forces(left, fine, "widowed") + shock
            gap = np.abs(leaving - alone) + 1e-300
            bereaved = both * married[dead] * np.exp(-np.minimum(leaving, alone)) * -np.expm1(-gap) / gap
            alone = alone.reshape(-1, steps)
            rest_of_cell = np.cumsum(alone[:, ::-1], axis=1)[:, ::-1] - alone
            entering = (bereaved.reshape(-1, steps) * np.exp(-rest_of_cell)).sum(axis=1)
            half, waiting = np.diag(first.reshape(-1, steps).sum(axis=1) - entering), np.zeros(len(entering))
            for cell, force in enumerate(alone.sum(axis=1)):
                half[:, cell] += waiting * -math.expm1(-force)
                waiting *= math.exp(-force)
                waiting[cell] = entering[cell]
            halves.append(half)
        return halves[0] + halves[1].T, halves[0].diagonal()

    def outcomes(self, cuts):
        """The cell in which each life dies (−1: dead already), whether x dies first, and the chance of all that."""
        cells = np.arange(len(cuts) - 1)
        if all(self.alive.values()):
            joined = isinstance(self.model, Copula | Frailty)
            plane, x_first = self.copula_plane(cuts) if joined else self.markov_plane(cuts)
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


def level(p, s):
    running = min(math.floor(max(p["elapsed"] - p["deferment"], 0) + 1e-9), np.ceil(p["term"] - 1e-9) - 1)
    return p["amount"] * (1 + p["escalation"]) ** (np.floor(s + 1e-9) - running)


def while_in_state(p, decided, amounts, cuts, x, y):
    """The sum of amounts, each paid as the state at its `decided` time says."""
    order = np.argsort(decided)
    paid = np.append(0, np.cumsum(amounts[order]))
    middles = (cuts[:-1] + cuts[1:]) / 2
    by_cell = np.append(paid[np.searchsorted(decided[order], middles)], 0)  # the last is for cell −1
    both, only_x, only_y = fractions_paid(p)
    first = by_cell[np.minimum(x, y)]
    return both * first + only_x * (by_cell[x] - first) + only_y * (by_cell[y] - first)


def annuity(basis, p, cuts, x, y):
    m, start = p["frequency"], p["deferment"] - p["elapsed"]
    if m:
        s = np.arange(300 * m) / m
        due, size = start + s + (p["timing"] == "arrears") / m, np.full(len(s), 1 / m)
        counts = due > 1e-9 if p["timing"] == "arrears" else due > -1e-9
    else:
        edges = np.append(np.linspace(cuts[:-1], cuts[1:], 3, axis=1)[:, :-1], cuts[-1] + np.arange(40 * 48) / 48)
        due, size = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        s = due - start
        counts = s > 0
    counts &= s < p["term"] - 1e-9
    s, due = s[counts], due[counts]
    amounts, guaranteed = level(p, s) * size[counts] * discount(basis, p, due), s < p["guarantee"] - 1e-9
    if start < -1e-9:
        certain = p["guarantee_share"] * amounts[guaranteed].sum()
        return certain + while_in_state(p, due[~guaranteed], amounts[~guaranteed], cuts, x, y)
    return while_in_state(p, np.where(guaranteed, start, due), amounts, cuts, x, y)


def claims(basis, p, cuts, x, y, x_first):
    m, n, start = p["frequency"], p["term"], p["deferment"] - p["elapsed"]
    s = (cuts[:-1] + cuts[1:]) / 2 - start
    begun = np.floor(s * m) / m if m else s
    amounts = level(p, s)
    if p["product"] == "loan":
        j = p["loan_rate"]
        amounts = amounts * ((1 - (1 + j) ** (begun - n)) / (1 - (1 + j) ** -n) if j else 1 - begun / n)
    values = np.where((s > 0) & (s < n), amounts * discount(basis, p, start + begun + (1 / m if m else 0)), 0)
    cell = {
        "x": x,
        "y": y,
        "joint": np.minimum(x, y),
        "last_survivor": np.maximum(x, y),
        "x_first": np.where(x_first, x, -1),
        "y_first": np.where(x_first, -1, y),
        "x_second": np.where(x_first, -1, x),
        "y_second": np.where(x_first, y, -1),
    }[p["status"]]
    return np.append(values, 0)[cell]


def present_values(basis, p, cuts, x, y, x_first):
    """Of the benefit, and of a premium of 1 a year, for each outcome."""
    benefit = annuity(basis, p, cuts, x, y) if p["product"] == "annuity" else np.zeros(len(x))
    if p["product"] in ("insurance", "endowment", "loan"):
        benefit += claims(basis, p, cuts, x, y, x_first)
    due = np.array([p["deferment"] + p["term"] - p["elapsed"]])
    if p["product"] in ("pure_endowment", "endowment") and due[0] > -1e-9:
        benefit += while_in_state(
            p, due, level(p, math.ceil(p["term"] - 1e-9) - 1) * discount(basis, p, due), cuts, x, y
        )
    status = p.get("premium_status") or (p["status"] if p["status"] in ("x", "y", "last_survivor") else "joint")
    premium = DEFAULTS | {key: p[key] for key in ("elapsed", "valuation_rate")}
    premium |= {"amount": 1, "status": status, "term": p["premium_term"]}
    return benefit, annuity(basis, premium | {"frequency": p.get("premium_frequency", p["frequency"])}, cuts, x, y)


def moments(basis, *policies):
    """For policies on one couple: the means and covariance matrix of each one's benefit and premium annuity in turn."""
    policies = [DEFAULTS | {key: value for key, value in p.items() if value is not None} for p in policies]
    lives = Lives(basis, policies[0])
    ages = [policies[0][f"age_{life}"] for life in "xy" if lives.alive[life]]
    months = np.arange(-1, 12 * (130 - min(ages, default=129)) + 2)
    dates = [(months - p["elapsed"] * 12 % 1) / 12 for p in policies]
    cuts = np.concatenate([[0], *dates, *(np.arange(131) - age for age in ages)])
    cuts = np.unique(cuts[(cuts >= 0) & (cuts <= dates[0][-1])].round(11))
    smooth = any(
        0 in (p["frequency"], p.get("premium_frequency")) or p["status"][-5:] in ("first", "econd") for p in policies
    )
    if smooth:  # finer steps, above all at first, where short lives end
        parts = [64 if start < 0.2 else 16 if start < 1.5 else 4 if start < 8 else 1 for start in cuts[:-1]]
        pieces = (np.linspace(a, b, k + 1)[1:] for (a, b), k in zip(itertools.pairwise(cuts), parts, strict=True))
        cuts = np.concatenate([[0], *pieces])
    x, y, x_first, chance = lives.outcomes(cuts)
    values = np.array([each for p in policies for each in present_values(basis, p, cuts, x, y, x_first)])
    means = values @ chance
    centred = values - means[:, None]
    return means, centred * chance @ centred.T
