"""Folders, patterns, and Delta and Iceberg tables count each policy once, or say that they may not."""

import importlib.util
import json
import struct
from pathlib import Path

import deltalake
import fsspec
import polars as pl
import pyarrow.parquet as pq
import pytest
from generators import PENSION, basis_for, frame
from pyarrow import fs
from pyiceberg.catalog.sql import SqlCatalog

from twolives import InputFormat, PortfolioError, value
from twolives.io.sources import partitions

BASIS, LINES = basis_for(), ["007", "a b/%", None]
BOOK = frame(*({**PENSION, "policy_id": i, "amount": 100.0 + i, "line": LINES[i % 3]} for i in range(9)))
pytestmark = pytest.mark.usefixtures("here")


def assert_reads(source, book=BOOK, basis=BASIS, **options):
    """Returns the warnings."""
    got, want = value(source, basis, by="line", **options), value(book, BASIS, by="line")
    assert got.policies.sort("policy_id").equals(want.policies)
    assert [(g["line"], g["policies"]) for g in got.summary["groups"]] == [
        (g["line"], g["policies"]) for g in want.summary["groups"]
    ]
    return got.summary["warnings"]


def write(path, book=BOOK):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    book.write_parquet(path)


def write_delta(book=BOOK, path="lake/book", **options):
    deltalake.write_deltalake(path, book.to_arrow(), **options)
    return deltalake.DeltaTable(path)


def overwritten(**options):
    write_delta(BOOK.with_columns(amount=1.0), **options)
    return write_delta(mode="overwrite", partition_by=options.get("partition_by"))


def in_memory(folder):
    storage = fsspec.filesystem("memory")
    for file in filter(Path.is_file, Path(folder).rglob("*")):
        storage.pipe(f"/{Path.cwd().name}/{file}", file.read_bytes())
    return f"/{Path.cwd().name}/{folder}", storage


@pytest.fixture
def no_extra(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *more: None if name in ("deltalake", "pyiceberg") else find(name, *more),
    )


@pytest.mark.parametrize("path", ["lake/book", "lake/book/", "./lake/book", "lake", "lake/*", "lake/**"])
def test_a_delta_table_is_read_at_its_current_version(path):
    overwritten(partition_by=["line"])
    assert assert_reads(path) == []


@pytest.mark.parametrize("mode", ["name", "id"])
def test_mapped_columns(mode):
    overwritten(partition_by=["line"], configuration={"delta.columnMapping.mode": mode})
    assert assert_reads("lake/book") == []
    with pytest.raises(PortfolioError, match="Delta table"):
        value("lake/book/**/*.parquet", BASIS)


