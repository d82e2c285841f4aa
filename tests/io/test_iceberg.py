"""An Iceberg table is read at its current version, wherever it lies, or refused where that version is in doubt."""

import gzip
import json
import shutil
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest
from generators import PENSION, basis_for, frame
from pyarrow import fs
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.types import LongType, StringType

from twolives import PortfolioError, value
from twolives.errors import ReadError
from twolives.io.sources.iceberg import iceberg_partitions
from twolives.io.sources.iceberg_files import LocalFiles, LocalTable
from twolives.io.sources.partitions import BATCH_ROWS

BASIS = basis_for()
HINT = Path("book/metadata/version-hint.text")
pytestmark = pytest.mark.usefixtures("here")


def rows(*ids):
    return frame(*({**PENSION, "policy_id": each} for each in ids)).to_arrow()


def create(*commits):
    """Make a table in the folder `book`, whatever is there, and append each commit."""
    catalogue = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=Path("lake").absolute().as_uri())
    catalogue.create_namespace("life")
    table = catalogue.create_table("life.book", commits[0].schema, location=Path("book").absolute().as_uri())
    for commit in commits:
        table.append(commit)
    return table


def versions():
    return sorted(Path("book/metadata").glob("*.metadata.json"))


def valued(path):
    """Return the ids that are valued, and the names of the warnings."""
    result = value(path, BASIS)
    return sorted(result.policies["policy_id"]), result.summary["warning_names"]


@pytest.mark.parametrize("dead_commits", [1, 3])
def test_a_table_that_was_made_again_is_refused_until_its_metadata_is_named(dead_commits):
    create(*map(rows, range(dead_commits)))
    HINT.write_text(versions()[-1].name)
    current = Path(create(rows(7, 8)).metadata_location.removeprefix("file://"))
    with pytest.raises(PortfolioError, match=f"dropped and made again.*{current.name}.*give that file"):
        value("book", BASIS)
    assert valued(current) == ([7, 8], [])
    HINT.write_text(current.name)
    assert valued("book") == ([7, 8], [])


def test_a_table_that_has_outgrown_the_dead_one_is_read():
    create(rows(1))
    create(rows(7), rows(8))
    assert valued("book") == ([7, 8], [])


@pytest.mark.parametrize("spell", [lambda name: "1", str, lambda name: name.removesuffix(".metadata.json")])
def test_a_hint_that_is_behind_is_refused(spell):
    create(rows(1), rows(2))
    HINT.write_text(spell(versions()[1].name) + "\n")
    with pytest.raises(PortfolioError, match=r"in doubt.*version-hint"):
        value("book", BASIS)
    assert valued(versions()[1]) == ([1], [])


def test_files_that_are_only_numbered_are_committed_whatever_the_hint_says():
    create(rows(1), rows(2))
    for number, path in enumerate(versions(), 1):
        path.rename(path.with_name(f"v{number}.metadata.json"))
    HINT.write_text("2")
    assert valued("book") == ([1, 2], [])
    HINT.write_text("4")
    with pytest.raises(PortfolioError, match="says 4, and there is no such file"):
        value("book", BASIS)


def test_a_hint_settles_which_of_two_commits_won():
    create(rows(1), rows(2))
    _, winner, loser = versions()
    loser.rename(loser.with_name("00001-ffffffff.metadata.json"))
    metadata = json.loads(versions()[-1].read_text())
    versions()[-1].write_text(json.dumps(metadata | {"metadata-log": metadata["metadata-log"][:1]}))
    with pytest.raises(PortfolioError, match="in doubt"):
        value("book", BASIS)
    HINT.write_text(winner.name)
    assert valued("book") == ([1], [])


@pytest.mark.parametrize("ending", [".metadata.json.gz", ".gz.metadata.json"])
def test_gzipped_metadata(ending):
    create(rows(1), rows(2))
    for path in versions():
        packed = path.with_name(path.name.replace(".metadata.json", ending))
        packed.write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    assert valued("book") == valued(packed) == ([1, 2], [])


def test_a_moved_table_and_single_files_in_it():
    table = create(rows(1))
    (removed,) = Path("book/data").iterdir()
    table.overwrite(rows(2, 3))
    (kept,) = set(Path("book/data").iterdir()) - {removed}
    Path("book").rename("moved")
    assert valued("moved") == ([2, 3], [])
    assert valued(f"moved/data/{kept.name}") == ([2, 3], ["lake-files"])
    with pytest.raises(PortfolioError, match="has removed"):
        value(f"moved/data/{removed.name}", BASIS)
    for manifest in Path("moved/metadata").glob("*.avro"):
        manifest.unlink()
    assert valued(f"moved/data/{kept.name}") == ([2, 3], ["lake-files"])
    with pytest.raises(PortfolioError, match="is missing"):
        value("moved/data", BASIS)


def test_a_copy_is_read_from_its_own_folder_and_says_where_it_is_not():
    create(rows(1, 2))
    shutil.copytree("book", "copy")
    assert valued("copy") == ([1, 2], [])
    shutil.rmtree("copy/data")
    assert valued("copy") == ([1, 2], ["moved-table"])


@pytest.mark.parametrize(
    ("location", "start"),
    [("C:/lake/book", "C:/lake/book/"), ("file:///C:/book/", "C:\\book\\"), ("remote://b/book", "remote://b/book/")],
)
def test_files_that_were_written_on_another_machine_are_found_in_the_folder(location, start):
    Path("book").mkdir()
    Path("book/part").write_bytes(b"rows")
    with LocalFiles(location, "book").new_input(start + "part").open() as file:
        assert file.read() == b"rows"


@pytest.mark.parametrize(("address", "cause"), [("C:/other/part", "missing"), ("remote://b/part", "remote storage")])
def test_a_drive_is_not_remote(address, cause):
    with pytest.raises(ReadError, match=f"is (on )?{cause}"):
        LocalFiles("C:/book", "book").new_input(address)


def test_partitions_know_their_snapshot():
    table = create(rows(1))
    (partition,) = iceberg_partitions("book", fs.LocalFileSystem(), {"policy_id"}, [])
    assert partition.snapshot == str(table.current_snapshot().snapshot_id)


def test_a_long_file_is_read_a_batch_at_a_time():
    create(pa.table({"id": range(100 * BATCH_ROWS)}))
    tables = LocalTable(str(versions()[-1]), "book").rows(["id"])
    before = pa.total_allocated_bytes()
    counted = 0
    for each in tables:
        counted += len(each)
        assert pa.total_allocated_bytes() - before < 4 * 100 * BATCH_ROWS  # half of the column's bytes
    assert counted == 100 * BATCH_ROWS


def test_columns_are_followed_by_their_ids_through_changes_of_the_schema():
    table = create(pa.table({"a": [1], "b": [2], "c": pa.array([3], pa.int32()), "d": ["old"]}))
    with table.update_schema() as update:
        update.rename_column("a", "swap").delete_column("d").update_column("c", LongType())
    with table.update_schema() as update:
        update.rename_column("b", "a").add_column("d", StringType())
    table.append(pa.table({"swap": [4], "a": [5], "c": [6], "d": ["new"]}))
    local = LocalTable(str(versions()[-1]), "book")
    for columns, want in (["swap", "a"], [(1, 2), (4, 5)]), (["c", "d"], [(3, None), (6, "new")]):
        assert sorted(pl.DataFrame(pa.concat_tables(local.rows(columns))).rows()) == want
