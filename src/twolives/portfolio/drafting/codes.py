"""Proposes `[codes]` and `[products]`. Codes are translated only if every convention that fits reads them alike."""

from collections.abc import Mapping
from typing import Any

from twolives.io.reading.cells import Column, word
from twolives.portfolio.drafting.draft import Draft, key, quoted, setting
from twolives.portfolio.drafting.mapping import MOST_CODES, Match
from twolives.portfolio.vocabulary import meanings, words

Convention = dict[str, Any]
"""One way in which files code a column: each code, in its bare form, with our word for it."""


def _convention(spellings: Mapping[Any, str]) -> Convention:
    """Return a convention, given each of our words with its codes, which are separated by spaces."""
    return {code: meaning for meaning, codes in spellings.items() for code in codes.split()}


_MEN = "male man mann mannlich maennlich herr homme masculin mannelijk hombre varon masculino maschio maschile uomo"
_WOMEN = "female woman frau weiblich femme feminin vrouw vrouwelijk mujer femenino femmina femminile donna"
_SEXES = [_convention({"M": f"{m} {_MEN}", "F": f"{f} {_WOMEN}"}) for m, f in ("mf", "mw", "mv", "hf", "ud")]
"""The conventions for sex in English, German, Dutch, French and Italian, which differ in their two letters."""
_SPANISH_SEXES = [_convention({"M": f"{m} {_MEN}", "F": f"{f} {_WOMEN}"}) for m, f in ("mf", "hm", "vm")]
"""The conventions for sex in Spanish, in which M may be masculino or mujer."""
_FLAGS = _convention(
    {True: "true yes y t 1 ja j oui o si s wahr vrai", False: "false no n f 0 nein non nee falsch faux"}
)
_FREQUENCIES = _convention(
    {
        "annual": "annual annually yearly y a jahrlich jaehrlich annuel annuelle jaarlijks jaar anual annuale",
        "half_yearly": "halfyearly semiannual h halbjahrlich halbjaehrlich semestriel semestrielle halfjaarlijks "
        "semestral semestrale",
        "quarterly": "quarterly q vierteljahrlich vierteljaehrlich trimestriel trimestrielle kwartaal trimestral "
        "trimestrale",
        "monthly": "monthly m monatlich mensuel mensuelle maandelijks maand mensual mensile",
    }
)
_TIMINGS = _convention(
    {
        "advance": "advance inadvance adv vorschussig vorschuessig aechoir davance vooraf prenumerando prepagable "
        "anticipata",
        "arrears": "arrears inarrears arr nachschussig nachschuessig echu termeechu achteraf postnumerando pospagable "
        "posticipata",
    }
)


def _bare(code: str) -> str:
    """Return a code as the conventions spell it, without case, accents or spaces: "À échoir" is aechoir."""
    return "".join(words(code)) if code[:1].isalpha() else word(code)


def _conventions(match: Match, codes: list[str]) -> list[Convention]:
    """Return the conventions that a column may follow, by its heading and its codes."""
    meant = meanings(match.field.heading)
    if match.ours.startswith("sex_"):
        if "sexo" in meant:
            return _SPANISH_SEXES
        may_be_spanish = {"h", "v"} & set(map(_bare, codes)) and "geslacht" not in meant
        return _SEXES + _SPANISH_SEXES if may_be_spanish else _SEXES
    if match.ours.startswith("alive_"):
        if "dead" in meant:
            return [{code: not flag for code, flag in _FLAGS.items()}]
        return [_FLAGS]
    if match.ours == "not_started":
        return [_FLAGS]
    if match.ours in ("frequency", "premium_frequency"):
        return [_FREQUENCIES]
    if match.ours == "timing":
        return [_TIMINGS]
    return []


def _products(draft: Draft, match: Match, codes: list[str], with_status: bool) -> None:
    """Add a table to fill in under `[products]` for each code, with a line for the status if `with_status`."""
    reason = (
        f"say what each code in {quoted(match.field.heading)} stands for: annuity, insurance, pure_endowment, "
        "endowment, loan or lump_sum, and any other columns that it settles."
    )
    if len(codes) > MOST_CODES:
        reason += f" The first {MOST_CODES} of {len(codes)} are listed."
    lines = []
    for code in codes[:MOST_CODES]:
        lines += [f"[products.{key(code)}]", 'product = "..."']
        if with_status:
            lines.append('status = "..."')
    draft.add("missing", "products", reason, *lines)


