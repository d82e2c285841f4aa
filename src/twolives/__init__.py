"""Values portfolios of life insurance and annuities on two dependent lives.

The names below are the public interface; the modules behind them are not. Each is imported on first use.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from twolives.errors import BasisError, PortfolioError
from twolives.version import __version__

if TYPE_CHECKING:
    from twolives.analysis.bridge.bridge import bridge
    from twolives.analysis.bridge.result import Bridge
    from twolives.analysis.couple import Couple
    from twolives.analysis.diff import Difference, diff
    from twolives.analysis.experience.result import Experience
    from twolives.analysis.experience.study import experience
    from twolives.analysis.explain import Explanation, explain
    from twolives.analysis.quoting.quotes import Quotes, quote
    from twolives.analysis.tariff import tariff
    from twolives.api import Result, check, load_basis, value, value_batch
    from twolives.basis.basis import Basis
    from twolives.basis.dependence import Copula, Frailty, Independent, Markov
    from twolives.basis.indices import Index
    from twolives.basis.interest import SpotCurve
    from twolives.basis.mortality import CohortTable, Gompertz, Improvement, Makeham, Mortality, Table
    from twolives.basis.terms import Expenses, Lapses, Partner
    from twolives.basis.uncertainty import Uncertainty
    from twolives.io.reading.settings import InputFormat
    from twolives.outputs.merging import merge_summaries
    from twolives.valuation.pricing.schema import result_schema

_HOMES = {
    "analysis.couple": "Couple",
    "analysis.explain": "Explanation explain",
    "analysis.quoting.quotes": "Quotes quote",
    "analysis.tariff": "tariff",
    "api": "Result check load_basis value value_batch",
    "basis.basis": "Basis",
    "basis.dependence": "Copula Frailty Independent Markov",
    "basis.indices": "Index",
    "basis.interest": "SpotCurve",
    "basis.mortality": "CohortTable Gompertz Improvement Makeham Mortality Table",
    "basis.terms": "Expenses Lapses Partner",
    "basis.uncertainty": "Uncertainty",
    "analysis.bridge.bridge": "bridge",
    "analysis.bridge.result": "Bridge",
    "analysis.diff": "Difference diff",
    "io.reading.settings": "InputFormat",
    "valuation.pricing.schema": "result_schema",
    "outputs.merging": "merge_summaries",
    "analysis.experience.result": "Experience",
    "analysis.experience.study": "experience",
}
"""The module in which each public name lives."""
__all__ = [
    "Basis",
    "BasisError",
    "Bridge",
    "CohortTable",
    "Copula",
    "Couple",
    "Difference",
    "Expenses",
    "Experience",
    "Explanation",
    "Frailty",
    "Gompertz",
    "Improvement",
    "Independent",
    "Index",
    "InputFormat",
    "Lapses",
    "Makeham",
    "Markov",
    "Mortality",
    "Partner",
    "PortfolioError",
    "Quotes",
    "Result",
    "SpotCurve",
    "Table",
    "Uncertainty",
    "__version__",
    "bridge",
    "check",
    "diff",
    "experience",
    "explain",
    "load_basis",
    "merge_summaries",
    "quote",
    "result_schema",
    "tariff",
    "value",
    "value_batch",
]

logging.getLogger("twolives").addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used."""
    if name == "fit":
        return importlib.import_module("twolives.fit")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"twolives.{module}"), name)
    raise AttributeError(f"module 'twolives' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
