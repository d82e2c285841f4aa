"""What was valued is what is signed for: a run fails if its input changes, and records each input's hash."""

import copy
import datetime
import hashlib
import json
import os
import time
from pathlib import Path

import polars as pl
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from generators import PENSION, basis_for, frame, write_basis
from pyarrow import fs

from twolives import PortfolioError, bridge, check, experience, load_basis, merge_summaries, value
from twolives.io.sources import watching
from twolives.valuation.running import book as books

BASIS = basis_for(valuation_date=datetime.date(2026, 12, 31))
HEADER = "policy_id,product,status,amount,birth_date_x,sex_x,birth_date_y,sex_y,issue_date\n"
OLD = (HEADER + "1,annuity,last_survivor,1000,1960-01-01,M,1962-01-01,F,2020-01-01\n").encode()
NEW = OLD.replace(b"1000", b"9000")
pytestmark = pytest.mark.usefixtures("here")


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@pytest.fixture
def book(here):
    Path("book").mkdir()
    Path("book/a.csv").write_bytes(OLD)
    Path("book/b.csv").write_bytes(OLD.replace(b"\n1,", b"\n2,"))
    time.sleep(0.03)  # so that the files' times tell of any change
    return Path("book/a.csv")


@pytest.fixture
def during_run(monkeypatch):
    """Has something happen once, just after a portfolio has been surveyed."""
    survey, events = books.survey, []

    def surveying(*arguments):
        surveyed = survey(*arguments)
        if events:
            events.pop()()
        return surveyed

    monkeypatch.setattr(books, "survey", surveying)
    return events.append


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def replace():
    Path("next").write_bytes(NEW)
    os.replace("next", "book/a.csv")


