"""Judges by a file's own words whether its curves hold annual spot rates, for one curve and for many alike."""

import re
from collections.abc import Sequence

from twolives.basis.published.choices import Choices
from twolives.basis.published.headings import HeadedColumn
from twolives.errors import ReadError
from twolives.io.reading.text import plain

_SPOT = re.compile(r"spot|zero", re.I)
"""Finds spot rates in a title: "Spot curve", "Zero-coupon yields"."""
_NOT_SPOT = re.compile(r"forward|\bfwds?\b|\bpar yield", re.I)
"""Finds other rates in a title: "Forward curve", "Par yields"."""
_PERHAPS_NOT_SPOT = re.compile(
    r"forward|(?<![a-z])fwds?(?![a-z])|^par$|^par_|_par$|(?<![a-z])par[ _-]?(yield|rate|curve|swap)|^swap([ _]rates?)?$"
    r"|^ytm$|yields?[ _]to[ _]maturity|discount[ _-]?factor|terminzins",
    re.I,
)
"""Finds looser hints of other figures: "fwd_up", "par", "Par rates", "swap rate", "YTM", "Discount factors"."""
_ONLY_A_KIND = re.compile(r"(instantaneous_)?(forward|fwd)s?(_?(rate|curve|yield)s?)?(_?\(?%\)?)?|discount_?factors?")
"""Matches a plain heading that names other figures and nothing else: "forward", "fwd_rates", "discount_factor"."""
_NOT_ANNUAL = re.compile(r"continuous|stetig|semi.?annual|half.?yearly", re.I)
"""Finds another compounding than annual in a title: "Continuously compounded"."""


def heed_titles(titles: Sequence[str], choices: Choices, name: str = "unclear-file") -> None:
    """Warn if a file's own words speak of a compounding that the basis doesn't state, or of other rates than spot.

    The titles all describe the same figures. `name` is that of the warnings for which the words leave little doubt.
    """
    text = " ".join(titles)
    compounding = _NOT_ANNUAL.search(text)
    if compounding and choices.compounding is None:
        choices.warn(
            f"its rates are read as annual, but it says {compounding[0]!r}: "
            f'set {choices.prefix}compounding to "continuous", "half_yearly" or "annual"',
            name,
        )
    if _SPOT.search(text):
        return
    advice = f"check {choices.prefix}sheet and column"
    hint = next(filter(_PERHAPS_NOT_SPOT.search, titles), None)
    if other_rates := _NOT_SPOT.search(text):
        choices.warn(f"its figures are read as spot rates, but it says {other_rates[0]!r}: {advice}", name)
    elif hint:
        choices.warn(f"its figures are read as spot rates, but it says {hint!r}: {advice}", "curve-kind")


def heed_heading_across(heading: str, choices: Choices) -> None:
    """Warn if the heading of maturities that run across is the Bank of England's, and no compounding is stated."""
    if heading == "years:" and choices.compounding is None:
        choices.warn(
            "its rates are read as annual, but it is laid out as the Bank of England's, which are continuous: set "
            f'{choices.prefix}compounding to "continuous" or "annual"'
        )


def check_spot_heading(column: HeadedColumn) -> None:
    """Refuse a column of forward rates or discount factors, such as one headed "Forward" or ["Forward", "EUR"].

    Among the headings that name a kind of rate, the lowest counts.
    """
    kinds = [plain(heading) for heading in column.path if re.search("spot|zero|forward", heading, re.I)]
    is_under_forward = bool(kinds) and not _SPOT.search(kinds[-1])
    if is_under_forward or re.search("forward|discount", plain(column.name)):
        raise ReadError(f"its column {str(column)!r} doesn't hold spot rates")


def names_other_figures(column: HeadedColumn) -> bool:
    """Tell whether a column's headings say that it holds no spot rates, and can't be a curve's name.

    "Forward" says so, and "forward_up" might be the name of a stress. The lowest heading that names a kind counts.
    """
    for heading in reversed(column.path):
        if _SPOT.search(heading):
            return False
        if _ONLY_A_KIND.fullmatch(plain(heading)):
            return True
    return False
