"""Streams and lazy frames, which wait on disk once they are long."""

import pickle

import polars as pl
import pyarrow as pa
import pytest
from generators import TODAY, basis_for, sample

from twolives import InputFormat, PortfolioError, value
from twolives.io.sources import spooling
from twolives.io.sources.opening import open_source


def reader(book, rows=70):
    table = book.to_arrow()
    return pa.RecordBatchReader.from_batches(table.schema, iter(table.to_batches(rows)))


@pytest.mark.parametrize("rows", [99, 100, 300, 457])
@pytest.mark.parametrize("as_source", [reader, pl.DataFrame.lazy])
def test_a_spooled_stream_gives_the_frames_results(monkeypatch, as_source, rows):
    monkeypatch.setattr(spooling, "SEGMENT_ROWS", 100)
    book, basis = sample(rows).with_columns(pl.col("line").cast(pl.Categorical)), basis_for(valuation_date=TODAY)
    got, want = value(as_source(book), basis, by="line"), value(book, basis, by="line")
    assert got.policies.equals(want.policies)
    assert got.summary["total"] == pytest.approx(want.summary["total"], rel=1e-12)


def test_a_long_stream_is_not_held_but_travels_whole(monkeypatch):
    monkeypatch.setattr(spooling, "SEGMENT_ROWS", 100)
    book = sample(250)
    partitions = open_source(reader(book), {"amount"}, InputFormat()).partitions
    assert [(type(partition), partition.rows) for partition in partitions] == [
        (spooling.SpooledPartition, rows) for rows in (100, 100, 50)
    ]
    sent = [batch for partition in pickle.loads(pickle.dumps(partitions)) for batch in partition.batches(["amount"])]
    assert pa.Table.from_batches(sent)["amount"].to_pylist() == book["amount"].to_list()


@pytest.mark.parametrize("as_source", [reader, pl.DataFrame.lazy])
def test_an_empty_stream_is_refused(as_source):
    with pytest.raises(PortfolioError, match="no rows"):
        value(as_source(sample(5).clear()), basis_for(valuation_date=TODAY))
