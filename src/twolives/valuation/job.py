"""The life cycle that a valuation, a bridge and an experience study have in common.

    with start_run(job) as run:     claims every output file, so that a wrong path fails before the work starts
        run.open_book(...)          opens and surveys a portfolio, and watches its files from then on
        run.protect_inputs()        refuses an output that would overwrite an input
        ...                         the command's own passes, on `run.runner`
        run.refuse_if_strict(...)   turns warnings into an error, if the request says so
        run.delivery.publish(...)   puts all files in place together, unless an input has changed

A run that ends in any other way leaves no file behind.
"""

import contextlib
import dataclasses
import datetime
import functools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from twolives.arrays import Flags
from twolives.basis.basis import Basis
from twolives.basis.loading.basis_file import parse_date
from twolives.cores import available_threads
from twolives.errors import PortfolioError, UsageError
from twolives.io.files.staging import refuse_overwriting
from twolives.io.sources.partitions import FileLocation
from twolives.io.sources.watching import Watch, try_sha256
from twolives.named_warnings import failing, with_name
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.delivery import Delivery, Progress
from twolives.valuation.pricing.prepared import Prepared
from twolives.valuation.request import PathLike, Request
from twolives.valuation.running.book import Book, open_book
from twolives.valuation.workers.threads import Runner, Threads

logger = logging.getLogger("twolives")
ONE_TABLE = "table"
"""The name under which a run that has no results for each policy publishes the table that goes to `out`."""


@dataclass(frozen=True)
class Job:
    """A portfolio, its basis, and what the caller asks for."""

    source: Any
    """Paths, a frame or a stream, as `twolives.value` takes them."""
    basis: Basis
    request: Request = field(default_factory=Request)
    valuing: bool = True
    """False for a job that only checks the rows."""
    couples: bool = True
    """False to let each row stand alone. The total's risk then means nothing."""
    in_memory: bool = True
    """Whether rows that go to no file are kept for the caller."""

    def dated_basis(self) -> Basis:
        """Return the basis at the valuation date that the request asks for."""
        return dated(check_basis(self.basis), self.request.valuation_date)


def check_basis(basis: object) -> Basis:
    """Return a caller's basis, or refuse an object that is none."""
    if not isinstance(basis, Basis):
        raise UsageError(f"the basis must be a Basis, as load_basis returns, not a {type(basis).__name__}")
    return basis


def dated(basis: Basis, valuation_date: datetime.date | str | None) -> Basis:
    """Return a basis with another valuation date, or as it is if none is given."""
    if valuation_date is None:
        return basis
    return dataclasses.replace(basis, valuation_date=parse_date(valuation_date))


def _hash_file(_: None, file: FileLocation, stop: Flags) -> str | None:
    """Return a file's SHA-256, or None if it can't be read. This runs on one of a run's threads or workers."""
    return try_sha256(file, lambda: bool(stop[0]))


def _hash_files(runner: Runner, files: Sequence[FileLocation]) -> list[str | None]:
    """Have a run's threads or workers hash some files."""
    hashes: list[str | None] = []
    runner.over_items(_hash_file, None, files, hashes.append)
    return hashes


class Run:
    """One command at work: who does its passes, which books it has opened, and where its outputs go."""

    def __init__(self, job: Job, files: Request, cleanup: contextlib.ExitStack, progress: Progress | None) -> None:
        """Claim the outputs that `files` names. `cleanup` gets all that must be undone when the run ends."""
        self.job = job
        self.runner = _runner_for(job.request)
        self.delivery = Delivery(files, cleanup, progress, job.in_memory, self.confirm_inputs)
        self._cleanup = cleanup
        self._books: list[Book] = []
        self._watches: list[Watch] = []
        """The watches on those inputs that have yet to be confirmed."""

    def open_book(
        self, source: Any, basis: Basis, layout: PortfolioLayout | None = None, of_basis: Prepared | None = None
    ) -> Book:
        """Open and survey a portfolio. A `layout` replaces a valuation's, and `of_basis` saves preparing the basis."""
        request = self.job.request
        watch = Watch(functools.partial(_hash_files, self.runner))
        self._cleanup.callback(watch.close)
        self._watches.append(watch)
        book = open_book(
            source,
            basis,
            self.runner,
            request.by,
            request.filesystem,
            self.job.couples,
            request.keep,
            layout,
            watch,
            of_basis,
        )
        if self.job.valuing and request.client is None:
            watch.hash_in_background()
        self._books.append(book)
        logger.debug("reading %d rows from %d input(s)", book.rows, len(book.files))
        return book

    def confirm_inputs(self, failed: bool = False) -> None:
        """Raise `PortfolioError` if an input has changed since it was opened.

        A run that has `failed` anyway reads no file to find out. Each input is confirmed only once, since the run's own
        outputs may then be put in its folder.
        """
        watches, self._watches = self._watches, []
        for watch in watches:
            if failed:
                watch.confirm_stamps()
            else:
                watch.confirm()

    def protect_inputs(self, further: Iterable[PathLike] = ()) -> None:
        """Refuse to write over a file of the opened books, of their bases, or among the `further` inputs."""
        inputs = list(further)
        for book in self._books:
            inputs += book.plan.basis.paths
            if self.job.request.filesystem is None:
                inputs += [name for name, _ in book.files]
        refuse_overwriting(self.delivery.paths, inputs)

    def refuse_if_strict(
        self, warnings: Iterable[str], accept: Iterable[str] | None, rejects: Callable[[], pl.DataFrame]
    ) -> None:
        """Under `strict` or `pedantic`, fail on the warnings that count and aren't accepted by name."""
        request = self.job.request
        if not (request.strict or request.pedantic):
            return
        counted = failing(warnings, accept, request.pedantic)
        if counted:
            flag = "--pedantic" if request.pedantic else "--strict"
            lines = "".join(f"\n  {with_name(each)}" for each in counted)
            raise PortfolioError(
                f"{flag} allows no warning about the data or the basis, "
                f"and found {len(counted)}:{lines}\nIf one is known and meant, list its name in accept under [input].",
                rejects(),
            )


def _runner_for(request: Request) -> Runner:
    """Return the threads or the cluster that a request asks for."""
    if request.client is None:
        return Threads(request.threads or available_threads())
    from twolives.valuation.workers.cluster import Cluster

    return Cluster(request.client)


@contextlib.contextmanager
def start_run(job: Job, progress: Progress | None = None, one_table: bool = False) -> Iterator[Run]:
    """Start a run, and clear away its unpublished files at the end.

    With `one_table`, the request's `out` is for the table `ONE_TABLE`, and not for the policies' results.
    """
    request = job.request
    with contextlib.ExitStack() as cleanup:
        files = dataclasses.replace(request, out=None) if one_table else request
        run = Run(job, files, cleanup, progress)
        if one_table and request.out is not None:
            run.delivery.claim({ONE_TABLE: request.out})
        try:
            yield run
        except Exception:  # a file that changes can fail a run in any way, and the change is then the cause to name
            run.confirm_inputs(failed=True)
            raise
        run.confirm_inputs()
