"""Adds up the results of all buckets into a bridge's tables, and finds the warnings that they call for."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from twolives.analysis.bridge.ledger import BucketResult, largest_movers
from twolives.analysis.bridge.successions import Arrivals
from twolives.arrays import Floats
from twolives.io.pages.sections import money
from twolives.named_warnings import NamedWarning
from twolives.valuation.workers.sums import RunningSums

_NEGLIGIBLE = 1e-6
"""Maturities get no warning unless they are above this share of the sum of the steps' absolute reserves."""


class BridgeTotals:
    """Adds up the buckets' results. They must come in the buckets' order, so that a run repeats to the bit."""

    def __init__(self, steps: Sequence[str]) -> None:
        self.steps = steps
        self.left_out = 0
        """How many policies are left out on both sides, because of a bad row on either."""
        self._bucket_totals: list[Floats] = []
        self._groups = RunningSums()
        self._movers: dict[str, pl.DataFrame] = {}
        self._made_bad: dict[str, tuple[int, str]] = {}
        self._matured = 0.0
        self._arrivals = Arrivals()
        self._continuing = 0

    def add(self, bucket: BucketResult) -> None:
        """Take the result of the next bucket."""
        self.left_out += bucket.left_out
        self._bucket_totals.append(bucket.total)
        self._matured += bucket.matured
        self._arrivals.add(bucket.arrivals)
        self._continuing += bucket.continuing
        if bucket.groups is not None:
            self._groups.add(bucket.groups)
        for step, movers in bucket.movers.items():
            earlier_movers = self._movers.get(step, movers.clear())
            self._movers[step] = largest_movers(pl.concat([earlier_movers, movers]))
        for step, (count, example) in bucket.made_bad.items():
            earlier_count, first_example = self._made_bad.get(step, (0, example))
            self._made_bad[step] = earlier_count + count, first_example

    def total(self) -> pl.DataFrame:
        """Return the table of `step`, `policies` and `reserve` for all groups together."""
        policies, reserves = np.stack(self._bucket_totals, axis=-1)  # each by step and bucket
        return pl.DataFrame(
            {"step": self.steps, "policies": policies.sum(axis=1).astype(np.int64), "reserve": map(math.fsum, reserves)}
        )

    def by_group(self, by: Sequence[str]) -> pl.DataFrame:
        """Return the table with all the steps for each group. A group whose figures are all 0 is left out."""
        sums = self._groups.merged()
        used = np.flatnonzero(sums.values.any(axis=1))
        policies, reserves = sums.values[used].reshape(len(used), 2, -1).swapaxes(0, 1)  # each by group and step
        keys = sums.keys[np.repeat(used, len(self.steps))]
        steps = pl.Series(self.steps).gather(np.tile(np.arange(len(self.steps)), len(used)))
        figures = {"step": steps, "policies": policies.ravel().astype(np.int64), "reserve": reserves.ravel()}
        return pl.DataFrame(dict(zip(by, keys, strict=True)) | figures)

    def movers(self) -> pl.DataFrame:
        """Return the policies that each step moved most, in the order of the steps."""
        steps = [step for step in self.steps if step in self._movers]
        return pl.concat(self._movers[step].select(pl.lit(step).alias("step"), pl.all()) for step in steps)

    def warnings(self, total: pl.DataFrame) -> Iterator[NamedWarning]:
        """Yield the warnings about the bridge itself, as against its portfolios. `total` is what `total()` gave."""
        if self._continuing == 0:
            text = "no policy_id is in both portfolios, so none continues: are they written alike, as 007 or 7?"
            yield NamedWarning("none-continue", text)
        for step in self.steps:
            if step in self._made_bad:
                count, example = self._made_bad[step]
                yield NamedWarning(
                    "made-bad",
                    f"the step {step} makes {count:,} row(s) bad, which count as 0 until they are good again, "
                    f"such as policy {example}",
                )
        if abs(self._matured) > _NEGLIGIBLE * sum(map(abs, total["reserve"])):
            yield NamedWarning(
                "not-deaths",
                f"of the result from deaths and lapses, {money(self._matured, '+')} is maturities on the new date, "
                "which still count there, but whose policies have left the portfolio: take it off",
            )
        if warning := self._arrivals.warning():
            yield warning
