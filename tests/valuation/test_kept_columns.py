"""`--keep` copies portfolio columns to the end of the results."""

import datetime
import decimal

import polars as pl
import pyarrow as pa
import pytest
from generators import PENSION, basis_for, frame, write_basis

from twolives import PortfolioError, diff, result_schema, value, value_batch

BASIS = basis_for()
EXTRA = {
    "branch": ["007", "=north", None],
    "sold": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "units": pl.Series([1, None, 3], dtype=pl.Int16),
    "paid": [decimal.Decimal(text) for text in ("1.10", "2.25", "3.00")],
    "wait": [datetime.timedelta(days=days) for days in (1, 2, 3)],
}
BOOK = frame(*[PENSION] * 3).with_columns(**{name: pl.Series(cells) for name, cells in EXTRA.items()})
KEEP = [*EXTRA, "status"]
pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("out", [None, "out.parquet", "out/"])
def test_columns_come_last_as_they_were(out):
    BOOK.write_parquet("book.parquet")
    plain = value(BOOK, BASIS, compare=True).policies
    for source in (BOOK, BOOK.lazy(), BOOK.to_arrow().to_reader(1), "book.parquet"):
        result = value(source, BASIS, compare=True, keep=KEEP, out=out)
        assert result.policies.schema == plain.hstack(BOOK[KEEP]).schema
        assert result.policies.equals(plain.hstack(BOOK[KEEP]))
        assert result.summary["unused_columns"] == []


def test_skipped_rows_take_their_cells_with_them():
    book = BOOK.with_columns(amount=pl.Series([1, -1, 1]))
    assert value(book, BASIS, keep=KEEP, on_error="skip").policies[KEEP].equals(BOOK[[0, 2], KEEP])


def test_text_in_and_out(cli):
    write_basis('[columns]\namount = "Sum"')
    book = BOOK.rename({"amount": "Sum"})
    book.drop("wait").write_csv("book.csv")
    cli("value book.csv --basis basis.toml --keep Branch --keep amount --out out.csv")
    written = pl.read_csv("out.csv", infer_schema=False)[:, -2:]
    assert written.to_dict(as_series=False) == {"Branch": ["007", "'=north", None], "amount": ["1.0"] * 3}
    read_back = value(BOOK, BASIS, keep=KEEP, out="all.csv").policies
    assert read_back["branch"].to_list() == EXTRA["branch"]
    assert diff("out.csv", "all.csv").totals["policies"].to_list() == [3, 0, 0, 3, 3]


def test_files_that_differ_in_the_column():
    BOOK[:1].write_parquet("a.parquet")
    BOOK[1:2].drop("units", "paid").write_parquet("b.parquet")
    BOOK[2:].with_columns(units=pl.lit("many")).write_parquet("c.parquet")
    kept = value("*.parquet", BASIS, keep=["units", "paid"]).policies
    assert kept["units"].to_list() == ["1", None, "many"]
    assert kept["paid"].to_list() == [EXTRA["paid"][0], None, EXTRA["paid"][2]]


@pytest.mark.parametrize("rows", [0, 3])
def test_a_batch_has_the_schema_that_is_announced(rows):
    batch = BOOK.to_arrow().to_batches()[0].slice(0, rows)
    found = value_batch(batch, BASIS, keep=KEEP)
    assert found.schema == result_schema(pa.int64(), keep={name: batch.schema.field(name).type for name in KEEP})
    assert found.select(KEEP).equals(batch.select(KEEP))
    assert result_schema(keep="branch").field(-1) == pa.field("branch", pa.string())


def test_what_cannot_be_kept():
    book = BOOK.with_columns(reserve=1, riders=[1, 2])
    for name, message in {"brnch": "did you mean 'branch'", "reserve": "the results have a column of that"}.items():
        with pytest.raises(ValueError, match=message):
            value(book, BASIS, keep=name)
    with pytest.raises(PortfolioError, match="'riders' has the type"):
        value(book, BASIS, keep="riders")
