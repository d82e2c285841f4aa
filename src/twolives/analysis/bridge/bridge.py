"""One bridge from its arguments to its outputs. The library and the command both come through here."""

import contextlib
import datetime
import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl

from twolives.analysis.bridge.intake import Intake, about, aligned
from twolives.analysis.bridge.ledger import Crossing, largest
from twolives.analysis.bridge.remainders import CAUSES
from twolives.analysis.bridge.result import Bridge
from twolives.analysis.bridge.stages import Stages, stages
from twolives.analysis.bridge.steps import Route, cross
from twolives.basis.basis import Basis
from twolives.basis.changes import Change, changed_assumptions
from twolives.basis.describe import describe, describe_sources
from twolives.errors import BasisError, PortfolioError, UsageError
from twolives.io.pages.sections import money
from twolives.named_warnings import NamedWarning, reworded
from twolives.valuation.delivery import Progress
from twolives.valuation.job import ONE_TABLE, Job, Run, start_run
from twolives.valuation.request import PathLike, Request
from twolives.valuation.running.book import Book
from twolives.valuation.running.passes import provenance
from twolives.valuation.workers.matching import SIDES, Matching
from twolives.valuation.workers.sums import RunningSums

logger = logging.getLogger("twolives")
_DATE_FLAGS = {"old": "--old-valuation-date", "new": "--valuation-date"}
_WORK_OF_STEPS = 3
"""For the progress bar: about how much longer a row's steps take than its reading."""


def _dated_bases(jobs: Mapping[str, Job]) -> dict[str, Basis]:
    bases, dates = {}, []
    for side, job in jobs.items():
        bases[side] = basis = job.dated_basis()
        if basis.valuation_date is None:
            raise BasisError(
                f"a bridge needs both valuation dates, and the {side} basis has none: "
                f"set valuation_date in it, or give {_DATE_FLAGS[side]}"
            )
        dates.append(basis.valuation_date)
    if dates[1] < dates[0]:
        raise UsageError(f"the new valuation date, {dates[1]}, is before the old one, {dates[0]}: are they swapped?")
    return bases


def _rejects(intakes: Mapping[str, Intake]) -> pl.DataFrame:
    frames = [
        pl.concat(own.kept).sort("row").select(pl.lit(side).alias("portfolio"), pl.all())
        for side, own in intakes.items()
    ]
    return pl.concat(frames, how="diagonal")


def _refuse_bad_rows(intakes: Mapping[str, Intake], advice: str) -> None:
    if found := [
        f"the {side} portfolio: {own.tally.message(advice)}" for side, own in intakes.items() if own.tally.count
    ]:
        raise PortfolioError("\n".join(found), _rejects(intakes))


def _changes(old: Basis, new: Basis) -> list[Change]:
    return changed_assumptions(describe(old), describe(new), (describe_sources(old), describe_sources(new)))


class _Account:
    """Gathers the buckets, in their order, so that a run repeats to the bit."""

    def __init__(self, intakes: Mapping[str, Intake], steps: Sequence[str]) -> None:
        self.intakes, self.steps, self.left_out = intakes, steps, 0
        self._totals: list[Any] = []
        self._groups = RunningSums()
        self._movers: dict[str, pl.DataFrame] = {}
        self._made_bad: dict[str, tuple[int, str]] = {}
        self._remainders: defaultdict[str, float] = defaultdict(float)

    def add(self, crossing: Crossing) -> None:
        if crossing.error:
            raise PortfolioError(crossing.error)
        for side, rejects in crossing.rejects.items():
            if len(rejects):
                self.intakes[side].rejects(self.intakes[side].tally.add(rejects))
        self.left_out += crossing.left_out
        self._totals.append(crossing.total)
        for cause, amount in crossing.remainders.items():
            self._remainders[cause] += amount
        if crossing.groups:
            self._groups.add(crossing.groups)
        for step, movers in crossing.movers.items():
            self._movers[step] = largest(pl.concat([self._movers.get(step, movers.clear()), movers]))
        for step, (count, example) in crossing.made_bad.items():
            earlier, first = self._made_bad.get(step, (0, example))
            self._made_bad[step] = earlier + count, first

    def total(self) -> pl.DataFrame:
        policies, reserves = np.stack(self._totals, axis=-1)
        return pl.DataFrame(
            {"step": self.steps, "policies": policies.sum(axis=1).astype(np.int64), "reserve": map(math.fsum, reserves)}
        )

    def by_group(self, by: Sequence[str]) -> pl.DataFrame:
        sums = self._groups.merged()
        used = np.flatnonzero(sums.values.any(axis=1))
        policies, reserves = sums.values[used].reshape(len(used), 2, -1).swapaxes(0, 1)
        keys = sums.keys[np.repeat(used, len(self.steps))]
        columns = dict(zip(by, keys, strict=True))
        steps = pl.Series(self.steps).gather(np.tile(np.arange(len(self.steps)), len(used)))
        figures = {"step": steps, "policies": policies.ravel().astype(np.int64), "reserve": reserves.ravel()}
        return pl.DataFrame(columns | figures)

    def of_portfolios(self) -> list[str]:
        """The warnings that their bases don't accept."""
        old, new = (self.intakes[side].warnings for side in SIDES)
        both = [text if text in new else reworded("old: ", text) for text in old]
        return both + [reworded("new: ", text) for text in new if text not in old]

    def left_out_remark(self) -> list[str]:
        counts = " and ".join(f"{own.tally.count:,} {side}" for side, own in self.intakes.items() if own.tally.count)
        text = (
            f"{self.left_out:,} policies are left out on both sides, for {counts} bad row(s): twolives check lists them"
        )
        return [text] * bool(self.left_out)

    def warnings(self, total: pl.DataFrame) -> Iterator[NamedWarning]:
        policies = dict(zip(self.steps, total["policies"], strict=True))
        if policies["opening"] + policies["ended"] == 0:
            text = "no policy_id is in both portfolios, so none continues: are they written alike, as 007 or 7?"
            yield NamedWarning("none-continue", text)
        for step in (each for each in self.steps if each in self._made_bad):
            count, example = self._made_bad[step]
            yield NamedWarning(
                "made-bad",
                f"the step {step} makes {count:,} row(s) bad, which count as 0 until they are good again, "
                f"such as policy {example}",
            )
        for cause, amount in self._remainders.items():
            if abs(amount) > 1e-6 * sum(map(abs, total["reserve"])):
                text = f"of the result from deaths and lapses, {money(amount, '+')} {CAUSES[cause]}: take it off"
                yield NamedWarning("not-deaths", text)

    def movers(self) -> pl.DataFrame:
        steps = [step for step in self.steps if step in self._movers]
        return pl.concat(self._movers[step].select(pl.lit(step).alias("step"), pl.all()) for step in steps)


