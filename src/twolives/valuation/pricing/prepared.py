"""Prepares a basis for valuing: packs it for the kernels, and judges its plausibility.

That takes longer than valuing a few rows does. So the last bases are remembered, for a caller who quotes one policy
at a time, or values a stream in small batches.
"""

import functools
import pickle
from typing import NamedTuple

from twolives.basis.basis import Basis
from twolives.basis.plausibility import basis_warnings
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.pricing.pricer import Pricer


class Prepared(NamedTuple):
    """What follows from a basis alone."""

    pricers: tuple[Pricer, ...]
    """The pricer of the base, and then that of each scenario."""
    warnings: tuple[str, ...]


def _prepare(basis: Basis) -> Prepared:
    """Prepare a basis afresh."""
    entries = PortfolioLayout(basis).entries
    scenarios = (Pricer(each, entries, f"under scenario {name}: ") for name, each in basis.scenarios.items())
    return Prepared((Pricer(basis, entries), *scenarios), tuple(basis_warnings(basis)))


@functools.lru_cache(maxsize=2)
def _remembered(pickled: bytes) -> Prepared:
    """Prepare a copy of a basis. Its bytes are the key, so a basis whose mappings were changed in place is another."""
    return _prepare(pickle.loads(pickled))


def prepared(basis: Basis) -> Prepared:
    """Return a basis's pricers and warnings. One with scenarios isn't remembered, since that could hold much memory."""
    if basis.scenarios:
        return _prepare(basis)
    try:
        pickled = pickle.dumps(basis, protocol=5)
    except (pickle.PicklingError, AttributeError, TypeError):  # such as a mapping of the caller's own class
        return _prepare(basis)
    return _remembered(pickled)
