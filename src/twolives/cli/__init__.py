"""Defines the `twolives` command, and turns any failure into a message and an exit status.

Commands import what they need when they run, so that `--help` is quick. A command's docstring is its help text.
"""

import contextlib
import gc
import os
import signal
import sys
import threading
from typing import Annotated, NoReturn

import typer

from twolives.cli import analysis, basis, bridge, experience, fitting, init, quoting, valuing
from twolives.cli.terminal import complain, show_notices
from twolives.errors import BasisError, PortfolioError, UsageError, first_line
from twolives.version import __version__

_LOADING_SECONDS = 2.0
"""How long the garbage collector stays off at the start, while the libraries load."""

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    init.init,
    valuing.value,
    valuing.check,
    basis.basis,
    analysis.explain,
    analysis.diff,
    bridge.bridge,
    experience.experience,
    quoting.quote,
    analysis.tariff,
    valuing.sample,
    valuing.warmup,
):
    app.command()(_command)
app.add_typer(fitting.app, name="fit")


def _version(asked: bool) -> None:
    """Print the version and exit, if `--version` is given."""
    if asked:
        print(f"twolives {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Value life insurance and annuities on two dependent lives."""


class _Signalled(BaseException):
    """Is raised on a signal to stop, with its number. It unwinds the run, so that unfinished files are removed."""


def _unwind(number: int, _: object) -> NoReturn:
    """Handle a signal to stop by raising `_Signalled`."""
    raise _Signalled(number)


def exit_status() -> int:
    """Run the command line, report any failure in a line or a few, and return the exit status.

    That is 0 for success, 2 for wrong usage or a bad basis, 3 for a bad portfolio, 128 plus its number for a signal,
    and 1 for any other failure.
    """
    try:
        app(prog_name="twolives")
    except SystemExit as done:
        if isinstance(done.code, int):
            return done.code
        return 0 if done.code is None else 1
    except _Signalled as stopped:
        complain("stopped before the end")
        return 128 + int(stopped.args[0])
    except (UsageError, BasisError) as error:
        complain(str(error))
        return 2
    except PortfolioError as error:
        complain(str(error))
        return 3
    except Exception as error:
        if os.environ.get("TWOLIVES_DEBUG"):
            raise
        if isinstance(error, OSError | MemoryError):  # the machine's trouble, and no bug
            complain(first_line(error))
        else:
            complain(f"{type(error).__name__}: {first_line(error)} (TWOLIVES_DEBUG=1 shows where)")
        return 1
    return 0


def _put_off_collecting() -> None:
    """Keep Python's garbage collector off while the libraries load, which makes many objects and little garbage."""

    def resume() -> None:
        gc.freeze()
        gc.enable()

    gc.disable()
    gc.set_threshold(50_000)
    timer = threading.Timer(_LOADING_SECONDS, resume)
    timer.daemon = True
    timer.start()


def main() -> NoReturn:
    """Run the command, and exit with its status."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _unwind)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _put_off_collecting()
    show_notices()
    status = exit_status()
    gc.freeze()  # the last collection would only delay the exit
    if status > 128:  # stopped by a signal: a thread may still be compiling, and can't be waited for
        with contextlib.suppress(OSError):
            sys.stderr.flush()
        os._exit(status)
    sys.exit(status)
