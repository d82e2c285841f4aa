"""Makes a bridge's passes: it checks each of the two portfolios, and then values their rows bucket by bucket."""

import contextlib
from collections.abc import Mapping

from twolives.analysis.bridge.buckets import BridgePlan, bridge_bucket
from twolives.analysis.bridge.extraction import aligned_books
from twolives.analysis.bridge.intake import Intake, refuse_bad_rows
from twolives.analysis.bridge.ledger import BucketResult
from twolives.analysis.bridge.stages import Stages
from twolives.analysis.bridge.successions import find_predecessors
from twolives.analysis.bridge.totals import BridgeTotals
from twolives.errors import PortfolioError
from twolives.valuation.delivery import Progress
from twolives.valuation.job import Run
from twolives.valuation.running.book import Book
from twolives.valuation.workers.matching import Matching

_WORK_OF_STEPS = 3
"""About how much longer a row's steps take than its reading, for the progress bar."""
_ADVICE = ": mend them, or leave those policies out with --on-error skip"


def bridge_books(
    run: Run, books: Mapping[str, Book], stages: Stages, progress: Progress | None
) -> tuple[BridgeTotals, dict[str, Intake]]:
    """Take the "old" and the "new" book through every step. Return the totals, and what was found in checking each.

    Bad rows raise a `PortfolioError`. Under `--on-error skip` they do so only if they leave no policy at all.
    """
    request = run.job.request
    skip = request.on_error == "skip"
    row_counts = [book.rows for book in books.values()]
    totals = BridgeTotals(stages.steps)
    work_done = 0

    def advance(work: int) -> None:
        nonlocal work_done
        work_done += work
        if progress:
            progress(work_done, (1 + _WORK_OF_STEPS) * sum(row_counts))

    def take(bucket: BucketResult) -> None:
        if bucket.error:
            raise PortfolioError(bucket.error)
        for side, rejects in bucket.rejects.items():
            intakes[side].add_late_rejects(rejects)
        totals.add(bucket)
        advance(_WORK_OF_STEPS * bucket.rows)

    with contextlib.closing(Matching(max(row_counts))) as matching:
        books = aligned_books(books, stages, skip)
        intakes = {
            side: Intake(side, book, matching, keep=run.job.in_memory, advance=advance) for side, book in books.items()
        }
        for intake in intakes.values():
            intake.read(run.runner)
        if not skip:
            refuse_bad_rows(intakes, _ADVICE)
        named = intakes["new"].predecessors
        plan = BridgePlan(
            stages=stages,
            group_column_count=len(request.by),
            files={side: book.files for side, book in books.items()},
            bad_rows={side: intake.bad_rows for side, intake in intakes.items()},
            predecessors=find_predecessors(matching.read(), named) if len(named) else {},
        )
        run.runner.over_items(bridge_bucket, plan, matching.drain(), take)

    if not skip:
        refuse_bad_rows(intakes, _ADVICE)  # some rows prove bad only when they are valued
    elif totals.total()["policies"].abs().sum() == 0:
        refuse_bad_rows(intakes, advice="")
    return totals, intakes
