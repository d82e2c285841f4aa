"""Warns of a column with a few blank cells, whose default is unlike nearly all the cells that are filled in.

If all other pensions are monthly, one with a blank `frequency` is hardly meant to be yearly.
"""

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
"""The columns that are watched, each with its default and with how a row that takes the default is valued."""
_ALTERNATIVES = {"term": "benefit_end_date", "elapsed": "issue_date", "issue_date": "elapsed"}
"""Another column that can give the same fact. A blank doesn't count in a row where that one is filled in."""
_FEW = 2
_FEW_OF_MANY = 0.05
_AT_MOST = 0.25
"""Blanks are few up to 2 cells or 5% of the rows, whichever is more, but never beyond 25% of the rows."""


def count_blanks(values: Mapping[str, Any], in_book: Any) -> Counter[tuple[str, str]]:
    """Count the cells of each watched column in one batch, among the rows `in_book` that the column bears on.

    The keys are (column, "blank"), (column, "usual") for the cells that equal the default, and (column, "all").
    """
    counts: Counter[tuple[str, str]] = Counter()
    annuity = values["product"] == PRODUCT["annuity"]
    for name, (default, _) in _DEFAULTS.items():
        cells = values[name]
        if np.ndim(cells) == 0:  # one value stands for all rows
            continue
        if name in _ALTERNATIVES:
            rows = np.isnan(values[_ALTERNATIVES[name]]) | ~np.isnan(cells)
        elif name.startswith("share"):
            rows = annuity & (values["status"] == STATUS["last_survivor"])
        elif name == "timing":
            rows = annuity
        else:
            rows = np.ones(len(cells), np.bool_)
        rows = rows & in_book
        if name in ("term", "frequency"):
            rows = rows & (values["product"] != PRODUCT["lump_sum"])
        counts[name, "blank"] = int(np.count_nonzero(rows & np.isnan(cells)))
        counts[name, "usual"] = int(np.count_nonzero(rows & (cells == default)))
        counts[name, "all"] = int(np.count_nonzero(np.broadcast_to(rows, cells.shape)))
    return counts


def few_blanks(counts: Counter[tuple[str, str]]) -> Iterator[NamedWarning]:
    """Yield a warning for each column whose blanks are few, yet outnumber the cells that state its default."""
    for name, (_, meaning) in _DEFAULTS.items():
        blank = counts[name, "blank"]
        rows = counts[name, "all"]
        few = min(max(_FEW, _FEW_OF_MANY * rows), _AT_MOST * rows)
        if 0 < blank <= few and counts[name, "usual"] < blank:
            yield NamedWarning(
                "few-blanks",
                f"{name} is blank in {blank:,} of {rows:,} rows, which are valued {meaning}, unlike the others: "
                f"fill in the cells, or give {name} under [defaults]",
            )
