"""Takes one bridge from its arguments to its outputs. The library and the command both come through here."""

import datetime
import logging
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import polars as pl

from twolives.analysis.bridge.intake import Intake, naming_side, rejects_of_both, warnings_of_both
from twolives.analysis.bridge.passes import bridge_books
from twolives.analysis.bridge.result import Bridge
from twolives.analysis.bridge.stages import stages_between
from twolives.basis.basis import Basis
from twolives.basis.changes import Change, changed_assumptions
from twolives.basis.describe import describe, describe_sources
from twolives.errors import BasisError, UsageError
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.valuation.delivery import Progress
from twolives.valuation.job import ONE_TABLE, Job, start_run
from twolives.valuation.request import PathLike, Request
from twolives.valuation.running.passes import provenance

logger = logging.getLogger("twolives")
_DATE_FLAGS = {"old": "--old-valuation-date", "new": "--valuation-date"}


def _dated_bases(jobs: Mapping[str, Job]) -> dict[str, Basis]:
    """Return the "old" and the "new" basis with their valuation dates, and refuse dates that are missing or swapped."""
    bases = {}
    dates = {}
    for side, job in jobs.items():
        basis = job.dated_basis()
        if basis.valuation_date is None:
            raise BasisError(
                f"a bridge needs both valuation dates, and the {side} basis has none: "
                f"set valuation_date in it, or give {_DATE_FLAGS[side]}"
            )
        bases[side] = basis
        dates[side] = basis.valuation_date
    if dates["new"] < dates["old"]:
        raise UsageError(
            f"the new valuation date, {dates['new']}, is before the old one, {dates['old']}: are they swapped?"
        )
    return bases


def _assumptions_table(old: Basis, new: Basis) -> pl.DataFrame:
    """Return the assumptions in which two bases differ, with the old and the new one in words."""
    changes = changed_assumptions(describe(old), describe(new), (describe_sources(old), describe_sources(new)))
    return pl.DataFrame(changes, dict.fromkeys(Change._fields, pl.String), orient="row")


def _left_out_remark(left_out: int, intakes: Mapping[str, Intake]) -> str:
    """Return the remark that so many policies are left out, with each side's count of bad rows."""
    counts = " and ".join(f"{intake.tally.count:,} {side}" for side, intake in intakes.items() if intake.tally.count)
    policies = "1 policy is" if left_out == 1 else f"{left_out:,} policies are"
    return f"{policies} left out on both sides, for {counts} bad row(s): twolives check lists them"


def execute(old: Job, new: Job, expected: bool, progress: Progress | None = None) -> Bridge:
    """Make the bridge between two jobs, and write its files.

    The options are those of `new`. Of `old`, only the source, the basis and the date count.
    """
    jobs = {"old": old, "new": new}
    by = new.request.by
    bases = _dated_bases(jobs)
    if "step" in by:
        raise UsageError("can't group by 'step': the bridge's table has that name too")
    with start_run(new, one_table=True) as run:
        books = {}
        for side, job in jobs.items():
            with naming_side(side):
                layout = PortfolioLayout(bases[side])
                if expected and side == "new":
                    layout.read_too("predecessor_id")
                books[side] = run.open_book(job.source, bases[side], layout)
        run.protect_inputs()
        totals, intakes = bridge_books(run, books, stages_between(bases["old"], bases["new"], expected), progress)
        total = totals.total()
        rejects = rejects_of_both(intakes)

        accepted = new.basis.input.accept or ()
        portfolio_warnings = warnings_of_both(intakes)
        bridge_warnings = [warning for warning in totals.warnings(total) if warning.name not in accepted]
        run.refuse_if_strict([*portfolio_warnings, *bridge_warnings], None, lambda: rejects)
        remarks = [_left_out_remark(totals.left_out, intakes)] if totals.left_out else []

        result = Bridge(
            steps=totals.by_group(by) if by else total,
            total=total,
            movers=totals.movers(),
            assumptions=_assumptions_table(bases["old"], bases["new"]),
            rejected=totals.left_out,
            rejects=rejects,
            warnings=list(map(str, [*portfolio_warnings, *remarks, *bridge_warnings])),
            provenance={side: provenance(book) for side, book in books.items()},
        )
        for warning in result.warnings:
            logger.warning("%s", warning)

        def report() -> str:
            from twolives.analysis.bridge.waterfall import render

            return render(result, new.basis.report)

        summary = {"provenance": result.provenance | {"rejected": result.rejected}}
        run.delivery.publish(summary, {ONE_TABLE: result.steps}, intakes["new"].tally, report)
    return result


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
    old_job = Job(old, basis if old_basis is None else old_basis, Request(valuation_date=old_valuation_date))
    return execute(old_job, Job(new, basis, request), expected)
