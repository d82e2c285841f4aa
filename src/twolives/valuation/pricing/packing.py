"""Turns the basis's dependence, interest and terms into the kernels' records."""

import datetime
import math
from typing import Any

import numpy as np

from twolives.arrays import Records
from twolives.basis.basis import Basis
from twolives.basis.dependence import SEXES, Dependence, Frailty, Independent, Markov, by_sex, mixture_weights
from twolives.basis.indices import Index, force_limits, index_forces, log_levels
from twolives.basis.interest import SpotCurve, log_discount
from twolives.basis.schedules import Schedule
from twolives.basis.terms import Partner, partner_probabilities
from twolives.kernels.records import (
    AGES,
    COPULA,
    INTEREST,
    MARKOV,
    PAST_MONTHS,
    SCHEDULE_YEARS,
    SCHEDULES_PER_TABLE,
    SEMI_MARKOV,
    SPAN,
    Tables,
)

_LEVEL = Schedule([1])
_NO_LIMIT = 1e6
"""A force of growth that stands for no floor or cap. It is finite, since it is multiplied by a time that may be 0."""


def markov_record(markov: Markov, partner: Partner | None) -> Records:
    """Pack a Markov model. With bereavement or assumed partners it takes the larger, semi-Markov record."""
    fading = any(markov.bereavements)
    plain = np.array([(by_sex(markov.married), by_sex(markov.widowed), markov.common_shock)], MARKOV)
    if not (fading or partner):
        return plain
    record = np.zeros(1, SEMI_MARKOV)
    record["markov"] = plain
    if fading and markov.half_life:
        record["bereavement"] = markov.bereavements
        record["fading"] = math.log(2) / markov.half_life
    if partner:
        record["partnered"] = np.concatenate([partner_probabilities(partner, sex, AGES) for sex in SEXES])
        if partner.at == "death":  # otherwise the partner is fixed from age 0, and so from now on
            record["fixed_from"] = AGES if partner.fixed_from is None else partner.fixed_from
    return record


def model_record(dependence: Dependence, partner: Partner | None = None) -> Records:
    """Pack any model of dependence. A copula's record leaves the partner out, since no copula applies to one."""
    if isinstance(dependence, Independent | Markov):
        return markov_record(dependence if isinstance(dependence, Markov) else Markov(), partner)
    from twolives.kernels.quadrature.models import families

    record = np.zeros(1, COPULA)
    record["from_birth"] = dependence.anchor == "birth"
    record["exact_grid"] = dependence.exact_grid
    record["correlation"] = 1
    if isinstance(dependence, Frailty):  # in survival levels, a frailty is a power of Clayton's copula
        record["family"] = families.CLAYTON
        record["on_survival"] = True
        record["theta"] = max(dependence.variance, 1e-100)
        record["correlation"] = dependence.correlation
        if dependence.marginals == "baseline":
            record["baseline"] = record["theta"]
    elif weights := mixture_weights(dependence):
        record["family"] = families.FRECHET
        record["upper"], record["lower"] = weights
    else:
        family = families.NAMES.index(dependence.family)
        record["family"] = family
        record["on_survival"] = dependence.on == "survival"
        record["theta"] = dependence.parameter
        record["constants"] = families.constants(family, dependence.parameter)
    return record


def interest_records(interest: float | SpotCurve) -> Records:
    """Pack a rate or a curve, as a record for each *phase*: a fraction of the year at which a maturity lies.

    A record has the discount factor and the forward force at its phase in every year. The force stays so until the
    next.
    """
    maturities = interest.maturities if isinstance(interest, SpotCurve) else ()
    phases = np.unique(np.round(np.array([0, *maturities]) % 1, 10) % 1)
    records = np.zeros(len(phases), INTEREST)
    records["log_factor"], records["forward"] = log_discount(interest, phases[:, None] + np.arange(SPAN))
    records["phase"], records["monthly"] = phases, np.exp(-records["forward"] / 12)
    records["lowest_forward"] = records["forward"].min()
    return records


def _pack_index(record: Any, index: Index, today: datetime.date | None) -> None:
    """Fill in the fields of a `Tables` that describe an index. No row can use a calendar without a valuation date."""
    if index.lag is None or today is None:
        forces = index_forces(index, SPAN)
        record["index"][1:] = np.cumsum(forces[:-1])
    else:
        lagged = log_levels(index, today, np.arange(-PAST_MONTHS, 12 * SPAN) - index.lag)
        limits = np.clip(force_limits(index), -_NO_LIMIT, _NO_LIMIT)
        by_month = np.clip(lagged[PAST_MONTHS:] - lagged[PAST_MONTHS - 12 : -12], *limits)
        forces = by_month.reshape(SPAN, 12).T.ravel()
        record["has_calendar"] = True
        record["lagged"] = lagged
        record["least_force"], record["most_force"] = limits
    record["increase"][: len(forces)] = np.exp(forces)
    record["steepest"] = forces.max()


def table_records(basis: Basis) -> Records:
    """Pack the basis's indices, lapse tables, expense tables and schedules. Position 0 stands for none of each."""
    last = max(len(basis.indices), len(basis.lapses), len(basis.expenses), len(basis.schedules) // SCHEDULES_PER_TABLE)
    records = np.zeros(last + 1, Tables.dtype)
    for position, schedule in enumerate([_LEVEL, *basis.schedules.values()]):
        table, row = divmod(position, SCHEDULES_PER_TABLE)
        by_year = np.take(schedule.values, np.arange(SCHEDULE_YEARS), mode="clip")
        records["schedules"][table, row * SCHEDULE_YEARS : (row + 1) * SCHEDULE_YEARS] = by_year
        records["rising_years"][table, row] = schedule.rising_years
    records["increase"] = records["staying"] = 1.0
    for record, index in zip(records[1:], basis.indices.values(), strict=False):
        _pack_index(record, index, basis.valuation_date)
    for record, lapses in zip(records[1:], basis.lapses.values(), strict=False):
        rates = lapses.applied.take(np.arange(len(record["staying"])) - 1, mode="clip")
        record["staying"] = (1 - rates) ** (1 / 12)
    for record, expenses in zip(records[1:], basis.expenses.values(), strict=False):
        for name in ("yearly", "claim", "initial", "initial_commission", "commission"):
            record[name] = getattr(expenses, name)
        record["inflation"] = math.log1p(expenses.inflation)
        record["extra_commission"] = expenses.first_commission - expenses.commission
    return records
