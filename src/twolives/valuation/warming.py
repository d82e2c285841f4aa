"""Compiles every kernel, by giving each one a little work."""

import dataclasses

import numpy as np

from twolives.basis.dependence import Copula, Markov
from twolives.basis.loading.basis_file import DEFAULT_BASIS, load_basis
from twolives.kernels.engine import join_levels
from twolives.kernels.policies import Policies
from twolives.valuation.pricing.figures import price
from twolives.valuation.pricing.pricer import Pricer

_MODELS = Markov(), Markov(bereavement=1, half_life=1), Copula("frank", 2, anchor="birth")
"""One for each type of model that the quadrature is compiled for."""


def compile_kernels() -> None:
    """Compile all that any run can need. A solver is compiled whole, whichever outputs are asked of it."""
    basis = load_basis(DEFAULT_BASIS)
    terms = {"amount": 1, "age": 65, "rating": 1, "alive": True, "term": 12, "multiplicity": 1}
    monthly_and_continuous = Policies.of(2, terms | {"frequency": np.array([12, 0])})
    for model in _MODELS:
        pricer = Pricer(dataclasses.replace(basis, dependence=model), list(basis.mortality))
        engine = pricer.engine(monthly_and_continuous)
        price(engine, expenses=False)
    engine.present_probabilities()
    engine.moved_on(np.ones(2), 1.0, 12)
    join_levels(engine.model, np.ones(1), np.ones(1))
