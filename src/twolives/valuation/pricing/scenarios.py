"""Finds what a scenario shares with its base, so that only the rest is worked out again."""

import dataclasses

import numpy as np

from twolives.arrays import Flags
from twolives.basis.basis import Basis
from twolives.io.reading.faults import Faults
from twolives.kernels.engine import Engine
from twolives.kernels.policies import Policies
from twolives.valuation.pricing.pricer import Pricer

_POINTERS = {
    "indices": ("increase_index", "deferment_index"),
    "lapses": ("lapse_table",),
    "expenses": ("expense_table",),
    "schedules": ("schedule", "premium_schedule", "surrender_schedule"),
}
"""The terms by which a policy names a table of each section."""


def adverse(basis: Basis) -> list[int]:
    """Return the positions of the scenarios that apply only where adverse. The base's position is 0."""
    return [i for i, each in enumerate(basis.scenarios.values(), 1) if each.apply == "adverse"]


def _changed_entries(base: Pricer, scenario: Pricer) -> Flags:
    """Tell for each mortality entry whether the scenario changes it, or the entry it moves to in widowhood."""
    old, new = base.basis.mortality, scenario.basis.mortality
    return np.array([any(old[each] != new[each] for each in (name, base.moves.get(name, name))) for name in base.names])


def reached(base: Pricer, scenario: Pricer, policies: Policies) -> Flags:
    """Tell which rows' values the scenario can change."""
    old, new = base.basis, scenario.basis
    if old.dependence != new.dependence:
        return np.ones(len(policies), np.bool_)
    rows = np.zeros(len(policies), np.bool_)
    if (entries := _changed_entries(base, scenario)).any():
        for life, alive in zip(policies.entry.T, policies.alive.T, strict=True):
            rows |= entries[life] & (life >= 0) & (alive | base.from_birth)
    if old.interest != new.interest:
        rows |= np.isnan(policies.valuation_rate)
    if old.partner != new.partner:
        rows |= policies.assumed
    for section, terms in _POINTERS.items():
        changed = [table != getattr(new, section).get(name) for name, table in getattr(old, section).items()]
        if any(changed):
            for term in terms:
                for terms_of_one in policies.all_terms:
                    if hasattr(terms_of_one, term):
                        rows |= np.array([False, *changed])[getattr(terms_of_one, term)]  # position 0 is no table
    return rows


def scenario_engine(
    base: Pricer, scenario: Pricer, engine: Engine, policies: Policies, faults: Faults | None = None
) -> Engine:
    """Return a scenario's engine, given the base's `engine` for the same policies.

    Where the lives' laws stay the same, the base's curves serve again, and no row needs checking.
    """
    old, new = base.basis, scenario.basis
    if (old.dependence, old.partner) != (new.dependence, new.partner) or _changed_entries(base, scenario).any():
        return scenario.engine(policies, faults, engine.stop)
    return dataclasses.replace(engine, interest=scenario.interest, tables=scenario.tables)