def delete_by_vector(rows):
    """Commit an inline deletion vector: a portable 64-bit roaring bitmap in Z85, as the Delta protocol has it."""
    log = Path("lake/book/_delta_log")
    add = next(a["add"] for a in map(json.loads, (log / f"{0:020}.json").read_text().splitlines()) if "add" in a)
    bitmap = struct.pack(f"<IQIIIHHI{len(rows)}H", 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16, *rows)
    digits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    words = struct.iter_unpack(">I", bitmap + bytes(-len(bitmap) % 4))
    text = "".join(digits[word // 85**power % 85] for (word,) in words for power in (4, 3, 2, 1, 0))
    vector = {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": len(bitmap), "cardinality": len(rows)}
    actions = [{"add": add | {"deletionVector": vector}}, {"remove": {"path": add["path"], "dataChange": True}}]
    (log / f"{1:020}.json").write_text("\n".join(map(json.dumps, actions)))


def test_deletion_vectors_across_partitions_and_batches(monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 4)
    monkeypatch.setattr(partitions, "BATCH_ROWS", 2)
    groups = deltalake.WriterProperties(max_row_group_size=4)
    (file,) = write_delta(configuration={"delta.enableDeletionVectors": "true"}, writer_properties=groups).file_uris()
    assert pq.ParquetFile(file).num_row_groups == 3
    delete_by_vector([0, 1, 3, 6])
    assert assert_reads("lake/book", BOOK[[2, 4, 5, 7, 8]]) == []
    with pytest.raises(PortfolioError, match="rows that it has deleted"):
        value(file, BASIS)


def test_a_damaged_or_emptied_delta_table():
    Path(write_delta(partition_by=["line"]).file_uris()[0]).unlink()
    with pytest.raises(PortfolioError, match=r"lake/book: its file .* is missing"):
        value("lake/book", BASIS)
    Path(f"lake/book/_delta_log/{1:020}.json").write_text("{not json")
    with pytest.raises(PortfolioError, match="lake/book: its Delta log can't be read"):
        value("lake/book", BASIS)
    write_delta(path="emptied").delete()
    with pytest.raises(PortfolioError, match="emptied: it has no rows"):
        value("emptied", BASIS)


@pytest.mark.parametrize("path", ["lake/book/line=007", "lake/book/*/*.parquet", "lake/**/*.parquet"])
def test_a_path_inside_a_delta_table_is_refused_where_files_were_removed(path):
    table = overwritten(partition_by=["line"])
    with pytest.raises(PortfolioError, match=r"were removed.*own folder"):
        value(path, BASIS)
    assert assert_reads(table.file_uris()) == []


@pytest.mark.parametrize("checkpoint", [False, True])
def test_without_the_extra(no_extra, checkpoint):
    table = write_delta(partition_by=["line"])
    assert assert_reads("lake/book") == []
    write("lake/book/line=007/uncommitted.parquet")
    with pytest.raises(PortfolioError, match="not part of it"):
        value("lake/book", BASIS)
    table.delete("policy_id = 1")
    if checkpoint:
        table.create_checkpoint()
        for commit in Path("lake/book/_delta_log").glob("*.json"):
            commit.unlink()
    with pytest.raises(PortfolioError, match=r"were removed.*twolives\[delta]"):
        value("lake/book", BASIS)


def test_a_log_with_a_gap_gets_a_warning(no_extra):
    write_delta(BOOK[:4])
    write_delta(BOOK[4:], mode="append")
    Path(f"lake/book/_delta_log/{0:020}.json").unlink()
    (warning,) = assert_reads("lake/book")
    assert "may include some that it has removed" in warning


def test_a_delta_table_on_another_filesystem_and_the_way_that_is_advised():
    table = overwritten()
    path, storage = in_memory("lake/book")
    with pytest.raises(PortfolioError, match=r"were removed.*scan\(\)"):
        value(path, BASIS, filesystem=storage)
    assert assert_reads(table.scan()) == []


def write_iceberg(book=BOOK):
    catalogue = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=Path("lake").absolute().as_uri())
    catalogue.create_namespace("life")
    table = catalogue.create_table("life.book", book.to_arrow().schema, location=Path("book").absolute().as_uri())
    table.append(book.to_arrow())
    return table


@pytest.mark.filterwarnings("ignore:Delete operation")
def test_an_iceberg_table_is_read_at_its_current_snapshot():
    table = write_iceberg(BOOK.with_columns(amount=1.0))
    table.overwrite(BOOK[:4].to_arrow())
    write("elsewhere/more.parquet", BOOK[4:])
    table.add_files([Path("elsewhere/more.parquet").absolute().as_uri()])
    assert assert_reads("book") == []


def test_a_column_that_an_iceberg_table_has_dropped_is_not_applied():
    with write_iceberg(BOOK.with_columns(term=5.0)).update_schema() as update:
        update.delete_column("term")
    assert assert_reads("book") == []


@pytest.mark.parametrize("path", ["book/data", "book/data/*.parquet"])
def test_the_loose_files_of_an_iceberg_table_get_a_warning_until_it_removes_one(path):
    table = write_iceberg()
    assert "own folder" in assert_reads(path)[0]
    table.overwrite(BOOK.to_arrow())
    with pytest.raises(PortfolioError, match=r"Iceberg.*removed.*own folder.*export"):
        value(path, BASIS)


def test_an_iceberg_table_needs_the_extra(no_extra):
    write_iceberg()
    with pytest.raises(PortfolioError, match=r"twolives\[iceberg\]"):
        value("book", BASIS)


def test_a_delta_table_that_has_gained_a_column():
    write_delta(BOOK[:4])
    write_delta(BOOK[4:].with_columns(region=pl.lit("north")), mode="append", schema_mode="merge")
    result = value("lake/book", BASIS, by="region", keep="region", strict=True)
    assert result.policies.sort("policy_id")["region"].to_list() == [None] * 4 + ["north"] * 5


def test_hudi_gets_a_warning_and_unreadable_iceberg_metadata_an_error():
    write("book/0.parquet")
    write("book/.hoodie/hoodie.properties")
    assert "Hudi" in assert_reads("book")[0]
    write("book/metadata/v1.metadata.json")
    with pytest.raises(PortfolioError, match="Iceberg table that can't be read"):
        value("book", BASIS)


def test_a_folder_above_the_path_that_sets_a_column_of_ours():
    write("run=1/term=5/book/0.parquet")
    for path in ("run=1/term=5/book", "run=1/term=5/book/0.parquet", "run=1/term=5/book/*.parquet"):
        (warning,) = assert_reads(path, BOOK.with_columns(term=5))
        assert "the folder term=5" in warning
    (warning,) = assert_reads("run=1/term=5/book", BOOK.with_columns(term=5), filesystem=fsspec.filesystem("file"))
    assert "the folder term=5" in warning
    assert assert_reads("run=1", BOOK.with_columns(term=5)) == []
    assert assert_reads("run=1/term=5", BOOK.with_columns(term=5)) == []
    assert assert_reads("run=1/term=5/book", basis=basis_for(input=InputFormat(ignore=["term"]))) == []
    assert len(value("run=1/term=5/book", BASIS, by="run").summary["warnings"]) == 1


@pytest.mark.parametrize("pattern", ["**/*.parquet", "**", "*", "**/part-?.parquet"])
def test_patterns_pass_over_unfinished_and_hidden_folders(pattern):
    for folder in ("", "_temporary/0/task/", ".staging/"):
        write(f"_lake/book/{folder}part-0.parquet")
    path, storage = in_memory("_lake/book")
    assert assert_reads(f"_lake/book/{pattern}") == []
    assert assert_reads(f"{path}/{pattern}", filesystem=storage) == []
    assert assert_reads("_l*/*/_temporary/**/*.parquet") == []


def test_backslashes_keep_their_folder_columns(here):
    path = "book\\line=007\\0.parquet"
    write(path, BOOK.drop("line"))
    assert assert_reads(path, BOOK.with_columns(line=pl.lit("007")), filesystem=fs.LocalFileSystem()) == []


def test_a_part_of_no_bytes_is_passed_over_with_a_warning():
    write("book/part-1.parquet")
    Path("book/part-0.parquet").touch()
    (warning,) = assert_reads("book")
    assert "book/part-0.parquet" in warning
    with pytest.raises(PortfolioError, match=r"part-0\.parquet: it is empty"):
        value("book/part-0.parquet", BASIS)
