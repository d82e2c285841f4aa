"""Warns where the ages of a mortality table's rows don't mean one year from an exact age, as they are read."""

import re

from twolives.basis.published.block import FigureBlock
from twolives.basis.published.headings import HeadedColumn
from twolives.basis.published.labels import is_open_age
from twolives.basis.published.rates import ByAge
from twolives.io.reading.grid import CellGrid
from twolives.io.reading.text import HEADER_WITHIN

_OLD_ENOUGH = 105
"""So few reach this age that it doesn't matter if all of them die within the year."""
_EARLY_OPEN_AGES = range(85, 96)
"""The ages at which statistical offices close their tables, though many live on for years."""
_REACHED = re.compile(
    r"[âa]ges? atteints? (dans|au cours de|pendant|durant) l.ann[ée]e|diff[ée]rence de mill[ée]simes?"
    r"|ages? (reached|attained) (in|during) (the |that )?(calendar )?year"
    r"|ages? at (the )?(end of (the )?(calendar )?year|year.end)"
    r"|([âa]ge|leeftijd|alter|edad|età) \(?(at|on|au|op|am|al?) 31\.? ?(de )?d[eéi][cz]\w+"
    r"|im (kalender)?jahr erreichte\w* alter|alter am jahresende|ålder vid årets slut"
    r"|edad (alcanzada|cumplida) (en|durante) el año|età (raggiunta|compiuta) nell.anno",
    re.I,
)
"""Finds ages that are the calendar year less the year of birth: "Âge atteint dans l'année", "Age at 31 December"."""
_EXACT = re.compile(r"exa[ck]t|r[ée]volu|completed|vollendet", re.I)
"""Finds, in the heading of the ages, that they are exact or completed years."""


def heed_open_age(block: FigureBlock, column: HeadedColumn, values: ByAge, holds: str) -> None:
    """Warn if a table's last row stands for all higher ages, so that lives end early, and no entry takes over.

    The row shows that by its label, such as "95 or over", or by a q that leaps to 1.
    """
    choices = block.choices
    age = max(values)
    if choices.then is not None or age >= _OLD_ENOUGH:
        return
    per = choices.per or 1
    all_die = holds == "l" or (holds, values[age]) in (("q", per), ("p", 0))
    label_column = block.label_column_of(column)
    labels = {block.grid.cell(row, label_column) for row in block.rows}
    label = min((label for label in labels if is_open_age(label, age)), default=None)
    leaps = holds == "q" and all_die and values.get(age - 1, per) < 0.35 * per
    if label and (all_die or age < _EARLY_OPEN_AGES.stop):
        finding = f"its last row, {label!r}, stands for all higher ages, but is read as age {age} alone"
    elif leaps and age in _EARLY_OPEN_AGES:
        finding = f"q leaps to 1 at age {age}, as if that row stood for all higher ages"
    else:
        return
    choices.warn(
        f"{finding}, so every life ends by {age + 1 if all_die else age + 2}: name an entry for the later ages with "
        f'then = "NAME", and set then_from = {age}',
        "open-age",
    )


def heed_age_reached(grid: CellGrid, block: FigureBlock) -> None:
    """Warn if a file's headings, titles or notes say that its ages are those reached in the calendar year."""
    if _EXACT.search(block.all_columns[block.label_column].name):
        return
    rows = [[grid.sheet or ""], *grid.rows[:HEADER_WITHIN], *grid.rows[-HEADER_WITHIN:]]
    text = " ".join(cell for row in rows for cell in row).replace("_", " ")
    if words := _REACHED.search(" ".join(text.split())):
        block.choices.warn(
            f"it says {words[0]!r}, so its rate for age x runs from x − ½ to x + ½, but it is read as from x to x + 1, "
            "which makes lives half a year too young: set table or sheet to the rates by exact age",
            "age-reached",
        )