def _counts_payments(match: Match, codes: list[str]) -> bool:
    """Tell whether any numbers among the codes of a frequency are surely payments a year.

    They might be months between payments, or positions in a list.
    """
    numbers = {word(code) for code in codes if code[:1].isdigit()}
    if not numbers:
        return True
    said_by_heading = match.named_as_ours or "year" in meanings(match.field.heading)
    shown_by_cells = "12" in numbers and bool(numbers & {"2", "4"})
    return numbers <= {"0", "1", "2", "4", "12"} and (said_by_heading or shown_by_cells)


def _translation(codes: list[str], fitting: list[Convention], column: Column) -> dict[str, Any]:
    """Return our word for each code, given the conventions that fit, which all read the codes alike.

    It also has those of our own spellings that later files may hold, and that these conventions use in another sense.
    """
    translation = {code: fitting[0][_bare(code)] for code in codes}
    in_file = set(map(word, codes))
    for code in column.words:
        senses = {convention.get(code) for convention in fitting}
        agreed = len(senses) == 1 and None not in senses
        if agreed and code not in in_file and not _as_we_read(code, fitting[0][code], column):
            translation[code] = fitting[0][code]
    return translation


def propose_codes(draft: Draft, match: Match, matches: list[Match], column: Column) -> None:
    """Propose the meanings of the codes in a column of choices, or ask for them.

    The two lives share their codes for sex, since a code that only one has in this file may come to the other. Those
    are proposed once, for the first column of sexes without a question, or else for the first.
    """
    sharing = [match]
    if match.ours.startswith("sex_"):
        sharing = [other for other in matches if other.ours.startswith("sex_")]
    if match is not min(sharing, key=lambda other: bool(other.question)):
        return
    distinct = {word(code): code for other in sharing for code in _codes(other, column)}
    codes = list(distinct.values())
    unknown = [code for code in codes if word(code) not in column.words]
    if match.ours != "product":
        _propose_meanings(draft, match, column, codes, unknown)
        return
    # A company's "Lump Sum" may well be paid on death, as ours is not.
    unknown += [code for code in codes if word(code) == word("lump_sum") and code != "lump_sum"]
    if unknown:
        has_status = any(other.ours == "status" and not other.question for other in matches)
        _products(draft, match, unknown, with_status=not has_status)


def _propose_meanings(draft: Draft, match: Match, column: Column, codes: list[str], unknown: list[str]) -> None:
    """Propose a table under `[codes]`, if a column needs one. The `unknown` codes are none of our own words."""
    ours = match.ours
    heading = quoted(match.field.heading)
    table = "codes.sex" if ours.startswith("sex_") else f"codes.{ours}"
    allowed = f"Each {column.complaint.partition(', or a code')[0]}."
    bare_codes = [_bare(code) for code in codes]
    fitting = [convention for convention in _conventions(match, codes) if convention.keys() >= set(bare_codes)]
    readings = {tuple(convention[code] for code in bare_codes) for convention in fitting}
    if ours.endswith("frequency") and not _counts_payments(match, codes):
        reason = f"the numbers in {heading} may be payments a year, as ours are, months between payments, or codes."
        draft.add("question", table, f"{reason} {allowed}", *_lines_to_fill(codes))
    elif len(readings) == 1:
        translation = _translation(codes, fitting, column)
        if unknown or not all(_as_we_read(code, meaning, column) for code, meaning in translation.items()):
            lines = [setting(code, meaning) for code, meaning in translation.items()]
            draft.add("guess", table, f"the usual sense of the codes in {heading}", *lines)
    elif ours.startswith("sex_") and (unknown or readings) and len(codes) <= 2:
        lines = [setting(code, sex) for sexes in ("MF", "FM") for code, sex in zip(codes, sexes, strict=False)]
        draft.add("question", table, f"the codes in {heading} can be read either way: keep one line for each.", *lines)
    elif unknown and len(codes) <= MOST_CODES:
        listed = codes if ours.startswith(("sex_", "alive_")) else unknown
        reason = f"say what the codes in {heading} mean. {allowed}"
        advice = f"If it is not {ours} at all, unmap it and list it in ignore."
        draft.add("question", table, f"{reason} {advice}", *_lines_to_fill(listed))


def _as_we_read(code: str, meaning: Any, column: Column) -> bool:
    """Tell whether a code that is one of our own words has that meaning without any `[codes]`."""
    return column.words[word(code)] == column.words[word(meaning)]


def _lines_to_fill(codes: list[str]) -> list[str]:
    """Return a line for each code, with its meaning left for the user to fill in."""
    return [setting(code, "...") for code in codes[:MOST_CODES]]


def _codes(match: Match, column: Column) -> list[str]:
    """Return the distinct cells of a column, without those that stand for nothing."""
    blanks = match.field.blanks(column)
    return [code for code in match.field.spellings if code not in blanks]
