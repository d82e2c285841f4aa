"""Decides which column of a table holds the mortality, and in which measure.

The measures are the probabilities of death q and of survival p, the survivors l, and the central rates of death m.
Under the headings "x | mx | qx | lx | dx | Lx | ex", the column "qx" is read, as q. A heading can also name L, which is
the years lived or else the survivors, or some "other" figure, such as the expectation of life.
"""

import math
import re
from collections.abc import Sequence

from twolives.basis.published.block import FigureBlock
from twolives.basis.published.durations import advice_on_durations
from twolives.basis.published.headings import HeadedColumn, list_columns
from twolives.basis.published.labels import measure_of
from twolives.basis.published.rates import ByAge, look_like_survivors
from twolives.basis.published.survivors import other_than_survivors
from twolives.errors import ReadError
from twolives.io.reading.text import plain

_WOMEN = re.compile(r"(^|_)(f|w|y|v|females?|frau|vrouwen|mujeres|widows?|wom[ae]n|femmes?|frauen|weiblich)(_|$)")
"""Finds a sign of women in the name of a mortality entry that `plain` has tidied: "f", "f_retired", "widows"."""
_CENTRAL = re.compile(r"death rates \((period|cohort)|central (death |mortality )?rates?|\bn?m_?x\b|\bm\(x\)", re.I)
"""Finds central rates of death in a title: "Death rates (period 1x1)", "Central mortality rates", "mx"."""
_PROBABILITY = re.compile(r"probabilit|\bn?q_?[xy]\b|\bq\([xy]\)", re.I)
"""Finds probabilities in a title: "Probability of dying", "qx"."""
_COUNTS = re.compile(r"(deaths|exposure to risk|population size|life expectancy[\w ]*) \((period|cohort|1-year)", re.I)
"""Finds the title of a file of the Human Mortality Database that holds no rates: "Deaths (period 1x1)"."""
_HMD_HEADINGS = ["year", "age", "female", "male", "total"]
"""The headings that the Human Mortality Database gives its central rates of death, among other files."""
_SET_HOLDS_M = 'for central rates of death, set holds = "m"'
_CHOOSE_ANOTHER = "choose the probabilities of death or the survivors with column or where"


def _is_by_y(column: HeadedColumn) -> bool:
    """Tell whether a column's heading writes the age as y, as "qy" and "l(y)" do."""
    return re.search(r"(^|_)[qlpm](_?y|\(y\))", plain(column.name)) is not None


def mortality_column(block: FigureBlock, among: Sequence[HeadedColumn]) -> HeadedColumn:
    """Return the one column that holds the mortality. Unless `holds` is set, q goes before l, and l before p.

    German and Austrian tables write qx for men and qy for women. Where both stand, qx is read with a warning. The file
    is refused instead if the entry seems to be for women, or if the columns stand under different upper headings.
    """
    choices = block.choices
    measures = tuple(choices.holds or "qlpL")
    usable = [column for column in among if column.measure in measures]
    by_y = [column for column in usable if _is_by_y(column)]
    has_x_and_y = 0 < len(by_y) < len(usable)
    candidates = among
    if has_x_and_y:
        upper_headings = {column.path[:-1] for column in usable}
        if _WOMEN.search(plain(choices.entry)) or len(upper_headings) > 1:
            raise block.several_columns_error(usable)
        candidates = [column for column in among if column not in by_y]

    offered = [column.measure for column in candidates]
    if len(among) > 1 and offered.count("q") != 1:
        advice = advice_on_durations(block, among)  # a select table has a column for each year since selection
        if advice:
            raise ReadError(advice)
    best = next((measure for measure in measures if measure in offered), "")
    picked = block.only(
        candidates, lambda column: column.measure == best, lambda column: other_than_survivors(block, column)
    )
    if has_x_and_y:
        choices.warn(
            f"{picked} is read, but x often stands for men and y for women: set column to one of {list_columns(usable)}"
        )
    return picked


