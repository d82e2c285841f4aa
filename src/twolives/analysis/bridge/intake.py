"""Checks each of a bridge's portfolios as `twolives check` would, and puts its rows aside to be matched.

A *side* is "old" or "new".
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import polars as pl

from twolives.analysis.bridge.extraction import PREDECESSOR
from twolives.arrays import Integers
from twolives.errors import BasisError, PortfolioError, UsageError
from twolives.named_warnings import reworded
from twolives.valuation.running.book import Book
from twolives.valuation.running.passes import make_passes
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.workers.matching import Matching
from twolives.valuation.workers.threads import Runner


@contextmanager
def naming_side(side: str) -> Iterator[None]:
    """Make any of our errors that is raised inside say which portfolio it is about."""
    try:
        yield
    except (BasisError, PortfolioError, UsageError) as error:
        error.args = (f"the {side} portfolio: {error}",)
        raise


class Intake:
    """Reads one portfolio, and is the `Receiver` of its rows, which it hands to the `matching`.

    It holds the bad rows' details only if asked to `keep` them. `advance` is told of the rows as they are read.
    """

    def __init__(self, side: str, book: Book, matching: Matching, keep: bool, advance: Callable[[int], None]) -> None:
        self.side = side
        self.book = book
        self.tally = Rejects(book.files)
        """The count of the bad rows, and the first of them."""
        self.kept = [self.tally.first]
        """The records of the bad rows, after an empty frame that gives their columns."""
        self.warnings: list[str] = []
        """The portfolio's warnings that its basis doesn't accept."""
        self._predecessors = [pl.Series(dtype=pl.String)]
        self._matching = matching
        self._keep = keep
        self._advance = advance
        self._bad_rows = [np.zeros(0, np.int64)]

    def read(self, runner: Runner) -> None:
        """Check the whole portfolio, and put its rows aside. Bad rows are noted, and don't stop the reading."""
        with naming_side(self.side):
            outcome = make_passes(self.book, runner, self, skip=True)
        self.tally = outcome.rejects
        self.warnings = [warning for warning in outcome.warnings if warning not in outcome.summary["accepted"]]

    def add_late_rejects(self, rejects: pl.DataFrame) -> None:
        """Count and note the rows that passed the checks, but proved bad when they were valued."""
        if len(rejects):
            self.rejects(self.tally.add(rejects))

    @property
    def bad_rows(self) -> Integers:
        """The numbers of the bad rows, in rising order."""
        return np.sort(np.concatenate(self._bad_rows))

    @property
    def predecessors(self) -> pl.Series:
        """The distinct ids that the rows name in `predecessor_id`, as text."""
        return pl.concat(self._predecessors).unique()

    def start(self, rows: int) -> None:
        """Do nothing: a book that is only checked is read once, so nothing has to start afresh."""

    def results(self, results: pl.DataFrame) -> None:
        """Put aside the rows of one batch."""
        self._matching.add(self.side, results)
        if PREDECESSOR in results.columns:
            self._predecessors.append(results[PREDECESSOR].drop_nulls())

    def rejects(self, rejects: pl.DataFrame) -> None:
        """Note some bad rows."""
        self._bad_rows.append(rejects["row"].to_numpy())
        if self._keep:
            self.kept.append(rejects)

    def advance(self, rows: int) -> None:
        """Report that so many more rows have been read."""
        self._advance(rows)


def rejects_of_both(intakes: Mapping[str, Intake]) -> pl.DataFrame:
    """Return the kept records of both sides' bad rows, after a column that says in which `portfolio` each is."""
    frames = [
        pl.concat(intake.kept).sort("row").select(pl.lit(side).alias("portfolio"), pl.all())
        for side, intake in intakes.items()
    ]
    return pl.concat(frames, how="diagonal")


def refuse_bad_rows(intakes: Mapping[str, Intake], advice: str) -> None:
    """Raise a `PortfolioError`, with this advice in its message, if either side has bad rows."""
    messages = [
        f"the {side} portfolio: {intake.tally.message(advice)}"
        for side, intake in intakes.items()
        if intake.tally.count
    ]
    if messages:
        raise PortfolioError("\n".join(messages), rejects_of_both(intakes))


def warnings_of_both(intakes: Mapping[str, Intake]) -> list[str]:
    """Return both sides' warnings. One that they share is given once, and any other starts with its side."""
    old = intakes["old"].warnings
    new = intakes["new"].warnings
    of_old = [text if text in new else reworded("old: ", text) for text in old]
    only_of_new = [reworded("new: ", text) for text in new if text not in old]
    return of_old + only_of_new
