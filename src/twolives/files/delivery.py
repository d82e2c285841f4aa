"""Where one run's rows and figures go: to memory, or to files that are published together."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl
import pyarrow as pa

from twolives.files.staging import Staging
from twolives.files.writers import PartWriter, TableWriter

PathLike: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = Callable[[int, int], None]


@dataclass(frozen=True)
class Targets:
    out: PathLike | None = None
    summary: PathLike | None = None
    rejects: PathLike | None = None
    cashflows: PathLike | None = None
    report: PathLike | None = None
    in_memory: bool = True
    """Whether rows that go to no file are kept."""


class Delivery:
    """The `Receiver` of a run. All files are claimed at once, so that a wrong path fails before the work starts."""

    def __init__(self, targets: Targets, cleanup: contextlib.ExitStack, progress: Progress | None = None) -> None:
        self.targets, self._progress = targets, progress
        self._staging = staging = cleanup.enter_context(Staging())

        def table(path: PathLike | None) -> TableWriter | None:
            if path is None:
                return None
            writer = TableWriter(staging, path)
            cleanup.callback(writer.abandon)
            return writer

        out = targets.out
        self.folder = (
            staging.folder(out)
            if out is not None and (os.fspath(out).endswith(("/", os.sep)) or Path(out).is_dir())
            else None
        )
        self._out, self._rejects, self._cashflows = (
            table(None if self.folder else out),
            table(targets.rejects),
            table(targets.cashflows),
        )
        self._report, self._summary = (
            None if path is None else staging.file(path) for path in (targets.report, targets.summary)
        )
        self.tables: list[pa.Table] = []
        self.rejected: list[pl.DataFrame] = []
        self._parts: dict[str, str] = {}
        self._rows = self._done = 0

    def shipper(self, provenance: Any) -> PartWriter | None:
        return PartWriter(self.folder.hidden, provenance) if self.folder else None

    def start(self, rows: int) -> None:
        self.tables, self.rejected, self._parts, self._rows, self._done = [], [], {}, rows, 0
        for writer in filter(None, (self._out, self._rejects)):
            writer.restart()

    def results(self, results: Any) -> None:
        if self.folder:
            self._parts.update([results])
        elif self._out:
            self._out.write(results)
        elif self.targets.in_memory:
            self.tables.append(results)

    def rejects(self, rejects: pl.DataFrame) -> None:
        if self._rejects:
            self._rejects.write(rejects.to_arrow())
        if self.targets.in_memory:
            self.rejected.append(rejects)

    def advance(self, rows: int) -> None:
        self._done += rows
        if self._progress:
            self._progress(self._done, self._rows)

    def publish_rejects(self, none: pl.DataFrame) -> None:
        """For a run that failed, or only checked: the rejects alone. `none` is an empty frame with their columns."""
        if self._rejects:
            self._rejects.write(none.to_arrow())
            self._rejects.close()
            self._staging.publish(self._rejects.file)

    def _identify_results(self, provenance: Any) -> dict[str, Any] | None:
        if self._out:
            self._out.close(provenance)
            return {"file": os.fspath(self._out.file.path), "sha256": self._out.file.digest.hexdigest()}
        if self.folder:
            for path in self.folder.hidden.iterdir():  # from a worker that died, or a pass that was started again
                if path.name not in self._parts:
                    path.unlink()
            digest = hashlib.sha256("".join(self._parts.values()).encode()).hexdigest()
            return {"folder": os.fspath(self.folder.path), "parts": len(self._parts), "sha256": digest}
        return None

    def publish(
        self, summary: dict[str, Any], cashflows: pl.DataFrame | None, none: pl.DataFrame, report: Callable[[], str]
    ) -> None:
        """Adds `results` to the summary, and puts every file in place, the summary last."""
        if results := self._identify_results(summary["provenance"]):
            summary["results"] = results
        for writer, frame in ((self._rejects, none), (self._cashflows, cashflows)):
            if writer and frame is not None:
                writer.write(frame.to_arrow())
                writer.close(summary["provenance"])
        if self._report:
            self._report.write(report().encode())
        if self._summary:
            self._summary.write(json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n")
        self._staging.publish()
