"""The second process that compiles the solver."""

import os
import subprocess
import sys
from unittest import mock

import numba
import pytest
from generators import PENSION, basis_for, values

from twolives.kernels import calling, solver

ORDERING = """
import os, sys, numba
from twolives.kernels import calling, helper
order = helper.Order("twolives.kernels.simd.elementary", "fraction", (numba.float64,))
{preparation}
helper.start([order])
"""
USING = "fraction = helper.compiled(order); print(fraction(2.25), sum(fraction.stats.cache_hits.values()))"
ALLOWED = "calling.helper_allowed.set()"


def start_python(folder, code):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", code], text=True, env=environment, **pipes)


@pytest.mark.parametrize(
    ("preparation", "from_the_cache"),
    [
        (ALLOWED, 1),
        ("", 0),
        (f"{ALLOWED}; sys.executable = 'no such program'", 0),
        (f"{ALLOWED}; sys.executable = 'false'", 0),
    ],
    ids=["allowed", "not allowed", "can't start", "fails"],
)
def test_the_run_compiles_only_what_no_helper_has(tmp_path, preparation, from_the_cache):
    with start_python(tmp_path, ORDERING.format(preparation=preparation) + USING) as run:
        assert run.communicate() == (f"0.25 {from_the_cache}\n", "")


def test_the_helper_ends_with_a_run_that_is_killed(tmp_path):
    code = ORDERING.format(preparation=ALLOWED) + "(process,) = helper._running; process.stdin.close(); "
    with start_python(tmp_path, code + "print(process.wait())") as run:
        assert run.communicate() == ("1\n", "")


@pytest.mark.parametrize("model", ["markov", "gumbel"])
def test_the_helper_is_given_the_types_that_the_solver_is_called_with(model):
    with mock.patch.object(calling, "call", wraps=calling.call) as call:
        values(basis_for(model), PENSION)
    arguments = next(each.args[1:4] for each in call.call_args_list if each.args[0] == "value_tasks")
    block, work, assumptions = arguments
    first_three = work, assumptions.models[0], assumptions.curves[0:]
    fields = numba.typeof(block).typeof
    years_to_follow, solve = solver.kernels_for(numba.typeof(work), numba.typeof(assumptions))
    assert years_to_follow.signature == (*map(numba.typeof, first_three), fields("question"))
    assert solve.signature == (*map(numba.typeof, first_three), *map(fields, ("schedule", "question", "answer")))
