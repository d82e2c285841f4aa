"""`twolives.value` on the annuities book in memory, warm, with its checks."""

import dataclasses
from functools import partial

import numpy as np
import polars as pl

import twolives
from benchmarks.measure import BASES, Bench, show
from twolives import Copula, Frailty

_PEER_ROWS, _GRID_ROWS = 65_536, 2000
FAMILIES = {
    "clayton 0.8": Copula("clayton", 0.8, anchor="birth"),
    "frank 3.368": twolives.load_basis(BASES / "frank.toml").dependence,
    "gumbel 1.1": twolives.load_basis(BASES / "gumbel.toml").dependence,
    "gumbel 1.5 on survival": Copula("gumbel", 1.5, on="survival", anchor="birth"),
    "fgm 0.7": Copula("fgm", 0.7, anchor="birth"),
    "mardia 0.5": Copula("mardia", 0.5, anchor="birth"),
    "frechet 0.3, 0.1": Copula("frechet", upper=0.3, lower=0.1, anchor="birth"),
    "comonotone": Copula("comonotone", anchor="valuation"),
    "countermonotone": Copula("countermonotone", anchor="valuation"),
    "frailty 0.5, 0.7": Frailty(0.5, 0.7, anchor="birth"),
}


def against_peers(bench: Bench) -> None:
    """Mean and variance, beside NumPy, heavylight, JAX and a parallel Numba loop on the Markov model."""
    from benchmarks import compiled_peers, peers  # no other part needs the extra `bench`

    book = pl.read_parquet(bench.book("annuities", 1_000_000))
    few = book[: bench.rows(_PEER_ROWS)]
    bases = {name: twolives.load_basis(BASES / f"{name}.toml") for name in ("markov", "frank", "gumbel")}
    methods = {
        "NumPy": peers.with_numpy,
        "heavylight": peers.with_heavylight,
        "JAX": compiled_peers.with_jax,
        "Numba loop": compiled_peers.with_numba,
    }
    ours, *_ = (twolives.value(few, basis).policies for basis in bases.values())  # which warms the others too
    for method in methods.values():  # which compiles them too
        mean, variance = peers.value(few, method)
        np.testing.assert_allclose(ours["benefit_pv"], mean, rtol=2e-5)
        np.testing.assert_allclose(ours["benefit_variance"], variance, rtol=1e-4)
    calls = {name: partial(peers.value, few, method) for name, method in methods.items()}
    calls |= {name: partial(twolives.value, book, basis) for name, basis in bases.items()}
    turns = bench.in_turns(calls)
    for name in methods:
        show(name, f"{len(few) / turns.typical(name):,.0f} a second")
    for name in bases:
        ratios = "".join(f", {turns.ratio(peer, name) * len(book) / len(few):.1f} × {peer}" for peer in methods)
        show(name, f"{len(book) / turns.typical(name):,.0f} a second{ratios}")


def families(bench: Bench) -> None:
    """Every family, and the same on the full grid. A ratio is of two runs on one thread."""
    book, markov = pl.read_parquet(bench.book("annuities", 1_000_000)), twolives.load_basis(BASES / "markov.toml")
    few, many = book[: bench.rows(_GRID_ROWS)], book[: bench.rows(10 * _GRID_ROWS)]
    for name, model in FAMILIES.items():
        basis, full = (
            dataclasses.replace(markov, dependence=dataclasses.replace(model, exact_grid=each))
            for each in (False, True)
        )
        got, want = (twolives.value(few, each).policies["benefit_variance"] for each in (basis, full))
        turns = bench.in_turns(
            {
                "default": partial(twolives.value, many, basis, threads=1),
                "full": partial(twolives.value, few, full, threads=1),
            }
        )
        rate, ratio = len(many) / turns.typical("default"), turns.ratio("full", "default") * len(many) / len(few)
        show(name, f"{rate:,.0f} a second, {ratio:.0f} × the full grid, within {abs(got / want - 1).max():.0e}")


def bereavement(bench: Bench) -> None:
    """Bereavement that fades, beside the Markov model without it."""
    book = pl.read_parquet(bench.book("annuities", 1_000_000))
    bases = {name: twolives.load_basis(BASES / f"{name}.toml") for name in ("markov", "bereavement")}
    for basis in bases.values():
        twolives.value(book[:_GRID_ROWS], basis)  # which warms it
    turns = bench.in_turns({name: partial(twolives.value, book, basis) for name, basis in bases.items()})
    rates = {name: f"{len(book) / turns.typical(name):,.0f} a second" for name in bases}
    show("markov", rates["markov"])
    show("bereavement", f"{rates['bereavement']}, {turns.ratio('bereavement', 'markov'):.2f} × as long")
