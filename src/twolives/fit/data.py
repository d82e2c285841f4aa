"""Reads observations as tolerantly as portfolios."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from twolives.arrays import Floats
from twolives.errors import PortfolioError, check_on_error
from twolives.io.reading.cells import Column
from twolives.io.reading.faults import Faults
from twolives.io.reading.settings import InputFormat
from twolives.io.sources.opening import open_source
from twolives.io.sources.partitions import reading
from twolives.portfolio.layout import Layout, filled
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.running.survey import survey
from twolives.valuation.workers.threads import Threads

Values: TypeAlias = dict[str, Floats]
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
    filesystem: Any = None

    def __post_init__(self) -> None:
        check_on_error(self.on_error)


def as_data(source: Any) -> Data:
    return source if isinstance(source, Data) else Data(source)


def read(
    data: Data,
    columns: Mapping[str, Column],
    rules: Callable[[Values, Faults], None],
    optional: Collection[str] = (),
    may_be_empty: Collection[str] = (),
) -> tuple[Values, list[str]]:
    """The good rows by column, and warnings. No number may be negative or infinite; `rules` adds further faults."""
    layout = Layout(columns, data.columns, data.defaults, data.codes, data.input)
    opened = open_source(data.source, layout.wanted, data.input, data.filesystem)
    layout.check_present(opened.partitions, [(name,) for name in columns if name not in optional])
    found = survey(opened.partitions, layout, None, Threads(1))
    files: dict[str, int] = {}
    parts, bad, first_row = [], [], 1
    for partition, rows, how in zip(opened.partitions, found.rows, found.readings, strict=True):
        files[partition.name] = files.get(partition.name, 0) + rows
        for batch in partition.batches(list(dict.fromkeys(how.names.values()))):
            faults, values = Faults(len(batch)), {}
            with reading(partition.name):
                cells = layout.read(batch, how, faults)
            for name, (cell, unreadable) in cells.items():
                values[name] = np.broadcast_to(filled(cell, layout.defaults.get(name, np.nan)), len(batch))
                faults.add(unreadable, name, columns[name].complaint)
                faults.add((values[name] < 0) | np.isinf(values[name]), name, "must be finite, and not negative")
                if name not in may_be_empty and (name not in optional or name in how.names):
                    faults.add(np.isnan(values[name]), name, "is required")
            rules(values, faults)
            parts.append({name: column[faults.good] for name, column in values.items()})
            bad.append(faults.rejects(batch, how.names, first_row, None))
            first_row += len(batch)
    if first_row == 1:
        raise PortfolioError(f"{opened.partitions[0].name}: it has no rows")
    rejects = Rejects(list(files.items()))
    located = rejects.add(pl.concat(bad))
    if rejects.count and (data.on_error == "fail" or rejects.count == first_row - 1):
        raise PortfolioError(rejects.message(), located)
    warnings = [*opened.warnings, *layout.near_misses(opened.partitions)]
    warnings += [f"{count:,} row(s) left out: {column} {reason}" for (column, reason), count in rejects.causes.items()]
    return {name: np.concatenate([part[name] for part in parts]) for name in columns}, warnings
