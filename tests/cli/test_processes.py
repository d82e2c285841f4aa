"""As a guest in other programs, and as a process that is stopped, killed, or out of disk."""

import hashlib
import json
import multiprocessing
import os
import pickle
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numba
import polars as pl
import pytest
from generators import PENSION, basis_for, frame, sample, values, write_basis

from twolives import value
from twolives.cores import available_threads
from twolives.kernels import cache, loading
from twolives.kernels.quadrature.models import MODELS as MODELS_OF_QUADRATURE

COMMAND = [sys.executable, "-m", "twolives"]
OUTPUTS = ["--out", "out.parquet", "--summary", "summary.json"]
pytestmark = pytest.mark.usefixtures("here")


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def assert_summary_belongs_to_results():
    recorded = json.loads(Path("summary.json").read_text())["results"]["sha256"]
    assert recorded == hashlib.sha256(Path("out.parquet").read_bytes()).hexdigest()


@pytest.fixture
def yesterday(cli):
    sample(300).write_parquet("small.parquet")
    cli("value small.parquet", *OUTPUTS)
    return Path("out.parquet").read_bytes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_the_earlier_results(cli, here, yesterday, number):
    write_basis('[dependence]\nmodel = "copula"\nfamily = "gumbel"\ntheta = 2\nanchor = "valuation"\nexact_grid = true')
    sample(150_000).write_parquet("slow.parquet")
    with subprocess.Popen(
        [*COMMAND, "value", "slow.parquet", "--basis", "basis.toml", *OUTPUTS], stderr=subprocess.PIPE
    ) as run:
        while not list(here.glob(".summary.json.*")) and run.poll() is None:
            time.sleep(0.02)
        time.sleep(1)
        run.send_signal(number)
        assert b"Traceback" not in run.communicate()[1]
    assert run.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert Path("out.parquet").read_bytes() == yesterday
    assert_summary_belongs_to_results()
    assert bool(list(here.glob(".*"))) == (number == signal.SIGKILL)
    cli("value small.parquet", *OUTPUTS)
    assert not list(here.glob(".*"))


