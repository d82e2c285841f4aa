"""Measures the *remainders*: the parts of `survival`, `deaths` and `ended` that no death or lapse has caused.

Under `--expected`, those three steps of a bridge are together given as the result from deaths and lapses. So a warning
gives any remainder, for the user to take off.
"""

import dataclasses

import numpy as np

from twolives.analysis.bridge.stages import with_indices_rolled
from twolives.analysis.bridge.states import State
from twolives.arrays import Flags, Floats, join_records
from twolives.basis.interest import SpotCurve
from twolives.kernels.policies import PRODUCT
from twolives.valuation.pricing.figures import MEANS, price
from twolives.valuation.pricing.packing import table_records

CAUSES = {
    "index": "comes from the index curves, whose years are cut anew when they are rolled forward by part of a year",
    "matured": "is maturities on the new date, which still count there, but whose policies have left the portfolio",
}
"""The words in which a warning explains each kind of remainder."""
_MATURING = np.array([name in ("pure_endowment", "endowment") for name in PRODUCT])
"""Whether a product pays at maturity, by its code."""


def _index_remainders(opening: State, later: State, years: float, stop: Flags) -> Floats:
    """Return each reserve on the rolled index curves, less that in which each increase keeps its old projection year.

    They differ only for a benefit that follows an index on a curve, and only if the curve is rolled by part of a year.
    """
    differences = np.zeros(len(later.reserve))
    if years % 1 == 0:
        return differences
    old_basis = opening.stage.basis
    policies = later.policies
    pricer = later.stage.pricer
    on_curve = np.array([False, *(isinstance(index.rate, SpotCurve) for index in old_basis.indices.values())])
    indexed = on_curve[np.where(later.faults.good, policies.increase_index, 0)] & opening.faults.good
    phase = np.where(policies.increase_phase, policies.increase_phase, policies.deferment)[indexed]
    increases = (policies.elapsed[indexed] - phase) // 12 - (opening.policies.elapsed[indexed] - phase) // 12

    # A policy that has had so many increases between the dates is valued on the old curves, rolled by as many whole
    # years. Those are put after the stage's own tables, which its other terms still use.
    for count in np.unique(increases).tolist():
        rows = np.flatnonzero(indexed)[increases == count]
        chosen = policies[rows]
        engine = pricer.engine(chosen.but(increase_index=chosen.increase_index + len(pricer.tables)), stop=stop)
        tables = join_records([pricer.tables, table_records(with_indices_rolled(old_basis, count))])
        in_old_years = price(dataclasses.replace(engine, tables=tables), bool(old_basis.expenses), MEANS)[0]
        differences[rows] = later.reserve[rows] - in_old_years.reserve
    return differences


def remainders(opening: State, later: State, years: float, kept: Flags, ended: Flags, stop: Flags) -> dict[str, float]:
    """Return the total remainder for each of the `CAUSES`, over the old rows that are `kept`.

    `later` is the old rows' state after `survival`, `years` is the time between the two dates, and `ended` tells which
    rows the new portfolio lacks.
    """
    policies = later.policies
    matured = _MATURING[policies.product] & (policies.elapsed == policies.deferment + policies.term) & ended
    return {
        "index": float(_index_remainders(opening, later, years, stop)[kept & ~ended].sum()),
        "matured": -float(later.reserve[kept & matured].sum()),
    }