def _cross_all(run: Run, books: Mapping[str, Book], route: Stages, progress: Progress | None) -> _Account:
    job, runner = run.job, run.runner
    skip = job.request.on_error == "skip"
    rows, done = [book.rows for book in books.values()], 0

    def advance(more: int) -> None:
        nonlocal done
        done += more
        if progress:
            progress(done, (1 + _WORK_OF_STEPS) * sum(rows))

    def take(crossing: Crossing) -> None:
        account.add(crossing)
        advance(_WORK_OF_STEPS * crossing.rows)

    advice = ": mend them, or leave those policies out with --on-error skip"
    with contextlib.closing(Matching(max(rows))) as matching:
        books = aligned(books, route.old_codes, skip)
        intakes = {side: Intake(side, book, matching, job.in_memory, advance) for side, book in books.items()}
        account = _Account(intakes, route.steps)
        for intake in intakes.values():
            intake.read(runner)
        if not skip:
            _refuse_bad_rows(intakes, advice)
        files = {side: book.files for side, book in books.items()}
        bad = {side: own.bad_rows for side, own in intakes.items()}
        runner.over_items(cross, Route(route, len(job.request.by), files, bad), matching.drain(), take)
    if not skip or not account.total()["policies"].abs().sum():
        _refuse_bad_rows(intakes, "" if skip else advice)
    return account


def execute(old: Job, new: Job, expected: bool, progress: Progress | None = None) -> Bridge:
    """Make the bridge between two jobs, and write its files. Of `old`, only the source, the basis and the
    date count.
    """
    jobs, request = {"old": old, "new": new}, new.request
    bases = _dated_bases(jobs)
    if "step" in request.by:
        raise UsageError("can't group by 'step': the bridge's table has that name too")
    with start_run(new, one_table=True) as run:
        books = {}
        for side, job in jobs.items():
            with about(side):
                books[side] = run.open_book(job.source, bases[side])
        run.protect_inputs()
        account = _cross_all(run, books, stages(bases["old"], bases["new"], expected), progress)
        total = account.total()
        of_bridge = [each for each in account.warnings(total) if each.name not in (new.basis.input.accept or ())]
        of_portfolios, rejects = account.of_portfolios(), _rejects(account.intakes)
        run.refuse_if_strict([*of_portfolios, *of_bridge], None, lambda: rejects)
        found = Bridge(
            steps=account.by_group(request.by) if request.by else total,
            total=total,
            movers=account.movers(),
            assumptions=pl.DataFrame(_changes(*bases.values()), dict.fromkeys(Change._fields, pl.String), orient="row"),
            rejected=account.left_out,
            rejects=rejects,
            warnings=list(map(str, [*of_portfolios, *account.left_out_remark(), *of_bridge])),
            provenance={side: provenance(book) for side, book in books.items()},
        )
        for warning in found.warnings:
            logger.warning("%s", warning)

        def report() -> str:
            from twolives.analysis.bridge.waterfall import render

            return render(found, new.basis.report)

        summary = {"provenance": found.provenance | {"rejected": found.rejected}}
        run.delivery.publish(summary, {ONE_TABLE: found.steps}, account.intakes["new"].tally, report)
    return found


def bridge(
    old: Any,
    new: Any,
    basis: Basis,
    *,
    old_basis: Basis | None = None,
    by: str | Sequence[str] | None = None,
    old_valuation_date: datetime.date | str | None = None,
    valuation_date: datetime.date | str | None = None,
    on_error: Literal["fail", "skip"] = "fail",
    out: PathLike | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    client: Any = None,
    filesystem: Any = None,
    expected: bool = False,
    strict: bool = False,
    pedantic: bool = False,
) -> Bridge:
    """Explain the move in the reserve between two portfolios, which are matched by `policy_id`.

    `old` and `new` are sources as for `value`, and the keywords are those of `twolives bridge`. `old_basis` defaults to
    `basis`. Both valuation dates are needed, from the bases or from the keywords. With `expected`, five steps
    stand in place of `time`, and move the old book on as the old basis expected.

    Raises `BasisError` or `PortfolioError`; a wrong argument is a `ValueError`.
    """
    request = Request.from_arguments(locals(), ["old", "new", "basis", "old_basis", "old_valuation_date", "expected"])
    earlier = Job(old, basis if old_basis is None else old_basis, Request(valuation_date=old_valuation_date))
    return execute(earlier, Job(new, basis, request), expected)
