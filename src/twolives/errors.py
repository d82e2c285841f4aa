"""Defines the errors that users can act on, and helps to word them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl


class BasisError(ValueError):
    """The basis, or a table or curve that it names, can't be used."""


class PortfolioError(ValueError):
    """The input data can't be used. Where rows are at fault, `rejects` has them."""

    def __init__(self, message: str, rejects: pl.DataFrame | None = None) -> None:
        super().__init__(message)
        self.rejects = rejects

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.rejects)


class UsageError(ValueError):
    """An argument is wrong, or needs an extra that isn't installed."""


class MissingInput(PortfolioError, UsageError):
    """A path names no file. The command counts that as a wrong call, and the library as bad portfolio data."""


class ReadError(ValueError):
    """A file can't be read. The caller adds the file's name, and says whether it belongs to the basis or the data."""


class NoRoom(OSError):
    """The temporary folder is full. That is no fault of the input that was being read."""


def check_on_error(on_error: str) -> None:
    """Refuse a value of `on_error` that is neither fail nor skip."""
    if on_error not in ("fail", "skip"):
        raise UsageError(f"on_error is {on_error!r}: it must be fail or skip")


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the closest known one, or nothing if none is close."""
    close = difflib.get_close_matches(str(name), list(known), 1)
    return f": did you mean {close[0]!r}?" if close else ""


def first_line(error: BaseException) -> str:
    """Return another library's message, cut short enough to quote."""
    return (getattr(error, "strerror", None) or str(error).strip() or type(error).__name__).splitlines()[0][:200]
