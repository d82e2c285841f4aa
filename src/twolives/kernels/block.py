"""A *block* is eight tasks that are valued side by side. This is the room for one, and how it is read and written."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

from twolives.arrays import Floats, Integers
from twolives.kernels.compiling import inline, kernel
from twolives.kernels.declaring import LANES, Record, Vector, allocate, integers, records, vectors
from twolives.kernels.flows import Posting
from twolives.kernels.policies import MOST_BENEFITS
from twolives.kernels.question import Answer, Question
from twolives.kernels.schedule.accounts import ByLegs, Figures, Variances
from twolives.kernels.schedule.benefit_means import BenefitMeans
from twolives.kernels.schedule.comparison import Stakes
from twolives.kernels.schedule.discounting import Discounting
from twolives.kernels.schedule.expected import Expected
from twolives.kernels.schedule.lines import Schedule
from twolives.kernels.schedule.outlook import Outlook
from twolives.kernels.schedule.streams import Contract
from twolives.kernels.schedule.sums import Shares
from twolives.kernels.schedule.terms import TERM_NAMES, TermMatrix, Terms
from twolives.kernels.simd.lanes import Lanes, get, lane, lane_numbers, load, put, put_field, spread, transpose, where

ByLane: TypeAlias = Annotated[Integers, integers(LANES)]
NOTHING = -1
"""Stands for no member, no mortality, no tables and no interest."""


class Block(Record):
    """One thread's working records, apart from the solver's."""

    terms: Annotated[Sequence[Terms], records(Terms, 1 + MOST_BENEFITS)]
    """The policies' own, at `ROW`, and then those of each of their benefits."""
    sets: int
    """How many of those are in use."""
    turned: Annotated[Floats, vectors((1 + MOST_BENEFITS) * len(TERM_NAMES) + LANES)]
    """Room to turn eight rows of a `TermMatrix` into vectors."""
    tasks: ByLane
    sizes: Annotated[Integers, integers(2)]
    """The most members that a task has in its first bundle, and in its second."""
    rows: ByLane
    """Of the member at hand. A task that has run out of members repeats its last."""
    present: Vector
    """Above 0 where the task has that member."""
    needs_figures: Vector
    needs_comparison: Vector
    needs_sum: Vector
    """Above 0 where the task's covariances are wanted, and may still be found accurately."""

    member: int
    """Which member's terms are read. This and the next three say what needn't be done again."""
    mortality: int
    tables: int
    interest: int

    contract: Contract
    discounting: Discounting
    schedule: Schedule
    question: Question
    answer: Answer
    figures: Figures
    multiples: ByLegs
    """Of each leg in each account."""
    of_accounts: ByLegs

    alone: Schedule
    """The sum of one member, which is its mean over lapses."""
    total: Schedule
    """The sum of all members."""
    total_outlook: Outlook
    summed: int
    """How many members are in the sum."""
    shares: Shares
    covariances: Variances

    expected: Expected
    posting: Posting
    by_benefit: BenefitMeans
    stakes: Stakes
    due: Annotated[Floats, vectors(6)]


def new_block() -> Block:
    """Make one thread's working records."""
    block = allocate(Block)
    block.discounting.at_par.on_date[:] = 1.0
    return block


@kernel
def read_constants(block: Block, matrix: TermMatrix) -> None:
    """Read the terms that all of a batch's policies have in common."""
    block.sets = len(matrix.constants)
    for number in range(block.sets):
        for position in range(matrix.constants.shape[1]):
            put_field(block.terms[number], position, spread(matrix.constants[number, position]))


@kernel
def read_terms(block: Block, matrix: TermMatrix) -> None:
    """Read the other terms of the block's rows."""
    for first in range(0, matrix.by_row.shape[1], LANES):
        for each in range(LANES):
            put(block.turned, first + each, load(matrix.by_row[block.rows[each]], first))
        transpose(block.turned, first)
    places = matrix.places
    for term in range(len(places)):
        put_field(block.terms[places[term, 0]], places[term, 1], get(block.turned, places[term, 2]))


@kernel
def gather(column: Floats, positions: ByLane) -> Lanes:
    """Return a column's numbers at eight positions."""
    found = spread(0.0)
    for each in range(LANES):
        found = where(lane_numbers() == each, column[positions[each]], found)
    return found


@inline
def scatter(column: Floats, positions: ByLane, chosen: Lanes, numbers: Lanes) -> None:
    """Write numbers into a column at eight positions, from the lanes where `chosen` is above 0."""
    for each in range(LANES):
        if lane(chosen, each) > 0:
            column[positions[each]] = lane(numbers, each)
