"""Finds the columns that have a few blanks among cells that are all unlike the default."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from twolives.kernels.policies import PRODUCT, STATUS
from twolives.named_warnings import NamedWarning

_DEFAULTS = {
    "share_x": (1, "in full"),
    "share_y": (1, "in full"),
    "frequency": (1, "yearly"),
    "timing": (0, "in advance"),
    "term": (np.inf, "for life"),
    "elapsed": (0, "as new"),
    "issue_date": (np.nan, "as new"),
}
_ALSO = {"term": "benefit_end_date", "elapsed": "issue_date", "issue_date": "elapsed"}
_FEW, _FEW_OF_MANY, _AT_MOST = 2, 0.05, 0.25


def count_blanks(values: Mapping[str, Any]) -> Counter[tuple[str, str]]:
    """By column, among the rows that it bears on: the blank cells, those like the default, and all."""
    counts: Counter[tuple[str, str]] = Counter()
    annuity = values["product"] == PRODUCT["annuity"]
    for name, (default, _) in _DEFAULTS.items():
        if np.ndim(cells := values[name]):
            rows = annuity if name == "timing" else np.ones(len(cells), np.bool_)
            if name.startswith("share"):
                rows = annuity & (values["status"] == STATUS["last_survivor"])
            if name in _ALSO:
                rows = np.isnan(values[_ALSO[name]]) | ~np.isnan(cells)
            found = {
                "blank": rows & np.isnan(cells),
                "usual": rows & (cells == default),
                "all": np.broadcast_to(rows, cells.shape),
            }
            counts.update({(name, kind): int(np.count_nonzero(mask)) for kind, mask in found.items()})
    return counts


def few_blanks(counts: Counter[tuple[str, str]]) -> Iterator[NamedWarning]:
    for name, (_, meaning) in _DEFAULTS.items():
        blank, rows = counts[name, "blank"], counts[name, "all"]
        if 0 < blank <= min(max(_FEW, _FEW_OF_MANY * rows), _AT_MOST * rows) and counts[name, "usual"] < blank:
            yield NamedWarning(
                "few-blanks",
                f"{name} is blank in {blank:,} of {rows:,} rows, which are valued {meaning}, unlike the others: "
                f"fill in the cells, or give {name} under [defaults]",
            )
