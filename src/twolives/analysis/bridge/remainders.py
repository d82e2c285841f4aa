"""The parts of `survival`, `deaths` and `ended` that no death or lapse has caused."""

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
_MATURING = np.array([name in ("pure_endowment", "endowment") for name in PRODUCT])


def _of_indices(opening: State, later: State, years: float, stop: Flags) -> Floats:
    """The reserves on the rolled curves, less those in which each increase keeps its old projection year."""
    old, policies, found = opening.stage.basis, later.policies, np.zeros(len(later.reserve))
    sloping = np.array([False, *(isinstance(each.rate, SpotCurve) for each in old.indices.values())])
    indexed = sloping[policies.increase_index * later.faults.good] & opening.faults.good & (years % 1 != 0)
    phase = np.where(policies.increase_phase, policies.increase_phase, policies.deferment)[indexed]
    passed = (policies.elapsed[indexed] - phase) // 12 - (opening.policies.elapsed[indexed] - phase) // 12
    for count in np.unique(passed).tolist():
        rows = np.flatnonzero(indexed)[passed == count]
        own, tables = policies[rows], later.stage.pricer.tables
        engine = later.stage.pricer.engine(own.but(increase_index=own.increase_index + len(tables)), stop=stop)
        tables = join_records([tables, table_records(with_indices_rolled(old, count))])
        kept = price(dataclasses.replace(engine, tables=tables), bool(old.expenses), MEANS)[0]
        found[rows] = later.reserve[rows] - kept.reserve
    return found


def remainders(opening: State, later: State, years: float, kept: Flags, ended: Flags, stop: Flags) -> dict[str, float]:
    """By their `CAUSES`, over the `kept` old rows. `later` is their state after `survival`."""
    policies = later.policies
    matured = _MATURING[policies.product] & (policies.elapsed == policies.deferment + policies.term) & ended
    return {
        "index": float(_of_indices(opening, later, years, stop)[kept & ~ended].sum()),
        "matured": -float(later.reserve[kept & matured].sum()),
    }
