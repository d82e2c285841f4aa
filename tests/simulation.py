"""Simulated observations with known parameters. Nothing here uses the package."""

import numpy as np
import polars as pl

MODES, DISPERSIONS = np.array([[84.0], [89.0]]), np.array([[10.0], [8.5]])


def force_to(age):
    return np.exp(-MODES / DISPERSIONS) * np.expm1(age / DISPERSIONS)


def age_at(force):
    return DISPERSIONS * np.log1p(force * np.exp(MODES / DISPERSIONS))


def copula_draws(random, family, theta, count):
    u, w = random.random((2, count))
    if family == "clayton":
        return np.array([u, (1 + u**-theta * (w ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)])
    if family == "frank":
        return np.array([u, -np.log1p(w * np.expm1(-theta) / (w + (1 - w) * np.exp(-theta * u))) / theta])
    if family == "fgm":
        a = theta * (1 - 2 * u)
        return np.array([u, 2 * w / (1 + a + np.sqrt((1 + a) ** 2 - 4 * a * w))])
    if family == "joe":  # v is where C's slope in u reaches w, by bisection
        a, v = (1 - u) ** theta, np.full(count, 0.5)
        for step in 0.5 ** np.arange(2, 50):
            b = (1 - v) ** theta
            v += np.where((a + b - a * b) ** (1 / theta - 1) * a / (1 - u) * (1 - b) < w, step, -step)
        return np.array([u, v])
    angle, index = np.pi * u, 1 / theta  # Gumbel, from a positive stable variable
    stable = np.sin(index * angle) / np.sin(angle) ** theta * (np.sin((1 - index) * angle) / -np.log(w)) ** (theta - 1)
    return np.exp(-((random.exponential(size=(2, count)) / stable) ** index))


def with_bereavement(seed, widowed, bereavement, half_life, shock=0.0, count=9000):
    """A survivor dies at the earlier of two times: one from the lasting force, and one from the force that fades."""
    random = np.random.default_rng(seed)
    entry = random.uniform(65, 85, count) + random.normal(0, 2, (2, count))
    years = age_at(force_to(entry) + random.exponential(size=(2, count))) - entry
    first, widowed, bereavement = years.min(axis=0), np.array(widowed)[:, None], np.array(bereavement)[:, None]
    lasting = age_at(force_to(entry + first) + random.exponential(size=(2, count)) / widowed) - entry
    at_first = widowed * bereavement * np.exp((entry + first - MODES) / DISPERSIONS) / DISPERSIONS
    growth = 1 / DISPERSIONS - np.log(2) / half_life
    with np.errstate(all="ignore"):  # NaN where the fading force never adds up to the draw
        passing = first + np.log1p(growth * random.exponential(size=(2, count)) / at_first) / growth
        struck = random.exponential(size=count) / shock
    years = np.minimum(np.where(years > first, np.fmin(lasting, passing), years), struck)
    return _observed(random, entry, years)


def couples(seed, model, *parameters, on="distribution", anchor="birth", count=9000):
    """Those who are both alive at entry, followed for some years."""
    random = np.random.default_rng(seed)
    entry = random.uniform(58, 82, count) + random.normal(0, 2, (2, count))
    forces = random.exponential(size=(2, count))
    if model == "frailty":
        variance, correlation = parameters
        frailty = random.gamma(correlation / variance, variance, count)
        frailty = frailty + random.gamma((1 - correlation) / variance, variance, (2, count))
        forces = np.log1p(variance * forces / frailty) / variance
    elif model not in ("independent", "markov"):
        draws = copula_draws(random, model, *parameters, count)
        forces = -np.log(draws if on == "survival" else 1 - draws)
    years = age_at(forces + (0 if anchor == "birth" else force_to(entry))) - entry
    if model == "markov":
        first, factors = years.min(axis=0), np.array(parameters)[:, None]
        widowed = age_at(force_to(entry + first) + random.exponential(size=(2, count)) / factors) - entry
        years = np.where(years > first, widowed, years)
    return _observed(random, entry, years)


def _observed(random, entry, years):
    observed = random.uniform(5, 20, years.shape[1])
    death = np.where(years < observed, years, np.nan)
    columns = {"age_x": entry[0], "age_y": entry[1], "observed": observed, "death_x": death[0], "death_y": death[1]}
    book = pl.DataFrame(columns, nan_to_null=True).with_columns(sex_x=pl.lit("M"), sex_y=pl.lit("F"))
    return book.filter((years > 0).all(axis=0))
