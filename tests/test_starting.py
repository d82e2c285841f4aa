"""What shortens the start of a process changes nothing else."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from twolives.starting import as_if_missing, with_room_for_frames


def test_a_call_with_room_for_frames_returns_and_raises_as_any_other():
    assert with_room_for_frames(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        with_room_for_frames(lambda: 1 / 0)


def test_a_module_is_missing_only_for_one_thread_and_for_a_while(tmp_path, monkeypatch):
    (tmp_path / "heavy_library.py").write_text("WEIGHT = 9")
    monkeypatch.syspath_prepend(tmp_path)
    with as_if_missing("heavy_library"):
        with pytest.raises(ImportError):
            importlib.import_module("heavy_library")
        with ThreadPoolExecutor(1) as other:
            assert other.submit(importlib.import_module, "heavy_library").result().WEIGHT == 9
    del sys.modules["heavy_library"]
    assert importlib.import_module("heavy_library").WEIGHT == 9
