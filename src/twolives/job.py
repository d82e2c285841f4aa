"""One valuation from its arguments to its outputs. The library and the command both come through here."""

import contextlib
import dataclasses
import datetime
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from twolives.basis.basis import Basis
from twolives.basis.dependence import Independent
from twolives.cores import available_threads
from twolives.doubts import Doubt, failing, listed_in, shown
from twolives.errors import PortfolioError, UsageError, check_on_error
from twolives.files.delivery import Delivery, Progress, Targets
from twolives.files.staging import refuse_overwriting
from twolives.loading.basis_file import parse_date
from twolives.pricing.figures import check_kept, scenario_names
from twolives.pricing.pricer import Pricer
from twolives.risk.design import Design
from twolives.running.book import Book, check_basis, open_book
from twolives.running.run import Outcome, provenance, run
from twolives.workers.threads import Runner, Threads

logger = logging.getLogger("twolives")
_PERIODS = {"year": 1, "month": 12}
_OF_WHOLE_BOOKS = ("few-couples", "unused-table", "few-blanks")
_NO_SCENARIOS = "--scenario-columns adds no column, since the basis has no scenarios"
_NO_DATES = (
    "--valuation-date moves no age and no elapsed time, since the portfolio has no dates: "
    "give birth_date_x, birth_date_y and issue_date, or, if the ages are those of that day, set valuation_date "
    "in the basis"
)


@dataclass(frozen=True)
class Job:
    source: Any
    basis: Basis
    targets: Targets = field(default_factory=Targets)
    by: Sequence[str] = ()
    compare: bool = False
    cashflows: bool = False
    cashflow_period: str = "year"
    cashflows_by_group: bool = False
    on_error: str = "fail"
    threads: int | None = None
    client: Any = None
    filesystem: Any = None
    valuing: bool = True
    couples: bool = True
    """Without them each row stands alone, and the total's risk means nothing."""
    strict: bool = False
    keep: Sequence[str] = ()
    valuation_date: datetime.date | str | None = None
    """In place of the basis's."""
    scenario_columns: bool = False
    pedantic: bool = False

    def __post_init__(self) -> None:
        check_on_error(self.on_error)
        if self.cashflow_period not in _PERIODS:
            raise UsageError(f"the cash flow period is {self.cashflow_period!r}: it must be year or month")
        if self.threads is not None and not (isinstance(self.threads, int) and self.threads > 0):
            raise UsageError(f"threads is {self.threads!r}: it must be a whole number above 0")
        if (self.cashflows_by_group or self.cashflow_period != "year") and not self.cashflows:
            raise UsageError("a setting for cash flows is given, but cash flows are not asked for")
        taken = ["year", "month", "benefits", "premiums", *["expenses"] * bool(getattr(self.basis, "expenses", None))]
        if self.cashflows_by_group and (not self.by or set(taken) & set(self.by)):
            raise UsageError(f"cash flows by group need a column to group by, not named {' or '.join(taken)}")


def dated(basis: Basis, valuation_date: datetime.date | str | None) -> Basis:
    return basis if valuation_date is None else dataclasses.replace(basis, valuation_date=parse_date(valuation_date))


def _redated(given: Basis, used: Basis) -> bool:
    """Whether the run has another date than its basis, unless that has none and needs one for its years of birth."""
    entries = [entry for each in (given, *given.scenarios.values()) for entry in each.entries.values()]
    needed = given.valuation_date is None and any(entry.generational for entry in entries)
    return used.valuation_date != given.valuation_date and not needed


def _refuse_doubts(job: Job, outcome: Outcome, delivery: Delivery) -> None:
    if doubts := failing(outcome.doubts, job.basis.input.accept, job.pedantic):
        listed = "".join(f"\n  {shown(each)}" for each in doubts)
        raise PortfolioError(
            f"{'--pedantic' if job.pedantic else '--strict'} allows no warning about the data or the basis, and found "
            f"{len(doubts)}:{listed}\nIf one is known and meant, list its name in accept under [input].",
            all_rejects(delivery, outcome),
        )


def runner_for(job: Job) -> Runner:
    if job.client is None:
        return Threads(job.threads or available_threads())
    from twolives.workers.cluster import Cluster

    return Cluster(job.client)


def _planned(job: Job, runner: Runner) -> Book:
    """The book, with all that the job asks for. A report needs the comparison, the cash flows and the profile."""
    basis = dated(check_basis(job.basis), job.valuation_date)
    book = open_book(job.source, basis, runner, job.by, job.filesystem, job.couples, job.keep)
    reported = job.targets.report is not None
    tariff = Pricer(dataclasses.replace(basis, dependence=Independent()), book.plan.layout.entries)
    plan = dataclasses.replace(
        book.plan,
        tariff=tariff if job.compare or reported else None,
        compare_columns=job.compare,
        periods_a_year=_PERIODS[job.cashflow_period] if job.cashflows or reported else 0,
        cashflows_by_group=job.cashflows_by_group,
        profile=reported,
        valuing=job.valuing,
        scenario_columns=job.scenario_columns,
        design=Design.of(basis.uncertainty, book.rows) if job.valuing and job.couples else None,
    )
    if job.scenario_columns:
        check_kept(job.keep, bool(basis.expenses), scenario_names(basis))
    in_vain = _redated(job.basis, basis) and not book.has_dates
    warnings = [_NO_DATES] * in_vain + [_NO_SCENARIOS] * (job.scenario_columns and not basis.scenarios)
    return dataclasses.replace(
        book, plan=plan, warnings=[*book.warnings, *(Doubt("idle-option", text) for text in warnings)]
    )


def _keep_inputs(job: Job, book: Book) -> None:
    inputs, targets = [name for name, _ in book.files if job.filesystem is None], job.targets
    outputs = (targets.out, targets.summary, targets.rejects, targets.cashflows, targets.report)
    refuse_overwriting(outputs, [*inputs, *job.basis.paths])


def _report(outcome: Outcome, basis: Basis) -> str:
    from twolives.report.valuation import render

    return render(outcome, basis)


def all_rejects(delivery: Delivery, outcome: Outcome) -> pl.DataFrame:
    return pl.concat([outcome.rejects.first.clear(), *delivery.rejected]).sort("row")


def execute(job: Job, progress: Progress | None = None) -> tuple[Outcome, Delivery]:
    runner, skip = runner_for(job), job.on_error == "skip"
    with contextlib.ExitStack() as cleanup:
        delivery = Delivery(job.targets, cleanup, progress)
        book = _planned(job, runner)
        _keep_inputs(job, book)
        logger.debug("reading %d rows from %d input(s)", book.rows, len(book.files))
        outcome = run(book, runner, delivery, skip, delivery.shipper(provenance(book)))
        if (job.strict or job.pedantic) and outcome.summary["policies"] and (skip or not outcome.rejects.count):
            _refuse_doubts(job, outcome, delivery)
        for warning in listed_in(outcome.summary):
            if job.couples or warning.name not in _OF_WHOLE_BOOKS:
                logger.warning("%s", shown(warning))
        none = outcome.rejects.first.clear()
        if "total" in outcome.summary:
            delivery.publish(outcome.summary, outcome.cashflows, none, lambda: _report(outcome, book.plan.basis))
            return outcome, delivery
        delivery.publish_rejects(none)
    if outcome.rejects.count and (job.valuing or not skip):
        advice = (
            ": mend them, or value the others with --on-error skip"
            if job.valuing and outcome.summary["policies"]
            else ""
        )
        raise PortfolioError(outcome.rejects.message(advice), all_rejects(delivery, outcome))
    return outcome, delivery
