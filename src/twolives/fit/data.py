"""Reads the observations for a fit, with the same readers, settings and reports of bad rows as a portfolio."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl
import pyarrow as pa

from twolives.arrays import Floats
from twolives.errors import PortfolioError, check_on_error
from twolives.io.reading.cells import Column
from twolives.io.reading.faults import Faults
from twolives.io.reading.settings import InputFormat
from twolives.io.sources.opening import open_source
from twolives.io.sources.partitions import reading
from twolives.portfolio.layout import Layout, Reading, filled
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.running.survey import survey
from twolives.valuation.workers.threads import Threads

Values: TypeAlias = dict[str, Floats]
"""The observations' columns under our names. An empty cell is NaN, and a choice, such as a sex, is its code."""
NUMBER = Column("number")


@dataclass(frozen=True)
class Data:
    """A source of observations, and how to read it. `columns`, `defaults`, `codes` and `input` are as in a basis."""

    source: Any
    _: KW_ONLY
    columns: Mapping[str, str] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    codes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    input: InputFormat = field(default_factory=InputFormat)
    zero_is_no_death: bool = False
    """Whether 0 in `death_x` or `death_y` means that no death was seen. Otherwise it makes a bad row."""
    on_error: Literal["fail", "skip"] = "fail"
    """Whether a bad row stops the fit, or is left out with a warning."""
    filesystem: Any = None

    def __post_init__(self) -> None:
        check_on_error(self.on_error)


def as_data(source: Any) -> Data:
    """Return the source as `Data`, with the default settings unless it has its own."""
    return source if isinstance(source, Data) else Data(source)


def _read_batch(
    batch: pa.RecordBatch, layout: Layout, how: Reading, required: Collection[str], faults: Faults
) -> Values:
    """Return a batch's columns. Add a fault for each cell that is unreadable, negative, infinite or wrongly empty."""
    values = {}
    for name, (cell, unreadable) in layout.read(batch, how, faults).items():
        column = np.broadcast_to(filled(cell, layout.defaults.get(name, np.nan)), len(batch))
        faults.add(unreadable, name, layout.columns[name].complaint)
        faults.add((column < 0) | np.isinf(column), name, "must be finite, and not negative")
        if name in required:
            faults.add(np.isnan(column), name, "is required")
        values[name] = column
    return values


def read(
    data: Data,
    columns: Mapping[str, Column],
    rules: Callable[[Values, Faults], None] | None = None,
    optional: Collection[str] = (),
    may_be_empty: Collection[str] = (),
) -> tuple[Values, list[str]]:
    """Return the good rows by column, and the warnings.

    No number may be negative or infinite, and `rules` adds a batch's further faults. An `optional` column may be
    absent, but if it is there it must be filled in. Only the columns in `may_be_empty` can have empty cells.
    """
    layout = Layout(columns, data.columns, data.defaults, data.codes, data.input)
    opened = open_source(data.source, layout.wanted, data.input, data.filesystem)
    layout.check_present(opened.partitions, [(name,) for name in columns if name not in optional])
    surveyed = survey(opened.partitions, layout, None, Threads(1))

    rows_by_file: dict[str, int] = {}
    good_batches = []
    bad_batches = []
    rows_read = 0
    for partition, rows, how in zip(opened.partitions, surveyed.rows, surveyed.readings, strict=True):
        rows_by_file[partition.name] = rows_by_file.get(partition.name, 0) + rows
        absent = set(optional) - set(how.names)
        required = set(columns) - absent - set(may_be_empty)
        for batch in partition.batches(list(dict.fromkeys(how.names.values()))):
            faults = Faults(len(batch))
            with reading(partition.name):
                values = _read_batch(batch, layout, how, required, faults)
            if rules is not None:
                rules(values, faults)
            good_batches.append({name: column[faults.good] for name, column in values.items()})
            bad_batches.append(faults.rejects(batch, how.names, rows_read + 1, None))
            rows_read += len(batch)
    if rows_read == 0:
        raise PortfolioError(f"{opened.partitions[0].name}: it has no rows")

    rejects = Rejects(list(rows_by_file.items()))
    located = rejects.add(pl.concat(bad_batches))
    if rejects.count and (data.on_error == "fail" or rejects.count == rows_read):
        raise PortfolioError(rejects.message(), located)
    warnings = [*opened.warnings, *layout.near_misses(opened.partitions)]
    warnings += [f"{count:,} row(s) left out: {column} {reason}" for (column, reason), count in rejects.causes.items()]
    good_rows = {name: np.concatenate([good[name] for good in good_batches]) for name in columns}
    return good_rows, warnings
