"""Patterns mean the same on every filesystem, and an encoding is judged by all of a file's bytes."""

from pathlib import Path

import pytest
from pyarrow import fs

from twolives.io.reading.text import find_encoding
from twolives.io.sources.folders import list_files


@pytest.mark.parametrize(
    ("pattern", "stems"),
    [("[!a]", "!^]b"), ("[^a]", "^a"), ("[a-b]", "ab"), ("[]a]", "]a"), ("[!]a]", "!^b"), ("[b-a]", ""), ("[*", "")],
)
def test_a_set_of_characters_is_read_as_on_a_local_disk(here, pattern, stems):
    Path("book").mkdir()
    for stem in "!^]ab":
        Path(f"book/{stem}.csv").touch()
    for filesystem in (fs.LocalFileSystem(), fs.SubTreeFileSystem(str(here), fs.LocalFileSystem())):
        found = list_files(f"book/{pattern}.csv", filesystem).files
        assert sorted(Path(name).stem for name in found) == sorted(stems)


@pytest.mark.parametrize(
    ("chunks", "encoding"),
    [
        ([b"name\nRen\xe9"], "cp1252"),
        ([b"name\nRen\xc3", b"\xa9"], "utf-8-sig"),
        ([b"pr\xc3\xa9nom\nRen\xc3"], "utf-8-sig"),
    ],
)
def test_the_last_bytes_count_towards_the_encoding(chunks, encoding):
    assert find_encoding(chunks) == encoding
