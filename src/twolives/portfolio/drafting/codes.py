"""Proposes `[codes]` and `[products]`. Codes are translated only if every convention that fits reads them alike."""

from collections.abc import Mapping
from typing import Any

from twolives.io.reading.cells import Column, word
from twolives.portfolio.drafting.draft import Draft, key, quoted, setting
from twolives.portfolio.drafting.mapping import MOST_CODES, Match
from twolives.portfolio.vocabulary import meanings, words

Convention = dict[str, Any]


def _convention(spellings: Mapping[Any, str]) -> Convention:
    return {code: meaning for meaning, codes in spellings.items() for code in codes.split()}


_MEN = "male man mann mannlich maennlich herr homme masculin mannelijk hombre varon masculino maschio maschile uomo"
_WOMEN = "female woman frau weiblich femme feminin vrouw vrouwelijk mujer femenino femmina femminile donna"
_SEXES = [_convention({"M": f"{m} {_MEN}", "F": f"{f} {_WOMEN}"}) for m, f in ("mf", "mw", "mv", "hf", "ud")]
_SPANISH_SEXES = [_convention({"M": f"{m} {_MEN}", "F": f"{f} {_WOMEN}"}) for m, f in ("mf", "hm", "vm")]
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
    return "".join(words(code)) if code[:1].isalpha() else word(code)


def _conventions(match: Match, codes: list[str]) -> list[Convention]:
    """In Spanish, M may be masculino or mujer."""
    meant, kind = meanings(match.field.heading), match.ours.removeprefix("premium_")
    if kind.startswith("sex_"):
        if "sexo" in meant:
            return _SPANISH_SEXES
        return _SEXES + _SPANISH_SEXES * (bool({"h", "v"} & set(map(_bare, codes))) and "geslacht" not in meant)
    if kind.startswith("alive_"):
        return [{code: flag != ("dead" in meant) for code, flag in _FLAGS.items()}]
    return {"frequency": [_FREQUENCIES], "timing": [_TIMINGS]}.get(kind, [])


def _products(draft: Draft, match: Match, codes: list[str], with_status: bool) -> None:
    lines = ['product = "..."'] + ['status = "..."'] * with_status
    more = f" The first {MOST_CODES} of {len(codes)} are listed." * (len(codes) > MOST_CODES)
    draft.add(
        "missing",
        "products",
        f"say what each code in {quoted(match.field.heading)} stands for: annuity, insurance, pure_endowment, "
        f"endowment or loan, and any other columns that it settles.{more}",
        *(line for code in codes[:MOST_CODES] for line in (f"[products.{key(code)}]", *lines)),
    )


def _counts_payments(match: Match, codes: list[str]) -> bool:
    """Whether numbers are surely payments a year. They might be months between payments, or a list's positions."""
    numbers = {word(code) for code in codes if code[:1].isdigit()}
    meant = meanings(match.field.heading)
    said = match.named_as_ours or "year" in meant
    shown = "12" in numbers and bool(numbers & {"2", "4"})
    return not numbers or (numbers <= {"0", "1", "2", "4", "12"} and (said or shown))


def propose_codes(draft: Draft, match: Match, matches: list[Match], column: Column) -> None:
    """The two lives share their codes for sex, since a code that only one has now may come to the other."""
    ours, heading = match.ours, quoted(match.field.heading)
    sharing = [each for each in matches if each.ours.startswith("sex_")] if ours.startswith("sex_") else [match]
    if match is not min(sharing, key=lambda each: bool(each.doubt)):
        return
    codes = list({word(code): code for each in sharing for code in _codes(each, column)}.values())
    unknown = [code for code in codes if word(code) not in column.words]
    if ours == "product":
        if unknown:
            _products(draft, match, unknown, all(each.ours != "status" or each.doubt for each in matches))
        return
    table, conventions = "codes.sex" if ours.startswith("sex_") else f"codes.{ours}", _conventions(match, codes)
    fitting = [each for each in conventions if all(_bare(code) in each for code in codes)]
    readings = {tuple(each[_bare(code)] for code in codes) for each in fitting}
    if ours.endswith("frequency") and not _counts_payments(match, codes):
        reason = f"the numbers in {heading} may be payments a year, as ours are, months between payments, or codes."
        draft.add("doubt", table, f"{reason} Each {column.complaint.partition(', or a code')[0]}.", *_open(codes))
    elif len(readings) == 1:
        meant = dict(zip(codes, readings.pop(), strict=True))
        for code in column.words:  # words of ours that later files may have, in another sense
            senses = {each.get(code) for each in fitting}
            if len(senses) == 1 and None not in senses and not _as_we_read(code, fitting[0][code], column):
                meant |= {} if code in map(word, codes) else {code: fitting[0][code]}
        if not unknown and all(_as_we_read(code, meaning, column) for code, meaning in meant.items()):
            return
        draft.add("guess", table, f"the usual sense of the codes in {heading}", *(setting(*m) for m in meant.items()))
    elif ours.startswith("sex_") and (unknown or readings) and len(codes) <= 2:
        both = [setting(code, sex) for sexes in ("MF", "FM") for code, sex in zip(codes, sexes, strict=False)]
        draft.add("doubt", table, f"the codes in {heading} can be read either way: keep one line for each.", *both)
    elif unknown and len(codes) <= MOST_CODES:
        listed = codes if ours.startswith(("sex_", "alive_")) else unknown
        reason = f"say what the codes in {heading} mean. Each {column.complaint.partition(', or a code')[0]}."
        draft.add(
            "doubt", table, f"{reason} If it is not {ours} at all, unmap it and list it in ignore.", *_open(listed)
        )


def _as_we_read(code: str, meaning: Any, column: Column) -> bool:
    return column.words[word(code)] == column.words[word(meaning)]


def _open(codes: list[str]) -> list[str]:
    return [setting(code, "...") for code in codes[:MOST_CODES]]


def _codes(match: Match, column: Column) -> list[str]:
    blanks = match.field.blanks(column)
    return [code for code in match.field.spellings if code not in blanks]
