"""Which sex a name or a heading speaks of."""

import re

_WORDS = {
    "M": "males? m[ae]n männer|maenner|männlich|maennlich hommes? masculin mannen hombres varones maschi uomini",
    "F": "females? wom[ae]n frauen weiblich femmes? féminin|feminin vrouwen mujeres femmine donne",
}
_SPOKEN = {
    sex: re.compile(rf"(?<![^\W\d_])({'|'.join(words.split())})(?![^\W\d_])", re.I) for sex, words in _WORDS.items()
}


def only_sex(text: str) -> tuple[str, str] | None:
    """The sex and the word for it, if the text speaks of one and not of the other."""
    found = [(sex, word[0]) for sex, pattern in _SPOKEN.items() if (word := pattern.search(text))]
    return found[0] if len(found) == 1 else None


def sex_of_entry(name: str) -> str | None:
    """Of a mortality entry named as M, F_widowed or women."""
    letters = {"M", "F"} & set(re.split(r"[\W_]+", name))
    return letters.pop() if len(letters) == 1 else (only_sex(name) or (None,))[0]
