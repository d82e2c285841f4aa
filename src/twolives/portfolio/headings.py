"""Warns of headings that suggest a unit or a count which the basis doesn't set, and of defaults in the wrong unit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from twolives.named_warnings import NamedWarning
from twolives.portfolio import likeness
from twolives.portfolio.columns import SPANS, YEARLY_SUMS
from twolives.portfolio.portfolio_layout import PortfolioLayout
from twolives.portfolio.suspicions import LIKELY_LIMITS

_LONGEST_DEFAULT = 45
"""The longest likely default, in years. A longer one for a column in months is likely to be in months too."""


def unit_warnings(layout: PortfolioLayout, names: Sequence[Mapping[str, str]]) -> list[str]:
    """Return warnings of headings that suggest a unit which isn't set, and of defaults that seem to be in one."""
    warnings: list[str] = []
    for ours, name in _without_unit(layout, SPANS, names):
        if likeness.says_months(name):
            text = (
                f"the column {name!r} is read as years, though its name says months: "
                f'set {ours} = "months" or "years" under [units]'
            )
            warnings.append(NamedWarning("unit", text))
    warnings.extend(_defaults_in_units(layout))
    for ours, name in _without_unit(layout, YEARLY_SUMS, names):
        if likeness.says_instalment(name):
            text = (
                f"the column {name!r} is read as a year's sum, though its name says that it is paid more often: "
                f'set {ours} = "monthly", "instalment" or "yearly" under [units]'
            )
            warnings.append(NamedWarning("instalment-amount", text))
    return warnings


def _without_unit(
    layout: PortfolioLayout, columns: Sequence[str], names: Sequence[Mapping[str, str]]
) -> list[tuple[str, str]]:
    """Return our name and each distinct heading of those among the columns that have no unit."""
    pairs: list[tuple[str, str]] = []
    for headings in names:
        pairs.extend((layout.like(name), heading) for name, heading in headings.items())
    return [(ours, heading) for ours, heading in dict.fromkeys(pairs) if ours in columns and ours not in layout.units]


def _defaults_in_units(layout: PortfolioLayout) -> Iterator[NamedWarning]:
    """Yield a warning for each column in months or percent whose default is so high that it seems to be so too."""
    for name, unit in layout.units.items():
        if unit not in ("months", "percent"):
            continue
        defaults = np.append(layout.by_product.get(name, []), layout.defaults.get(name, np.nan))
        limit = LIKELY_LIMITS.get(name, np.inf if "age" in name else _LONGEST_DEFAULT)
        high = defaults[(defaults > limit) & (defaults < np.inf)]
        if len(high):
            yield NamedWarning(
                "unit",
                f"the default {name} = {high[0]:g} is read as {'years' if unit == 'months' else 'a fraction'}: "
                "[units] applies to the portfolio's cells, not to [defaults] or [products]",
            )


def count_warnings(layout: PortfolioLayout, unused: Iterable[str], names: Sequence[Mapping[str, str]]) -> list[str]:
    """Return a warning for each unused column that looks like a count of policies, unless multiplicity is given."""
    if layout.gives("multiplicity", names):
        return []
    return [
        NamedWarning(
            "count-column",
            f"the column {name!r} looks like a count, but each row is valued as one policy: if a row stands for "
            f'that many, set multiplicity = "{name}" under [columns]; if not, list it in ignore under [input]',
        )
        for name in unused
        if likeness.says_count(name)
    ]
