"""Finds which sex a name or a heading speaks of, in several European languages."""

import re
from typing import NamedTuple


class SexWord(NamedTuple):
    """A word for one sex, as a text spells it."""

    sex: str
    """Either "M" or "F"."""
    word: str


def _whole_words(words: str) -> re.Pattern[str]:
    """Return a pattern that finds any of some words, if no letter touches it: "men" in "men_65", not in "women"."""
    alternatives = "|".join(words.split())
    return re.compile(rf"(?<![^\W\d_])({alternatives})(?![^\W\d_])", re.I)


_WORDS = {
    "M": _whole_words(
        "males? m[ae]n männer maenner männliche?[nr]? maennlich hommes? masculin[aeo]? mannen hombres varones maschi "
        "maschile uomini homens män mænd menn miehet mężczyźni muži (?:sex|gender).m"
    ),
    "F": _whole_words(
        "females? wom[ae]n frauen weibliche?[nr]? femmes? f[eé]m[ie]nin[aeo]? vrouwen mujeres femmine femminile donne "
        "mulheres kvinnor kvinder kvinner naiset kobiety ženy (?:sex|gender).f"
    ),
}


def only_sex(text: str) -> SexWord | None:
    """Return the one sex that a text speaks of, as "Table 2: Males" does, or None if it speaks of both or neither."""
    words = [SexWord(sex, match[0]) for sex, pattern in _WORDS.items() if (match := pattern.search(text))]
    return words[0] if len(words) == 1 else None


def sex_of_entry(name: str) -> str | None:
    """Return "M" or "F" if the name of a mortality entry shows its sex, as "M", "F_widowed" and "women" do."""
    letters = {"M", "F"} & set(re.split(r"[\W_]+", name))
    if len(letters) == 1:
        return letters.pop()
    named = only_sex(name)
    return named.sex if named else None
