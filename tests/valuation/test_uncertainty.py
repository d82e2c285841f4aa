"""`[uncertainty]` against dense quadratures over plain valuations, and over the literal reference."""

import dataclasses
import itertools
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import reference
from distributed import Client, LocalCluster
from generators import LAWS, MODELS, PENSION, TERMS, TODAY, basis_for, frame, sample, write_basis
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq
from scipy.stats import norm

from twolives import Basis, BasisError, Copula, Markov, Mortality, Partner, Table, Uncertainty, merge_summaries, value
from twolives.portfolio.sample import sample_book
from twolives.valuation.risk import design

AGES = np.arange(20, 121)
FORCES = {name: 0.0005 + np.exp((AGES - mode) / 10) / 10 for name, mode in {"M": 85, "F": 90, "W": 87}.items()}
COUPLE = {"age_x": 65.3, "age_y": 62.1, "amount": 1000.0, "sex_x": "M", "sex_y": "F", "couple_id": 1}
COVER = COUPLE | {"product": "insurance", "status": "joint"}
BOOKS = {
    "one pension": [PENSION | COUPLE],
    "short cover": [COVER | {"term": 2.0, "amount": 1e5}],
    "young cover": [COVER | {"age_x": 30.6, "age_y": 30.2, "term": 35.0, "premium_term": 35.0, "annual_premium": 9.0}],
    "offsetting": [PENSION | COUPLE, COVER | {"amount": 30_000.0}],
    "widow and single": [PENSION | COUPLE | {"alive_x": False}, COVER | {"status": "x", "age_y": None, "couple_id": 2}],
}


def uncertain(basis, level=0.1, trend=0.005):
    return dataclasses.replace(basis, uncertainty=Uncertainty(level=level, trend=trend))


def table(name, age=0.0, level=0.0, trend=0.0):
    """For a life of this age. A force is limited to 30, which kills as surely and leaves q below 1."""
    force = FORCES[name] * np.exp(level - trend * np.maximum(AGES - np.floor(age), 0))
    return Mortality(Table(20, (-np.expm1(-np.minimum(force, 30))).tolist()), fractional="constant_force")


def plain_grid(rows, model, level, trend, z, **more):
    """The mean and variance at each Z₁ and Z₂. The level is a rating, and each age has a table for each trend."""
    found = np.zeros((2, len(z), len(z)))
    for j, z_trend in enumerate(z):
        entries, listed = {}, []
        for row in rows:
            ages = {"x": row["age_x"], "y": row["age_y"] or row["age_x"] - 3}
            names = {life: f"{sex}{int(ages[life])}" for life, sex in zip("xy", "MF", strict=True)}
            entries |= {name: table(name[0], int(name[1:]), 0, trend * z_trend) for name in names.values()}
            entries["W" + names["y"]] = table("W", ages["y"], 0, trend * z_trend)
            listed += [
                row
                | {"node": i, "couple_id": 10 * i + row["couple_id"]}
                | {f"mortality_{life}": names[life] for life in "xy" if life == "x" or row["age_y"] or more}
                | {f"rating_{life}": np.exp(level * z_level) for life in "xy" if life == "x" or row["age_y"] or more}
                for i, z_level in enumerate(z)
            ]
        moves = {name[1:]: name for name in entries if name[0] == "W"}
        own = dataclasses.replace(model, widowed_mortality=moves) if isinstance(model, Markov) else model
        groups = value(frame(*listed), Basis(0.03, entries, own, **more), by="node").summary["groups"]
        found[:, :, j] = [[each[name] for each in groups] for name in ("reserve", "loss_variance")]
    return found