def rewrite_keeping_size_and_time():
    before = os.stat("book/a.csv")
    with open("book/a.csv", "r+b") as file:
        file.write(NEW)
    os.utime("book/a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))


CHANGES = {
    "replaced": (replace, "a.csv: it changed"),
    "rewritten": (rewrite_keeping_size_and_time, "a.csv: it changed"),
    "spoilt": (lambda: Path("book/a.csv").write_bytes(OLD.replace(b"1000", b"oops")), "a.csv: it changed"),
    "cut short": (lambda: Path("book/a.csv").write_bytes(OLD[:-20]), "a.csv: it changed"),
    "removed": (lambda: os.remove("book/a.csv"), "a.csv: it was removed"),
    "added": (lambda: Path("book/c.csv").write_bytes(NEW), "c.csv was added"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("path", ["book", "book/*.csv"])
def test_a_valuation_whose_input_changes_writes_nothing(cli, book, during_run, change, path):
    write_basis()
    event, words = CHANGES[change]
    during_run(event)
    done = cli(f"value {path} --basis basis.toml --out out/ --summary s.json --rejects bad.csv", status=3)
    assert words in done.err and "during the run" in done.err
    assert sorted(os.listdir()) == ["basis.toml", "book"]


@pytest.mark.parametrize(
    "command",
    [
        lambda: check("book", BASIS),
        lambda: bridge("book", "book/b.csv", BASIS, old_valuation_date="2026-09-30", out="out.csv"),
        lambda: experience("book", BASIS, start="2025-01-01", end="2026-01-01", out="out.csv"),
    ],
    ids=["check", "bridge", "experience"],
)
def test_every_command_notices(book, during_run, command):
    during_run(replace)
    with pytest.raises(PortfolioError, match=r"a\.csv: it changed during the run"):
        command()
    assert os.listdir() == ["book"]


def test_other_files_and_the_runs_own_outputs_are_no_change(book, during_run):
    during_run(lambda: Path("book/notes.txt").write_text("Sent on Monday."))
    assert value("book", BASIS, out="book/results.csv").summary["policies"] == 2


def test_a_clusters_workers_hash_the_files_and_a_change_is_noticed(book, during_run, client, monkeypatch):
    local = value("book", BASIS).summary
    with monkeypatch.context() as patch:
        patch.setattr(watching, "_sha256", None)  # on the client only
        assert value("book", BASIS, client=client).summary == local
    during_run(rewrite_keeping_size_and_time)
    with pytest.raises(PortfolioError, match="it changed during the run"):
        value("book", BASIS, client=client, out="out/")
    assert os.listdir() == ["book"]


def test_a_file_whose_time_tells_nothing_is_judged_by_its_bytes(book, here, during_run):
    filesystem = fs.SubTreeFileSystem(str(here), fs.LocalFileSystem())
    assert value("book", BASIS, filesystem=filesystem).summary == value("book", BASIS).summary
    during_run(rewrite_keeping_size_and_time)
    with pytest.raises(PortfolioError, match="it changed during the run"):
        value("book", BASIS, filesystem=filesystem)


class Tagged(MemoryFileSystem):
    """Gives each file a tag, as an object store does."""

    def info(self, path, **options):
        found = super().info(path, **options)
        return found | {"ETag": str(hash(self.cat_file(path)))} if found["type"] == "file" else found


@pytest.mark.parametrize("kind", [MemoryFileSystem, Tagged])
def test_files_in_memory_are_hashed_and_watched(here, during_run, kind):
    filesystem, path = kind(), f"/{here.name}/a.csv"
    filesystem.pipe(path, OLD)
    inputs = value(path, BASIS, filesystem=filesystem).summary["provenance"]["inputs"]
    assert inputs == [{"name": path, "rows": 1, "sha256": hashlib.sha256(OLD).hexdigest()}]
    during_run(lambda: filesystem.pipe(path, NEW))
    with pytest.raises(PortfolioError, match="it changed during the run"):
        value(path, BASIS, filesystem=filesystem)
    filesystem.rm(f"/{here.name}", recursive=True)


@pytest.mark.parametrize("name", ["book.parquet", "book.arrow", "book.xlsx"])
def test_an_inputs_hash_is_that_of_its_file(name):
    rows = frame(PENSION)
    {"book.parquet": rows.write_parquet, "book.arrow": rows.write_ipc, "book.xlsx": rows.write_excel}[name](name)
    summary = value(name, BASIS, report="r.html", out="out.xlsx").summary
    assert summary["provenance"]["inputs"] == [{"name": name, "rows": 1, "sha256": sha256(name)}]
    assert summary["results"] == {"file": "out.xlsx", "sha256": sha256("out.xlsx")}
    assert f"SHA-256 {sha256(name)}" in Path("r.html").read_text(encoding="utf-8")


def test_a_delta_table_gives_its_version_and_may_take_commits_meanwhile(during_run):
    deltalake = pytest.importorskip("deltalake")
    rows = frame(PENSION).to_arrow()
    deltalake.write_deltalake("lake", rows)
    during_run(lambda: deltalake.write_deltalake("lake", rows, mode="append"))
    (source,) = value("lake", BASIS).summary["provenance"]["inputs"]
    assert source["snapshot"] == f"version 0 of the Delta table {deltalake.DeltaTable('lake').metadata().id}"
    assert source["sha256"] == sha256(source["name"])


def test_hashes_that_are_of_no_file_say_so():
    Path("curve.csv").write_text("maturity,rate\n1,0.02\n30,0.03\n")
    write_basis('[scenarios.market]\ninterest.curve = "curve.csv"\n')
    summary = value(frame(PENSION), load_basis("basis.toml"), out="out/", report="r.html").summary
    results, page = summary["results"], Path("r.html").read_text(encoding="utf-8")
    joined = "".join(map(sha256, sorted(Path("out").glob("*.parquet"))))
    assert results["sha256"] == hashlib.sha256(joined.encode()).hexdigest() and "parts" in results["sha256_of"]
    assert f"combined hash {results['sha256']}" in page and f"SHA-256 {results['sha256']}" not in page
    assert "sha256sum" in summary["provenance"]["basis_hashes"] and page.count("sha256sum") == 2
    assert "basis_hashes" not in value(frame(PENSION), BASIS).summary["provenance"]


def test_summaries_merge_with_or_without_hashes_and_counts(book):
    new = value("book/a.csv", BASIS).summary
    old = copy.deepcopy(new)
    del old["provenance"]["inputs"][0]["sha256"]
    old["counts"].pop("left", None)
    new["counts"]["left"] = 2
    merged = json.loads(json.dumps(merge_summaries([old, new])))
    assert [each.get("sha256") for each in merged["provenance"]["inputs"]] == [None, sha256(book)]
    assert merged["counts"]["left"] == 2


def test_a_book_that_everyone_has_left_has_no_value(book):
    rows = pl.read_csv(book).with_columns(exit_date=pl.lit("2025-06-30"))
    basis = write_basis('[input]\nleft = "exit_date"\n')
    with pytest.raises(PortfolioError, match="every row has left the book"):
        value(rows, basis, summary="s.json")
    assert check(rows, basis).is_empty() and not Path("s.json").exists()