def test_a_full_disk_gets_one_line(here, yesterday):
    write_basis()
    sample(5000).write_parquet("book.parquet")
    run = subprocess.run(
        [*COMMAND, "value", "book.parquet", "--basis", "basis.toml", *OUTPUTS],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert (run.returncode, run.stderr) == (1, "error: cannot write out.parquet: File too large\n")
    assert Path("out.parquet").read_bytes() == yesterday
    assert not list(here.glob(".*"))


def test_runs_that_write_to_one_path_do_not_mix():
    book = sample(3000)

    def run(rate):
        return value(book, basis_for(interest=rate), out="out.parquet", summary="summary.json").summary

    with ThreadPoolExecutor(4) as pool:
        reserves = [summary["total"]["reserve"] for summary in pool.map(run, [0.01, 0.02, 0.03, 0.04])]
    assert_summary_belongs_to_results()
    assert pytest.approx(pl.read_parquet("out.parquet")["reserve"].sum()) in reserves
    assert reserves == [value(book, basis_for(interest=i / 100)).summary["total"]["reserve"] for i in (1, 2, 3, 4)]


def test_a_spawned_process():
    want = values(basis_for(), PENSION)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(values, basis_for(), PENSION).result() == want


def test_the_library_prints_nothing(yesterday):
    run = python(
        "import sys, twolives; twolives.value('small.parquet', twolives.load_basis('belgium-1991'));"
        "assert not {'matplotlib', 'typer'} & set(sys.modules)"
    )
    assert (run.stdout, run.stderr) == ("", "")


def test_help_imports_nothing_heavy():
    run = python(
        "import sys, twolives.cli; sys.argv[1:] = ['value', '--help']; twolives.cli.exit_status();"
        "assert not {'numba', 'numpy', 'polars'} & set(sys.modules)"
    )
    assert "--basis" in run.stdout


def test_a_first_run_says_that_it_compiles_and_is_right_on_a_plain_processor(here):
    frame(PENSION | {"frequency": 12, "share_y": 0.6}).write_parquet("book.parquet")
    want = value("book.parquet", write_basis('[dependence]\nmodel = "markov"\nwidowed = 1.5')).policies
    Path("blocked").touch()
    environment = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(here / "blocked/cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    line = [*COMMAND, "value", "book.parquet", "--basis", "basis.toml", *OUTPUTS]
    run = subprocess.run(line, capture_output=True, text=True, check=True, env=os.environ | environment)
    assert run.stderr.count("compiling the") == 1
    if hasattr(numba.config, "CACHE_LOCATOR_CLASSES"):  # older versions fall back on the package's folder
        assert "no folder can hold the compiled kernels" in run.stderr
    assert pl.read_parquet("out.parquet").row(0)[:3] == pytest.approx(want.row(0)[:3], rel=1e-10)


@pytest.mark.parametrize("damage", ["cut short", "zeroed block"])
def test_a_damaged_cache_file_is_passed_over(here, monkeypatch, damage):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(here))
    code = (
        "import logging, twolives; from twolives.kernels.engine import join_levels; import numpy as np;"
        "logging.basicConfig();"
        "from twolives.valuation.pricing.packing import model_record;"
        "print(join_levels(model_record(twolives.Copula('fgm', 1, anchor='birth')), np.array(0.5), np.array(0.5)))"
    )
    assert python(code).stdout == "0.3125\n"
    (stored,) = here.rglob("*.nbc")
    whole = stored.read_bytes()
    stored.write_bytes(whole[:-100] if damage == "cut short" else whole[:1024] + bytes(4096) + whole[5120:])
    again = python(code)
    assert again.stdout == "0.3125\n"
    assert "damaged" in again.stderr
    assert python(code).stderr == ""


def test_the_cache_notices_an_edit_to_any_kernel_file(here):
    shutil.copytree(Path(cache.__file__).parent, "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    digests = {cache.source_digest(here / "kernels")}
    for path in (files := list(here.rglob("*.py"))):
        path.write_text(path.read_text() + "# edited\n")
        digests.add(cache.source_digest(here / "kernels"))
    assert len(digests) == len(files) + 1


@pytest.mark.parametrize("model", ["markov", "gumbel"])
def test_the_kernels_run_as_plain_python(monkeypatch, model):
    cover = PENSION | {"product": "loan", "status": "joint", "loan_rate": 0.05, "term": 9, "premium_term": 5}
    book, basis = frame(PENSION | {"couple_id": 1, "elapsed": 0.3}, cover | {"couple_id": 1}), basis_for(model)
    Path("job.pickle").write_bytes(pickle.dumps((book, basis)))
    want = value(book, basis, compare=True, cashflows=True)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    run = python(
        "import json, pickle, twolives; job = pickle.load(open('job.pickle', 'rb'));"
        "got = twolives.value(*job, compare=True, cashflows=True);"
        "print(json.dumps([got.summary['total'], got.cashflows['benefits'].to_list()]))"
    )
    total, flows = json.loads(run.stdout)
    assert total == pytest.approx(want.summary["total"], rel=1e-9)
    assert flows == pytest.approx(want.cashflows["benefits"].to_list(), abs=1e-12)


@pytest.mark.parametrize(("quota", "want"), [("150000 100000", 2), ("max 100000", 6)])
def test_threads_respect_affinity_and_quota(here, monkeypatch, quota, want):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    (here / "cpu.max").write_text(quota)
    assert available_threads(here) == want


def test_the_threads_flag_reaches_polars_and_arrow(yesterday):
    run = python(
        "import sys, twolives.cli; sys.argv[1:] = ['check', 'small.parquet', '--threads', '1'];"
        "twolives.cli.exit_status(); import polars, pyarrow; print(polars.thread_pool_size(), pyarrow.cpu_count())"
    )
    assert run.stdout.endswith("1 1\n")


def test_warmup_leaves_nothing_to_compile(cli):
    loading._loaded.clear()
    assert "compiled" in cli("warmup").out
    assert {name for name, _ in loading._loaded} == set(loading._ENTRIES)
    solvers = [variety.split()[0] for name, variety in loading._loaded if name == "value_tasks"]
    assert sorted(solvers) == ["quadrature"] * len(MODELS_OF_QUADRATURE) + ["thiele"]