def _check_capital_l(block: FigureBlock, column: HeadedColumn, values: ByAge) -> None:
    """Refuse a column headed with a capital L, or warn of it, unless it plainly holds survivors.

    L is the years lived in a year of age, but some write it for the survivors. It is taken for those without a word if
    the file has no small l, and its largest figure is a power of ten, such as 100,000.
    """
    caution = 'L usually means years lived, not survivors: set holds = "l" if they are survivors'
    small_l = [other for other in block.columns if other.measure == "l"]
    if small_l:
        raise ReadError(
            f"its column {column.name!r} holds years lived, not survivors: set column to {list_columns(small_l)}"
        )
    radix = max(values.values())
    if not (radix > 0 and math.log10(radix).is_integer()):
        if column.name == "Lx":
            raise ReadError(f"its column 'Lx' may hold neither qx nor lx. {caution}")
        block.choices.warn(f"its column {column.name!r} is read as survivors, but {caution}")


def _infer_measure(block: FigureBlock, column: HeadedColumn, values: ByAge) -> str:
    """Return "l" or "q" for a column whose heading names no measure, such as "Male", by its figures and the titles.

    What looks like p or m is refused, so that the basis must say so.
    """
    if counts := _COUNTS.search(block.titles):
        raise ReadError(f"by its title, it holds {counts[1].lower()}, and neither qx nor lx")
    if look_like_survivors(values):
        return "l"
    if max(values.values()) > (block.choices.per or 1) and (kind := other_than_survivors(block, column)):
        raise ReadError(f"its column {str(column)!r} seems to hold {kind}: {_CHOOSE_ANOTHER}")
    for name, cell in block.shared_cells().items():
        if cell == "DEATHRATE" or measure_of(cell) == "m":  # Eurostat's code, or "mx"
            raise ReadError(f'{name} is {cell!r}, so it holds m and not q: {_SET_HOLDS_M}, or else holds = "q"')
    figures = [value for _, value in sorted(values.items())]
    if len(figures) > 2 and figures[0] > 0.5 and figures[-1] < figures[0] and max(figures) <= 1:
        raise ReadError(
            f'its column {column} falls with age, as rates of death don\'t: set holds = "p" for chances of surviving '
            'a year, or holds = "l" for survivors'
        )
    if not _PROBABILITY.search(block.titles):
        if _CENTRAL.search(block.titles):
            raise ReadError(f'by its title, it holds m and not q: {_SET_HOLDS_M}, or else holds = "q"')
        headings = [plain(other.name) for other in block.all_columns]
        if headings == _HMD_HEADINGS or re.search(r"death[ _]rates?", block.titles, re.I):
            block.choices.warn(f'its death rates are read as q: {_SET_HOLDS_M}, or else holds = "q"')
    return "q"


def _wrong_measure_error(block: FigureBlock, column: HeadedColumn) -> ReadError:
    """Return the error for a column headed such as "mx" or "ex", with the keys that could mend it."""
    remedies = []
    usable = [other for other in block.columns if other.measure in ("q", "l", "p")]
    if usable:
        remedies.append(f"set column to one of {list_columns(usable)}")
    if column.measure == "m":
        remedies.append(_SET_HOLDS_M)
    advice = "; or, ".join(remedies) or "if the heading misleads, say what it is with holds"
    return ReadError(f"its column {str(column)!r} holds neither qx nor lx: {advice}")


def heed_survivors(block: FigureBlock, column: HeadedColumn) -> None:
    """Warn if a column that is taken for survivors seems to hold something else, unless `holds` confirms it."""
    if block.choices.holds or column.measure == "L":  # `_check_capital_l` judges that heading
        return
    if kind := other_than_survivors(block, column):
        block.choices.warn(
            f"its column {str(column)!r} is read as survivors, but seems to hold {kind}: {_CHOOSE_ANOTHER}, "
            'or set holds = "l" if these are survivors',
            "not-survivors",
        )


def measure_held(block: FigureBlock, column: HeadedColumn, values: ByAge) -> str:
    """Return which of "q", "p", "l" and "m" a column holds: by the key `holds`, or its headings, or its figures."""
    if block.choices.holds:
        return block.choices.holds
    measure = column.measure
    # Neither l nor p starts below a half. If only an upper heading names them over such figures, it is a mere title.
    is_from_title = measure in ("l", "L", "p") and measure_of(column.name) is None and values[min(values)] < 0.5
    if measure is None or is_from_title:
        return _infer_measure(block, column, values)
    if measure == "L":
        _check_capital_l(block, column, values)
        return "l"
    if measure in ("m", "other"):
        raise _wrong_measure_error(block, column)
    return measure
