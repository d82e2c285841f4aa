"""What the command shows while a kernel compiles."""

import logging
import sys

import numba
import pytest

from twolives.cli import terminal
from twolives.cli.activity import Activity

NOTICE = "compiling the value kernel for this machine; later runs reuse it"


def test_a_log_gets_one_plain_line(cli, capsys):
    logging.getLogger("twolives").info(NOTICE)
    assert capsys.readouterr().err == NOTICE + "\n"


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing compiles")
def test_a_terminal_gets_a_spinner_until_the_compiler_is_done(cli, capsys, monkeypatch):
    monkeypatch.setattr(terminal, "activity", Activity())
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    logging.getLogger("twolives").info(NOTICE, extra={"compiling": True})
    during = capsys.readouterr().err
    numba.njit("int64(int64)")(lambda x: x + 1)
    show_cursor = "\x1b[?25h"
    assert "Compiling for this machine" in during and "0:00:" in during and show_cursor not in during
    assert show_cursor in capsys.readouterr().err