def dense_risk(z, means, variances):
    """By the trapezoidal rule on a fine grid. Rows are staggered, so that a step along an axis is seen finely."""
    line = np.linspace(z[0], z[-1], 331)
    a, b = np.meshgrid(line, line)
    a, b = a + (b - z[0]) / 331 - 0.5 * (line[1] - z[0]), b + (a - z[0]) / 331 - 0.5 * (line[1] - z[0])
    weights = norm.pdf(a) * norm.pdf(b) / (norm.pdf(a) * norm.pdf(b)).sum()
    m, s = (RectBivariateSpline(z, z, each, kx=5, ky=5).ev(a, b) for each in (means, np.sqrt(variances)))
    s, mean = np.maximum(s, 1e-12), (weights * m).sum()
    risk = {"mean": mean, "individual_variance": (weights * s**2).sum(), "quantiles": {}, "expected_shortfall": {}}
    risk["systematic_variance"] = (weights * (m - mean) ** 2).sum()
    sd = risk["standard_deviation"] = (risk["individual_variance"] + risk["systematic_variance"]) ** 0.5
    for p in (0.95, 0.99, 0.995):
        q = brentq(lambda x, p=p: (weights * norm.cdf(x, m, s)).sum() - p, mean - sd, mean + 20 * sd, xtol=1e-5 * sd)
        risk["quantiles"][str(p)] = q
        risk["expected_shortfall"][str(p)] = q + (
            weights * ((m - q) * norm.sf(q, m, s) + s * norm.pdf((q - m) / s))
        ).sum() / (1 - p)
    return risk


def assert_close(found, wanted, tolerance=0.01):
    for name in ("individual_variance", "systematic_variance"):
        assert found[name] == pytest.approx(wanted[name], rel=tolerance), name
    for name in {"mean", "standard_deviation", "quantiles", "expected_shortfall"} & set(wanted):
        assert found[name] == pytest.approx(wanted[name], abs=tolerance * found["standard_deviation"]), name


def on_tables(model, **more):
    own = dataclasses.replace(model, widowed_mortality={"F": "W"}) if isinstance(model, Markov) else model
    return Basis(0.03, {name: table(name) for name in FORCES}, own, **more)


def check_against_plain(rows, model, level, trend, **more):
    """For the book, and for 100,000 of it, whose risk is all but wholly systematic."""
    z = np.linspace(-5.5, 5.5, 45 if trend > 0.01 else 15)
    means, variances = plain_grid(rows, model, level, trend, z, **more)
    summary = value(frame(*rows), uncertain(on_tables(model, **more), level, trend)).summary
    assert_close(summary["risk"], dense_risk(z, means, variances))
    for _ in range(5):
        summary = merge_summaries([summary] * 10)
    assert_close(summary["risk"], dense_risk(z, 1e5 * means, 1e5 * variances))


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.parametrize(("level", "trend"), [(0.1, 0.005), (0.3, 0.02)])
def test_against_plain_valuations(name, level, trend):
    check_against_plain(BOOKS[name], MODELS["markov"], level, trend)


@pytest.mark.parametrize(("level", "trend"), [(0.2, 0), (0, 0.01)])
def test_one_parameter(level, trend):
    check_against_plain(BOOKS["offsetting"], MODELS["markov"], level, trend)


@pytest.mark.parametrize("name", ["offsetting", "widow and single"])
def test_the_level_holds_at_earlier_ages_under_a_copula_from_birth(name):
    check_against_plain(BOOKS[name], MODELS["frank"], 0.15, 0.005)


def test_an_assumed_partner_and_expenses():
    row = PENSION | COUPLE | {"age_y": None, "status": "y_after_x", "expense_table": "pension"}
    partner = Partner(at="valuation", probability=0.8, age_gap=-3)
    check_against_plain([row], MODELS["markov"], 0.1, 0.005, partner=partner, expenses=TERMS["expenses"])


