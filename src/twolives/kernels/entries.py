"""Moves a batch's terms on in time, for Python to call. The valuation itself is `valuing.value_tasks`."""

from collections.abc import Sequence

from twolives.arrays import Floats
from twolives.kernels.block import Block, gather, read_constants, read_terms, scatter
from twolives.kernels.declaring import LANES
from twolives.kernels.records import Tables
from twolives.kernels.schedule.moving_on import move_on
from twolives.kernels.schedule.terms import TermMatrix
from twolives.kernels.simd.lanes import spread


def move_terms(
    block: Block, terms: TermMatrix, tables: Sequence[Tables], until: Floats, years: float, months: float, out: Floats
) -> None:
    """Fill in the amounts and the refunds' balances of each set of terms, `until` months after issue.

    That is so many `years` on, and so many calendar `months`.
    """
    read_constants(block, terms)
    for start in range(0, len(until), LANES):
        for each in range(LANES):
            block.rows[each] = min(start + each, len(until) - 1)
        read_terms(block, terms)
        when = gather(until, block.rows)
        for number in range(block.sets):
            amount, balance = move_on(block.contract, block.terms[number], tables, when, spread(years), spread(months))
            scatter(out[number, 0], block.rows, spread(1.0), amount)
            scatter(out[number, 1], block.rows, spread(1.0), balance)
