"""Books of many batches: spilling, threads, parts, merged summaries and a Dask cluster."""

import dataclasses
import os
import signal
import threading
import time
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from generators import basis_for, sample, write_basis
from polars.testing import assert_frame_equal

import twolives
from twolives import PortfolioError, value
from twolives.io.sources import opening, partitions
from twolives.valuation.couples import linked, pairs
from twolives.valuation.workers import spill

BOOK, BASIS = sample(70_000), basis_for()
pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture(scope="module")
def whole():
    return value(BOOK, BASIS, by="line", threads=1)


def write_files(book=BOOK, count=5):
    Path("book").mkdir()
    for i, part in enumerate(book.iter_slices(len(book) // count)):
        part.write_parquet(f"book/{i}.parquet")


def assert_same_totals(got, want):
    assert (got["policies"], got["couples"], got["counts"]) == (want["policies"], want["couples"], want["counts"])
    assert got["total"] == pytest.approx(want["total"], rel=1e-12)
    for key in ("groups", "covariances"):
        assert_frame_equal(pl.DataFrame(got[key]), pl.DataFrame(want[key]), rel_tol=1e-10)


def test_threads_give_the_same_bits(whole):
    result = value(BOOK, BASIS, by="line", threads=3)
    assert result.summary == whole.summary
    assert result.policies.equals(whole.policies)


def test_small_batches_and_spilled_couples_change_nothing(whole, monkeypatch):
    monkeypatch.setattr(partitions, "BATCH_ROWS", 3001)
    monkeypatch.setattr(opening, "PARTITION_ROWS", 20_000)
    monkeypatch.setattr(linked, "_ROWS_IN_MEMORY", 1000)
    monkeypatch.setattr(linked, "_BUCKET_ROWS", 2000)
    monkeypatch.setattr(pairs, "_PAIRS_AT_ONCE", 300)
    monkeypatch.setattr(spill, "HASHES_IN_MEMORY", 10_000)
    BOOK.write_parquet("book.parquet", row_group_size=len(BOOK))
    result = value("book.parquet", BASIS, by="line", out="out.parquet")
    assert result.policies.equals(whole.policies)
    assert_same_totals(result.summary, whole.summary)


def test_columns_that_hold_one_value_throughout(whole):
    rows = (BOOK["line"] == "loan cover") & (BOOK["sex_x"] == "M")
    assert value(BOOK.filter(rows), BASIS, by=["product", "sex_x"]).policies.equals(whole.policies.filter(rows))
    assert len(twolives.check(BOOK[:2000].with_columns(status=pl.lit("both")), BASIS)) == 2000


def test_a_folder_of_parts_replaces_the_last_one(whole):
    value(BOOK, BASIS, out="out/")
    assert pl.read_parquet("out").equals(whole.policies)
    value(BOOK[:10], BASIS, out="out/")
    assert pl.read_parquet("out").equals(whole.policies[:10])


def test_summaries_of_parts_by_couple_merge_into_the_whole(whole):
    parts = [BOOK.filter(pl.col("couple_id") % 3 == i) for i in range(3)]
    merged = twolives.merge_summaries(value(part, BASIS, by="line").summary for part in parts)
    assert_same_totals(merged, whole.summary)
    assert merged["risk"]["largest_variances"] == pytest.approx(whole.summary["risk"]["largest_variances"])
    with pytest.raises(ValueError, match="differ in their basis"):
        twolives.merge_summaries(value(BOOK[:1], basis_for(interest=rate)).summary for rate in (0.01, 0.02))


@pytest.mark.parametrize("rows", [0, 40_000])
def test_batch_in_batch_out(whole, rows):
    schema = BOOK.to_arrow().schema
    batch = BOOK[:rows].to_arrow().combine_chunks().to_batches()[0] if rows else pa.RecordBatch.from_pylist([], schema)
    out = twolives.value_batch(batch, BASIS)
    assert out.schema == twolives.result_schema(schema.field("policy_id").type)
    assert pl.DataFrame(out).equals(whole.policies[:rows])


@pytest.fixture(scope="module")
def client(whole):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("out", ["out.parquet", "out/"])
def test_a_cluster_gives_the_local_runs_rows_and_totals(client, whole, out):
    write_files()
    local, result = (value("book", BASIS, by="line", out=out, client=each) for each in (None, client))
    assert result.summary == local.summary
    assert result.policies.equals(whole.policies)
    assert_same_totals(result.summary, whole.summary)


def test_a_cluster_gives_the_ledgers_outputs(client, here):
    write_files()
    curves = pl.DataFrame({"maturity": [1, 10], "low": [0.0, 0.01], "high": [0.05, 0.04]})
    options = {"by": "line", "cashflows": True, "runoff": True, "sensitivities": True, "curves": curves}
    local, result = (value("book", BASIS, scenario_cashflows=True, client=each, **options) for each in (None, client))
    assert result.summary == local.summary
    assert result.cashflows.equals(local.cashflows) and result.curve_values.equals(local.curve_values)


def test_a_cluster_values_benefits_of_couples_that_lie_apart(client, here):
    write_files()
    basis = dataclasses.replace(BASIS, benefits={"whole": {}, "half": {"factor": 0.5}})
    local, result = (value("book", basis, by="line", cashflows=True, client=each) for each in (None, client))
    assert result.summary == local.summary and result.cashflows.equals(local.cashflows)
    total, plain = result.summary["total"], value("book", BASIS).summary["total"]
    assert total["benefit_pv_half"] == pytest.approx(0.5 * plain["benefit_pv"])
    assert total["benefit_variance"] == pytest.approx(2.25 * plain["benefit_variance"], rel=1e-4)


def test_cluster_flag_and_bad_rows(client, cli):
    write_basis()
    write_files(BOOK[:1000].with_columns(amount=pl.when(pl.int_range(1000) == 700).then(-1).otherwise("amount")))
    line = f"value book --basis basis.toml --cluster {client.scheduler.address}"
    assert "book/3.parquet, row 101, column amount" in cli(line, status=3).err
    assert "999 policies" in cli(line, "--on-error", "skip").out
    with pytest.raises(PortfolioError):
        value(BOOK[:5].with_columns(amount=-1), BASIS, client=client)


def test_a_cluster_keeps_columns_and_is_strict(client, here):
    book = BOOK[:1000].with_columns(guarantee=pl.when(pl.col("line") == "pension").then(60))
    write_files(book)
    with pytest.raises(PortfolioError, match="looks like months"):
        value("book", BASIS, out="out/", summary="summary.json", strict=True, client=client)
    assert [path.name for path in here.iterdir()] == ["book"]
    assert value("book", BASIS, out="out/", keep="line", client=client).policies["line"].equals(book["line"])


def test_a_worker_that_dies_mid_run(client, whole, here):
    write_files(count=35)
    victim = next(iter(client.run(os.getpid).values()))
    killed = []

    def kill():
        deadline = time.monotonic() + 60
        while not list(here.glob(".out.*/part-*")) and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        killed.append(not (here / "out").exists())

    killer = threading.Thread(target=kill)
    killer.start()
    result = value("book", BASIS, by="line", out="out/", client=client)
    killer.join()
    assert killed == [True]
    assert result.policies.equals(whole.policies)
    assert_same_totals(result.summary, whole.summary)
