"""Ids, labels, instants and spans mean the same in whichever type they are stored."""

import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from generators import PENSION, basis_for, frame, write_basis
from pyarrow import feather

from twolives import BasisError, InputFormat, value
from twolives.io.sources import partitions
from twolives.valuation.workers.hashing import hashed

TODAY = datetime.date(2026, 12, 31)
BASIS = basis_for(valuation_date=TODAY)
pytestmark = pytest.mark.usefixtures("here")


def book(**columns):
    table = frame(*[PENSION | {"frequency": 12}] * len(next(iter(columns.values())))).to_arrow()
    for name, cells in columns.items():
        table = table.append_column(name, cells if isinstance(cells, pa.Array) else pa.array(cells))
    return table


def files(*tables):
    for i, table in enumerate(tables):
        pq.write_table(table, f"{i}.parquet")
    return [f"{i}.parquet" for i in range(len(tables))]


def test_a_texts_hash_depends_on_that_text_alone():
    ids = ["", "\0", "a", "a\0", "Zoë", "x" * 8, "x" * 9, "x" * 100, *(f"{i:0{i % 30}}-" for i in range(20_000))]
    together = hashed(pl.Series(ids))
    assert len(set(together.tolist())) == len(ids)
    assert [hashed(pl.Series([each, None]))[0] for each in ids[:50]] == together[:50].tolist()
    assert np.array_equal(hashed(pl.Series(ids)[7:]), together[7:])
    assert np.bincount((together >> np.uint64(60)).astype(int)).min() > 0.9 * len(ids) / 16


@pytest.mark.parametrize("ids", [["a", "b"], [1.0, 2.0], [TODAY, datetime.date(2000, 1, 1)]], ids=str)
def test_workers_need_not_agree_on_polars_hash(monkeypatch, ids):
    paths = files(*[book(couple_id=ids, policy_id=["p", "q"])] * 2)
    want = value(paths, BASIS).summary
    assert want["couples"] == 2 and "2 policy_id value(s) are repeated" in want["warnings"][0]
    seeds, original = iter(range(1000)), pl.Series.hash
    monkeypatch.setattr(pl.Series, "hash", lambda self, *_: original(self, next(seeds)))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **loopback) as cluster,
        Client(cluster) as client,
    ):
        assert value(paths, BASIS, client=client).summary == want


@pytest.mark.parametrize(
    "kind", [pa.decimal128(10, 0), pa.decimal128(38, 0), pa.decimal128(12, 2), pa.decimal128(38, 10)]
)
@pytest.mark.parametrize("other", [pa.int64(), pa.float64(), pa.string(), pa.decimal128(22, 1)])
def test_an_id_is_the_same_as_a_decimal(kind, other):
    numbers = [0, 7, 700, -10]
    first = pa.array(map(Decimal, numbers), kind)
    second = pa.array(map(str, numbers)).cast(other)
    paths = files(*(book(couple_id=ids, policy_id=ids, fund=ids) for ids in (first, second)))
    summary = value(paths, BASIS, by="fund").summary
    assert (summary["couples"], len(summary["groups"])) == (4, 4)
    assert "4 policy_id value(s) are repeated" in summary["warnings"][0]


def test_a_decimal_id_comes_back_as_it_came():
    assert value(book(policy_id=[Decimal("7.10")]), BASIS).policies["policy_id"].to_list() == ["7.10"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "+05:30"])
@pytest.mark.parametrize("stored", ["us", "ns", "int96", "text", "dictionary"])
def test_local_midnight_stored_in_utc(zone, stored):
    days = [datetime.date(1965, 7, 1), datetime.date(2020, 1, 31), None]
    clock = ZoneInfo(zone) if "/" in zone else datetime.timezone(datetime.timedelta(hours=5.5))
    instants = [day and datetime.datetime.combine(day, datetime.time(), clock).astimezone(datetime.UTC) for day in days]
    cells = pa.array(instants, pa.timestamp("ns" if stored == "ns" else "us", "UTC"))
    if stored == "text":
        cells = [each and each.isoformat() for each in instants]
    table = book(issue_date=cells.dictionary_encode() if stored == "dictionary" else cells)
    pq.write_table(table, "book.parquet", use_deprecated_int96_timestamps=stored == "int96", store_schema=False)
    source, want = table if stored == "dictionary" else "book.parquet", value(book(issue_date=days), BASIS)

    unsettled = value(source, BASIS)
    assert not unsettled.policies.equals(want.policies)
    assert any("time_zone" in text and "2 row(s), first row 1" in text for text in unsettled.summary["warnings"])
    told = value(source, basis_for(valuation_date=TODAY, input=InputFormat(time_zone=zone)))
    assert told.policies.equals(want.policies)
    assert told.summary["warnings"] == want.summary["warnings"]


