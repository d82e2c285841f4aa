"""Where one run's rows and figures go: to memory, or to files that are published together."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl
import pyarrow as pa

from twolives.io.files.staging import Staging
from twolives.io.files.writers import PartWriter, TableWriter
from twolives.valuation.request import PathLike, Request

Progress: TypeAlias = Callable[[int, int], None]


class Delivery:
    """The `Receiver` of a run. All files are claimed at once, so that a wrong path fails before the work starts."""

    def __init__(self, request: Request, cleanup: contextlib.ExitStack, progress: Progress | None, keep: bool) -> None:
        """Rows that go to no file are held in memory only if asked to `keep` them."""
        self._cleanup, self._progress, self._keep, out = cleanup, progress, keep, request.out
        self._staging = staging = cleanup.enter_context(Staging())
        in_parts = out is not None and (os.fspath(out).endswith(("/", os.sep)) or Path(out).is_dir())
        self.folder = staging.folder(out) if out is not None and in_parts else None
        self._out = None if out is None or in_parts else self._writer(out)
        self._rejects = None if request.rejects is None else self._writer(request.rejects)
        self._tables: dict[str, TableWriter] = {}
        self._report = None if request.report is None else staging.file(request.report)
        self._summary = None if request.summary is None else staging.file(request.summary)
        self.tables: list[pa.Table] = []
        self.rejected: list[pl.DataFrame] = []
        self._parts: dict[str, str] = {}
        self._rows = self._done = 0

    def _writer(self, path: PathLike) -> TableWriter:
        writer = TableWriter(self._staging, path)
        self._cleanup.callback(writer.abandon)
        return writer

    def claim(self, tables: Mapping[str, PathLike]) -> None:
        """The files of the outputs' tables."""
        self._tables |= {name: self._writer(path) for name, path in tables.items()}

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
        elif self._keep:
            self.tables.append(results)

    def rejects(self, rejects: pl.DataFrame) -> None:
        if self._rejects:
            self._rejects.write(rejects.to_arrow())
        if self._keep:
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
        self, summary: dict[str, Any], tables: Mapping[str, pl.DataFrame], none: pl.DataFrame, report: Callable[[], str]
    ) -> None:
        """Adds `results` to the summary, and puts every file in place, the summary last."""
        if results := self._identify_results(summary["provenance"]):
            summary["results"] = results
        for writer, frame in ((self._rejects, none), *((own, tables[name]) for name, own in self._tables.items())):
            if writer:
                writer.write(frame.to_arrow())
                writer.close(summary["provenance"])
        if self._report:
            self._report.write(report().encode())
        if self._summary:
            self._summary.write(json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n")
        self._staging.publish(last=self._summary)
