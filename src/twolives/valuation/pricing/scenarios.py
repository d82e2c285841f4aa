"""What a scenario shares with its base, so that only the rest is worked out again."""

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
}
"""The terms by which a policy names a table of each section."""


def adverse(basis: Basis) -> list[int]:
    """The positions of the adverse scenarios, where the base's is 0."""
    return [i for i, each in enumerate(basis.scenarios.values(), 1) if each.apply == "adverse"]


def _changed_entries(base: Pricer, scenario: Pricer) -> Flags:
    """By the position that policies give, counting the entry that each moves to in widowhood."""
    old, new = base.basis.mortality, scenario.basis.mortality
    return np.array([any(old[each] != new[each] for each in (name, base.moves.get(name, name))) for name in base.names])


def reached(base: Pricer, scenario: Pricer, policies: Policies) -> Flags:
    """The rows whose value the scenario can change."""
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
        changed = np.array(
            [False, *(each != getattr(new, section).get(n) for n, each in getattr(old, section).items())]
        )
        for term in terms if changed.any() else ():
            rows |= changed[getattr(policies, term)]
    return rows


def scenario_engine(
    base: Pricer, scenario: Pricer, engine: Engine, policies: Policies, faults: Faults | None = None
) -> Engine:
    """`engine` is the base's for these policies. Where the lives' laws stay the same, so do its curves and faults."""
    old, new = base.basis, scenario.basis
    if (old.dependence, old.partner) != (new.dependence, new.partner) or _changed_entries(base, scenario).any():
        return scenario.engine(policies, faults, engine.stop)
    return dataclasses.replace(engine, interest=scenario.interest, tables=scenario.tables)
