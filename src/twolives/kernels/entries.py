"""The loops that Python calls. Each is compiled on first use for its kind of model, and gives up on `stop`."""

from twolives.kernels.copula import present_chance
from twolives.kernels.details import add_to_periods, expected_payments, project, recouple
from twolives.kernels.families import both_alive, point
from twolives.kernels.grid import cell_at
from twolives.kernels.jit import Array
from twolives.kernels.records import LANES
from twolives.kernels.simd import load, store
from twolives.kernels.values import value_pair, value_policy


def moments(
    work: Array, model: Array, curves: Array, interest: Array, stop: Array, policies: Array, out: Array
) -> None:
    for i in range(len(policies)):
        if stop[0]:
            return
        value_policy(work[0], model[0], curves, interest, policies[i], out[i])


def pairs(
    work: Array, model: Array, curves: Array, interest: Array, stop: Array, policies: Array, wanted: Array, out: Array
) -> None:
    for i in range(len(wanted)):
        if stop[0]:
            return
        value_pair(work[0], model[0], curves, interest, policies, wanted[i], out[i])


def couplings(
    work: Array, model: Array, curves: Array, interest: Array, stop: Array, policies: Array, parts: Array, out: Array
) -> None:
    for i in range(len(policies)):
        if stop[0]:
            return
        if policies[i].alive[0] and policies[i].alive[1]:
            project(work[0], model[0], curves, policies[i], parts[i], True)
            if work[0].benefit.years > 0:
                recouple(work[0], interest, out[i])


def cashflows(
    work: Array,
    model: Array,
    curves: Array,
    interest: Array,
    stop: Array,
    policies: Array,
    parts: Array,
    groups: Array,
    per_year: int,
    payments: Array,
    out: Array,
) -> None:
    for i in range(len(policies)):
        if stop[0]:
            return
        project(work[0], model[0], curves, policies[i], parts[i], False)
        count = expected_payments(work[0], work[0].benefit, payments)
        add_to_periods(payments, count, 1.0, per_year, out[0, groups[i]])
        count = expected_payments(work[0], work[0].premium, payments)
        add_to_periods(payments, count, policies[i].annual_premium, per_year, out[1, groups[i]])


def trace(
    work: Array,
    model: Array,
    curves: Array,
    interest: Array,
    stop: Array,
    policies: Array,
    parts: int,
    payments: Array,
    deaths: Array,
    counts: Array,
) -> None:
    scratch = work[0]
    project(scratch, model[0], curves, policies[0], parts, False)
    cells = scratch.blocks * LANES * scratch.rows
    for i in range(cells):
        year, row = divmod(i, scratch.rows)
        cell = cell_at(scratch, year, row)
        deaths[i, 0] = year + scratch.cuts[row + 1]
        deaths[i, 1], deaths[i, 2] = scratch.x.first[cell], scratch.y.first[cell]
        deaths[i, 3], deaths[i, 4] = scratch.x.second[cell], scratch.y.second[cell]
    counts[0], counts[1] = cells, expected_payments(scratch, scratch.benefit, payments[0])
    counts[2] = expected_payments(scratch, scratch.premium, payments[1])


def present_chances(model: Array, curves: Array, policies: Array, out: Array) -> None:
    for i in range(len(policies)):
        out[i] = present_chance(model[0], curves, policies[i])


def join_levels(model: Array, u: Array, v: Array, both: Array) -> None:
    for i in range(0, len(u), LANES):
        a, b = point(model[0], load(u, i)), point(model[0], load(v, i))
        store(both, i, both_alive(model[0], a, b))