@pytest.mark.parametrize(
    "cells",
    [
        pa.array([datetime.datetime(2020, 1, 30, 18, 30)], pa.timestamp("s", "+05:30")),
        pa.array([datetime.datetime(2020, 1, 31, 3, 30)], pa.timestamp("ms", "-03:30")),
        pa.array([datetime.datetime(2020, 1, 30, 23)], pa.timestamp("us", "Europe/Berlin")),
        pa.array([datetime.datetime(2020, 1, 31, 23)]),
        ["2020-01-31 00:00:00+01"],
        ["31/01/2020 12:00 AM UTC"],
        ["2020-01-31 23:00"],
    ],
)
def test_midnight_in_its_own_zone_and_clock_times_need_no_setting(cells):
    got = value(book(issue_date=cells, stamp=cells), BASIS, by="stamp")
    assert got.policies.equals(value(book(issue_date=[datetime.date(2020, 1, 31)]), BASIS).policies)
    assert got.summary["warnings"] == []


@pytest.mark.parametrize("zone", ['"Europe/Berlim"', '""', "1", '"+25:00"'])
def test_an_unknown_time_zone(zone):
    with pytest.raises(BasisError, match="time_zone"):
        write_basis(f"[input]\ntime_zone = {zone}")


def test_float32_years_keep_their_whole_months():
    years = np.append(np.arange(720) / 12, [5.3, 40.01])
    want = value(book(elapsed=years), BASIS).policies
    assert value(book(elapsed=years.astype(np.float32)), BASIS).policies.equals(want)


def test_a_pandas_range_index(monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 4)
    monkeypatch.setattr(partitions, "BATCH_ROWS", 3)
    indexed = book(line=["a"] * 9).to_pandas().set_axis(pd.RangeIndex(100, 118, 2, name="policy_id"))
    indexed.to_parquet("book.parquet", row_group_size=4)
    table = pa.Table.from_pandas(indexed)
    feather.write_feather(table, "book.arrow")
    for source in (indexed, table, "book.parquet", "book.arrow"):
        assert value(source, BASIS).policies["policy_id"].to_list() == list(indexed.index)
    assert "pandas index 'policy_id' is not read" in value(table.slice(1), BASIS).summary["warnings"][0]


def test_run_end_encoding(monkeypatch):
    monkeypatch.setattr(partitions, "BATCH_ROWS", 3)
    plain = book(policy_id=list("abcde"), couple_id=[1, 1, 2, 2, None], line=list("aabbb"), issue_date=[TODAY] * 5)
    encoded = pa.table(list(map(pc.run_end_encode, plain.columns)), plain.column_names)
    feather.write_feather(encoded, "book.arrow")
    want = value(plain, BASIS, by="line")
    for source in (encoded, "book.arrow"):
        got = value(source, BASIS, by="line")
        assert got.policies.equals(want.policies) and got.summary["groups"] == want.summary["groups"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [("*", list("aba")), ("^a.*$", list("aba")), ("wait", [datetime.timedelta(days) for days in (2, 10, 2)])],
)
def test_groups_by_any_name_and_by_a_duration(cli, name, cells):
    table = book(couple_id=[1, 1, 2], **{name: cells})
    write_basis()
    outputs = "--cashflows flows.csv --cashflows-by-group --report report.html"
    cli(f"value {files(table)[0]} --basis basis.toml {outputs} --by", name)
    assert pl.read_csv("flows.csv").to_series().n_unique() == 2
    for source in (table, pl.DataFrame(table)):
        groups = value(source, BASIS, by=name).summary["groups"]
        assert [(group[name], group["policies"]) for group in groups] == [(str(cells[0]), 2), (str(cells[1]), 1)]


def test_labels_that_look_the_same_are_one_group_and_one_couple():
    cells = ["Île Nord", "Île\u00a0Nord", "Île\u202fNord\u00a0", "I\u0302le Nord\u200b", "Île Sud"]
    summary = value(book(region=cells, couple_id=cells), BASIS, by="region").summary
    assert [(group["region"], group["policies"]) for group in summary["groups"]] == [("Île Nord", 4), ("Île Sud", 1)]
    assert summary["couples"] == 2