def test_against_the_literal_reference():
    rows = [row | {"age_x": 84.25, "age_y": 81.5} for row in (PENSION | COUPLE, COVER | {"amount": 4000.0})]
    (z, weights), found = hermegauss(4), []
    for z_level, z_trend in itertools.product(z, z):
        entries = {sex: table(sex, age, 0.1 * z_level, 0.01 * z_trend) for sex, age in (("M", 84), ("F", 81))}
        means, matrix = reference.moments(Basis(0.03, entries, MODELS["markov"]), *rows)
        found.append((means[::2].sum(), matrix[::2, ::2].sum()))
    (means, variances), weights = np.transpose(found), np.outer(weights, weights).ravel() / weights.sum() ** 2
    wanted = {"mean": weights @ means, "individual_variance": weights @ variances}
    wanted["systematic_variance"] = weights @ (means - wanted["mean"]) ** 2
    basis = Basis(0.03, {sex: table(sex) for sex in "MF"}, MODELS["markov"])
    assert_close(value(frame(*rows), uncertain(basis, 0.1, 0.01)).summary["risk"], wanted)


@pytest.mark.parametrize("entry", [Mortality(LAWS["M"]), Mortality(table("M").rates, fractional="udd")])
def test_a_law_and_uniform_deaths_take_the_trend_as_a_rating(entry):
    """Survival is a product over the years of age, and in each of them the trend is a rating."""
    basis, (z, weights) = Basis(0.0, {"M": entry}), hermegauss(9)
    row = {"product": "pure_endowment", "status": "x", "amount": 1.0}
    years = [row | {"age_x": 80.5, "term": 0.5}, *(row | {"age_x": 81.0 + k, "term": 1.0} for k in range(9))]
    forces = -np.log(value(frame(*years), basis).policies["benefit_pv"].to_numpy())
    alive, weights = np.exp(-np.exp(-0.02 * np.outer(z, range(10))) @ forces), weights / weights.sum()
    wanted = {"mean": weights @ alive, "individual_variance": weights @ (alive * (1 - alive))}
    wanted["systematic_variance"] = weights @ (alive - wanted["mean"]) ** 2
    found = value(frame(row | {"age_x": 80.5, "term": 9.5}), uncertain(basis, 0, 0.02)).summary["risk"]
    assert_close(found, wanted, 1e-3)


def test_results_and_premiums_stay_the_bases():
    book, basis = frame(COVER | {"premium_term": 20.0}), basis_for()
    plain, found = value(book, basis), value(book, uncertain(basis))
    assert found.policies.equals(plain.policies) and found.summary["total"] == plain.summary["total"]
    given = value(book.with_columns(annual_premium=plain.policies["net_premium"]), uncertain(basis))
    assert_close(found.summary["risk"], given.summary["risk"], 1e-9)


def test_zeros_add_only_the_split(here):
    plain, found = (value(sample(100), write_basis(more)).summary for more in ("", "[uncertainty]"))
    split = {"individual_variance": plain["total"]["loss_variance"], "systematic_variance": 0}
    assert found["risk"] == plain["risk"] | split == merge_summaries([found])["risk"]
    assert "uncertainty" not in plain["provenance"]["basis"]


def test_certain_payments_have_no_risk():
    risk = value(frame(PENSION | {"alive_x": False, "alive_y": False}), uncertain(basis_for())).summary["risk"]
    assert risk["standard_deviation"] == risk["quantiles"]["0.995"] == risk["expected_shortfall"]["0.95"] == 0


def test_a_state_that_some_levels_make_impossible_gets_a_warning():
    rows = [row | {"age_x": 72.0, "age_y": 80.0} for row in BOOKS["offsetting"]]
    summary = value(frame(*rows), uncertain(basis_for(Copula("countermonotone", anchor="birth")), 0.2, 0)).summary
    assert any("keeps its base values (2 row(s), first row 1)" in text for text in summary["warnings"])
    assert np.isfinite(summary["risk"]["expected_shortfall"]["0.995"])


def test_parts_merge_to_the_whole():
    book, basis = sample(300), uncertain(basis_for(valuation_date=TODAY))
    parts = [value(book.filter(pl.col("couple_id").hash() % 2 == half), basis).summary for half in (0, 1)]
    merged = merge_summaries(json.loads(json.dumps(parts)))
    assert_close(merged["risk"], value(book, basis).summary["risk"], 1e-8)
    with pytest.raises(ValueError, match="differ in their basis"):
        merge_summaries([parts[0], value(book, uncertain(basis, 0.2)).summary])
    del parts[1]["risk"]["given_z"]
    with pytest.raises(ValueError, match="one lacks risk"):
        merge_summaries(parts)


