"""Takes one run's rows and figures to where they go: to memory, or to files that are published together."""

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
from twolives.valuation.running.rejects import Rejects
from twolives.valuation.summary_types import JsonObject

Progress: TypeAlias = Callable[[int, int], None]
"""Is told how much of a run's work is done, and how much there is."""
_HASH_OF_PARTS = "the parts' own SHA-256 hashes, written in hex and joined in the order of their names"
"""Says what the hash of a folder of results is taken of, since it is that of no file."""


def _names_folder(out: PathLike) -> bool:
    """Tell whether results are to go to a folder of parts, and not to one file."""
    return os.fspath(out).endswith(("/", os.sep)) or Path(out).is_dir()


class Delivery:
    """Receives a run's rows as they come, and writes them under hidden names until `publish`.

    All files are claimed at once, so that a wrong path fails before the work starts. Rows that go to no file are held
    in `tables` and `rejected`, if asked to `keep` them. `confirm` is called before any file is put in place, and may
    refuse that by raising an error.
    """

    def __init__(
        self,
        request: Request,
        cleanup: contextlib.ExitStack,
        progress: Progress | None,
        keep: bool,
        confirm: Callable[[], None],
    ) -> None:
        self._confirm = confirm
        self._cleanup = cleanup
        self._progress = progress
        self._keep = keep
        self._staging = staging = cleanup.enter_context(Staging())

        out = request.out
        self.folder = staging.folder(out) if out is not None and _names_folder(out) else None
        self._out = None if out is None or self.folder else self._writer(out)
        self._rejects = None if request.rejects is None else self._writer(request.rejects)
        self._report = None if request.report is None else staging.file(request.report)
        self._summary = None if request.summary is None else staging.file(request.summary)
        self._further_tables: dict[str, TableWriter] = {}
        self.paths = [path for path in (out, request.summary, request.rejects, request.report) if path is not None]
        """Every path that the run will write."""

        self.tables: list[pa.Table] = []
        self.rejected: list[pl.DataFrame] = []
        self._part_hashes: dict[str, str] = {}
        self._rows = self._done = 0

    def _writer(self, path: PathLike) -> TableWriter:
        """Claim a file for a table."""
        writer = TableWriter(self._staging, path)
        self._cleanup.callback(writer.abandon)
        return writer

    def claim(self, tables: Mapping[str, PathLike]) -> None:
        """Claim the files for further tables, such as the cash flows, by the names that `publish` will get
        them under.
        """
        for name, path in tables.items():
            self._further_tables[name] = self._writer(path)
            self.paths.append(path)

    def shipper(self, provenance: JsonObject) -> PartWriter | None:
        """Return what lets each worker write its own part, if the results go to a folder."""
        return PartWriter(self.folder.hidden, provenance) if self.folder else None

    def start(self, rows: int) -> None:
        """Get ready for a pass over so many rows, and forget those of any earlier pass."""
        self.tables = []
        self.rejected = []
        self._part_hashes = {}
        self._rows, self._done = rows, 0
        for writer in (self._out, self._rejects):
            if writer:
                writer.restart()

    def results(self, results: Any) -> None:
        """Take a batch's results; or, for a folder, the name and the hash of the part that holds them."""
        if self.folder:
            name, sha256 = results
            self._part_hashes[name] = sha256
        elif self._out:
            self._out.write(results)
        elif self._keep:
            self.tables.append(results)

    def rejects(self, rejects: pl.DataFrame) -> None:
        """Take some bad rows."""
        if self._rejects:
            self._rejects.write(rejects.to_arrow())
        if self._keep:
            self.rejected.append(rejects)

    def advance(self, rows: int) -> None:
        """Report that so many more rows are done."""
        self._done += rows
        if self._progress:
            self._progress(self._done, self._rows)

    def all_rejects(self, tally: Rejects) -> pl.DataFrame:
        """Return the bad rows that were kept, in order. Even without any, the frame has the `tally`'s columns."""
        return pl.concat([tally.none(), *self.rejected]).sort("row")

    def publish_rejects(self, tally: Rejects) -> None:
        """Put only the file of bad rows in place, for a run that failed or only checked."""
        self._confirm()
        if self._rejects:
            self._rejects.write(tally.none().to_arrow())
            self._rejects.close()
            self._staging.publish(self._rejects.file)

    def _close_results(self, provenance: JsonObject) -> JsonObject | None:
        """Finish the policies' results, and return the summary's record of them, or None if they go to no file."""
        if self._out:
            self._out.close(provenance)
            return {"file": os.fspath(self._out.file.path), "sha256": self._out.file.digest.hexdigest()}
        if self.folder:
            for path in self.folder.hidden.iterdir():
                if path.name not in self._part_hashes:  # from a worker that died, or a pass that was started again
                    path.unlink()
            digest = hashlib.sha256("".join(self._part_hashes.values()).encode()).hexdigest()
            return {
                "folder": os.fspath(self.folder.path),
                "parts": len(self._part_hashes),
                "sha256": digest,
                "sha256_of": _HASH_OF_PARTS,
            }
        return None

    def publish(
        self, summary: JsonObject, tables: Mapping[str, pl.DataFrame], tally: Rejects, report: Callable[[], str]
    ) -> None:
        """Write all that is left, and put every file in place, the summary last. The summary gains `results`."""
        provenance = summary["provenance"]
        if results := self._close_results(provenance):
            summary["results"] = results
        if self._rejects:
            self._rejects.write(tally.none().to_arrow())
            self._rejects.close(provenance)
        for name, writer in self._further_tables.items():
            writer.write(tables[name].to_arrow())
            writer.close(provenance)
        if self._report:
            self._report.write(report().encode())
        if self._summary:
            self._summary.write(json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n")
        self._confirm()
        self._staging.publish(last=self._summary)
