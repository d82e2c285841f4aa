"""`twolives.value` on the annuities book in memory, warm, with its checks."""

import dataclasses
from functools import partial

import numpy as np
import polars as pl

import twolives
from benchmarks import peers
from benchmarks.measure import BASES, Folder, fastest, show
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


def against_peers(folder: Folder) -> None:
    """Mean and variance, beside plain NumPy and heavylight on the Markov model."""
    book = pl.read_parquet(folder.book("annuities", 1_000_000))
    few, bases = (
        book[:_PEER_ROWS],
        {name: twolives.load_basis(BASES / f"{name}.toml") for name in ("markov", "frank", "gumbel")},
    )
    methods = {"NumPy": peers.with_numpy, "heavylight": peers.with_heavylight}
    ours, *_ = (twolives.value(few, basis).policies for basis in bases.values())  # which warms the others too
    for method in methods.values():
        mean, variance = peers.value(few, method)
        np.testing.assert_allclose(ours["benefit_pv"], mean, rtol=2e-5)
        np.testing.assert_allclose(ours["benefit_variance"], variance, rtol=1e-4)
    calls = {name: partial(peers.value, few, method) for name, method in methods.items()}
    calls |= {name: partial(twolives.value, book, basis) for name, basis in bases.items()}
    speed = {name: len(few if name in methods else book) / seconds for name, seconds in fastest(calls).items()}
    goals = {"markov": "10 × NumPy, 40 × heavylight", "frank": "2 × NumPy", "gumbel": "1 × NumPy"}
    for name, rate in speed.items():
        ratios = "".join(f", {rate / speed[peer]:.1f} × {peer}" for peer in methods if name in bases)
        show(name, f"{rate:,.0f} a second{ratios}", goals.get(name, ""))


def families(folder: Folder) -> None:
    """Every family, and the same on the full grid. A ratio is of two runs on one thread."""
    book, markov = pl.read_parquet(folder.book("annuities", 1_000_000)), twolives.load_basis(BASES / "markov.toml")
    for name, model in FAMILIES.items():
        basis, full = (
            dataclasses.replace(markov, dependence=dataclasses.replace(model, exact_grid=each))
            for each in (False, True)
        )
        got, want = (twolives.value(book[:_GRID_ROWS], each).policies["benefit_variance"] for each in (basis, full))
        seconds = fastest(
            {
                "default": partial(twolives.value, book[: 10 * _GRID_ROWS], basis, threads=1),
                "full": partial(twolives.value, book[:_GRID_ROWS], full, threads=1),
            }
        )
        rate, ratio = 10 * _GRID_ROWS / seconds["default"], 10 * seconds["full"] / seconds["default"]
        show(name, f"{rate:,.0f} a second, {ratio:.0f} × the full grid, within {abs(got / want - 1).max():.0e}")