@pytest.fixture
def sampled(monkeypatch):
    """Makes a sample of a small book, and lists the fractions that prove too small."""
    monkeypatch.setattr(design, "_MOST_VALUED_WHOLE", 3000)
    finer, small = design.Design.finer, []
    monkeypatch.setattr(design.Design, "finer", lambda self, excess: small.append(self.fraction) or finer(self, excess))
    return small


def test_a_sample_gives_the_figures_of_the_whole(sampled, monkeypatch):
    """The rows are in the order in which a small seed drew them, which the sample must not follow."""
    book, basis = pl.concat(sample_book(5000, seed=1)), uncertain(basis_for(valuation_date=TODAY), 0.05, 0.002)
    found = value(book, basis).summary["risk"]
    monkeypatch.setattr(design, "_MOST_VALUED_WHOLE", 5000)
    whole = value(book, basis).summary["risk"]
    assert found["given_z"]["sampling_error"]["reserve"] > 0 == whole["given_z"]["sampling_error"]["reserve"]
    assert_close(found, whole)


def test_parts_that_offset_each_other_need_a_larger_sample(sampled, monkeypatch):
    basis, ages = uncertain(basis_for(), 0.1, 0), np.random.default_rng(1).uniform(30, 95, (4000, 2))
    pensions, covers = (
        frame(*(row | {"age_x": x, "age_y": y, "couple_id": None} for x, y in ages)) for row in BOOKS["offsetting"]
    )
    parts = [value(each, basis).summary for each in (pensions, covers)]
    ratio = (parts[0]["risk"]["systematic_variance"] / parts[1]["risk"]["systematic_variance"]) ** 0.5
    covers = covers.with_columns(pl.col("amount") * ratio)
    with pytest.raises(ValueError, match="offset each other"):
        merge_summaries([parts[0], value(covers, basis).summary])
    sampled.clear()
    book = pl.concat([pensions, covers], how="diagonal")
    found = value(book, basis)
    assert sampled and len(found.policies) == 8000
    monkeypatch.setattr(design, "_MOST_VALUED_WHOLE", 8000)
    assert_close(found.summary["risk"], value(book, basis).summary["risk"])


def test_dask_gives_the_same(here):
    basis = write_basis(
        '[uncertainty]\nlevel = 0.1\ntrend = 0.005\n[scenarios.up]\napply = "adverse"\nmortality.q_factor = 1.15'
    )
    sample(300).write_parquet("book.parquet")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **loopback) as cluster,
        Client(cluster) as client,
    ):
        far, near = (value(here / "book.parquet", basis, client=each, scenario_columns=True) for each in (client, None))
    assert far.summary == near.summary and far.policies.equals(near.policies)


def test_the_terminal_and_the_report_show_the_split(cli):
    write_basis("[uncertainty]\nlevel = 0.1")
    sample(50).write_parquet("book.parquet")
    run = cli("value book.parquet --basis basis.toml --summary s.json --report r.html")
    systematic = json.loads(Path("s.json").read_text())["risk"]["systematic_variance"]
    for text, decimals in ((run.out, 2), (Path("r.html").read_text(), 0)):
        assert f"{systematic**0.5:,.{decimals}f}" in text and "not the risk that the basis is wrong" not in text
    assert "[uncertainty]" in cli("basis basis.toml").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("level = 10", "0.1 for 10%"),
        ("trend = -0.01", "at least 0"),
        ("levle = 0.1", "level"),
        ('trend = "1"', "number"),
    ],
)
def test_bad_parameters(here, line, message):
    with pytest.raises(BasisError, match=rf"\[uncertainty\]: .*{message}"):
        write_basis(f"[uncertainty]\n{line}")
