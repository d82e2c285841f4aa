"""The types that an editor shows for a summary are true of real summaries."""

import types
import typing

import polars as pl
import pytest
from generators import TERMS, basis_for, sample

from twolives import Partner, Uncertainty, merge_summaries, value
from twolives.valuation.summary_types import Summary


def faults(found, kind, place="summary"):
    """Yields each place where a value isn't of a type."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if typing.is_typeddict(kind):
        hints = typing.get_type_hints(kind)
        yield from (f"{place} lacks {key}" for key in kind.__required_keys__ - set(found))
        for key in set(found) - {"line"}:
            yield from faults(found[key], hints[key], f"{place}.{key}") if key in hints else [f"{place} has {key}"]
    elif origin is types.UnionType:
        if all(list(faults(found, part)) for part in parts):
            yield place
    elif kind is typing.Any:
        return
    elif not isinstance(found, origin or kind):
        yield place
    elif origin:
        for each in found.values() if origin is dict else found:
            yield from faults(each, parts[-1], place)


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("everything", [False, True])
def test_a_summary_has_the_keys_and_types_that_are_declared(everything):
    book, basis, options = sample(300), basis_for(), {}
    if everything:
        book = book.with_columns(amount=pl.when(pl.int_range(300) == 7).then(-1).otherwise("amount"))
        more = TERMS | {"partner": Partner(at="death", probability={"M": 0.8}, age_gap={"M": -3})}
        scenarios = {"up": basis_for(interest=0.04, **more)}
        basis = basis_for(**more, scenarios=scenarios, uncertainty=Uncertainty(level=0.1))
        options = {"by": "line", "compare": True, "sensitivities": True, "on_error": "skip", "out": "out.parquet"}
    summary = value(book, basis, **options).summary
    assert list(faults(summary, Summary)) == []
    assert list(faults(merge_summaries([summary, summary]), Summary)) == []
