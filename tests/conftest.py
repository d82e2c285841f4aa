import logging
import sys
from dataclasses import dataclass

import pytest

from twolives import cli as command
from twolives.cli.terminal import show_notices


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder, and checks its exit status."""
    monkeypatch.setattr(logging.getLogger("twolives"), "handlers", [])
    monkeypatch.setenv("POLARS_MAX_THREADS", "2")
    show_notices()

    def run(line, *more, status=0):
        monkeypatch.setattr(sys, "argv", ["twolives", *line.split(), *map(str, more)])
        done = Run(command.exit_status(), *capsys.readouterr())
        assert done.status == status, done.err
        return done

    return run
