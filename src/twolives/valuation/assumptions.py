"""Turns the basis's dependence and interest into the kernels' records."""

import numpy as np

from twolives.arrays import Records
from twolives.basis.dependence import Dependence, Frailty, Independent, Markov, by_sex, mixture_weights
from twolives.basis.interest import SpotCurve, log_discount
from twolives.kernels.records import COPULA, INTEREST, MARKOV, SPAN


def model_record(dependence: Dependence) -> Records:
    if isinstance(dependence, Independent | Markov):
        markov = dependence if isinstance(dependence, Markov) else Markov()
        record = np.zeros(1, MARKOV)
        record["married"], record["widowed"] = by_sex(markov.married), by_sex(markov.widowed)
        record["shock"] = markov.common_shock
        return record
    from twolives.kernels.models import families

    record = np.zeros(1, COPULA)
    record["from_birth"], record["exact_grid"] = dependence.anchor == "birth", dependence.exact_grid
    record["family"], record["correlation"] = families.FRECHET, 1
    if isinstance(dependence, Frailty):  # in survival levels, a frailty is a power of Clayton's copula
        record["family"], record["on_survival"] = families.CLAYTON, True
        record["theta"], record["correlation"] = max(dependence.variance, 1e-100), dependence.correlation
        record["baseline"] = record["theta"] * (dependence.marginals == "baseline")
    elif weights := mixture_weights(dependence):
        record["upper"], record["lower"] = weights
    else:
        record["family"], record["on_survival"] = families.NAMES.index(dependence.family), dependence.on == "survival"
        record["theta"], record["constant"] = dependence.parameter, families.constant(dependence.parameter)
    return record


def interest_records(interest: float | SpotCurve) -> Records:
    maturities = interest.maturities if isinstance(interest, SpotCurve) else ()
    phases = np.unique(np.round(np.array([0, *maturities]) % 1, 10) % 1)
    records = np.zeros(len(phases), INTEREST)
    records["log_factor"], records["forward"] = log_discount(interest, phases[:, None] + np.arange(SPAN))
    records["phase"], records["monthly"] = phases, np.exp(-records["forward"] / 12)
    records["lowest_forward"] = records["forward"].min()
    return records
