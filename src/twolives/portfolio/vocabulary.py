"""Splits headings into words, and knows their meanings in English, German, French, Dutch, Spanish and Italian."""

import functools
import re
import unicodedata

_REVERSION = "reversion reversionary continuation reversibilite reversibilita reversibilidad anwartschaft overgang"
_PERCENT = "pct pc perc percent percentage prozent proz pourcentage procent porcentaje percentuale"
_MONTHS = "months mths mth mos monate monaten mois maanden meses mesi"
_YEARS = "years yrs jahre jahren ans annees jaren anos anni"
_SPELLINGS = {
    "partner": "y 2 spouse spouses partner partners second 2nd secondary wife widow widows survivor dependant dependent"
    " beneficiary ehepartner ehegatte ehefrau witwe witwen hinterbliebene hinterbliebenen mitversicherte mvp conjoint"
    " conjointe cjt epouse reversataire echtgenoot echtgenote medeverzekerde nabestaande nabestaanden conyuge viuda"
    f" viudedad coniuge reversionario {_REVERSION}",
    "member": "x 1 member members first 1st primary main annuitant pensioner husband mitglied rentner ehemann adherent"
    " rentier deelnemer hoofdverzekerde titular participe aderente titolare iscritto",
    "male": "male man husband mann ehemann homme hombre uomo",
    "female": "female woman wife frau ehefrau femme epouse vrouw mujer donna",
    "guarantee": "guarantee guaranteed guar gtee gtd garantie garanties garantia garantizado garanzia certain certezza",
    "share": f"share pct percent percentage fraction proportion anteil quote quota aliquota {_REVERSION}",
    "percent": _PERCENT,
    "premium": "premium premiums prem beitrag pramie praemie prime cotisation premie prima premio",
    "term": "term tenor laufzeit duree looptijd plazo durata duracion",
    "duration": "dauer duur",
    "span": f"period zeit periode periodo {_MONTHS} {_YEARS}",
    "months": _MONTHS,
    "years": _YEARS,
    "yearly": "annual annum yearly pa jahr jahres jahrlich jaehrlich annuel annuelle jaar jaarlijks anual annua annuo",
    "instalment": "monthly quarterly weekly instalment installment pm monat monats monatlich mtl mensuel mensuelle"
    " trimestriel trimestrielle maand mensual mensile",
    "frequency": "frequency freq zahlweise zahlungsweise periodicite fractionnement frequence frequentie frecuencia"
    " periodicidad frequenza frazionamento rateazione periodicita",
    "escalation": "escalation escalating esc indexation increase increases cola dynamik steigerung revalorisation"
    " indexatie stijging revalorizacion crecimiento rivalutazione",
    "deferment": "deferment deferral deferred defer aufschub differe uitstel diferimiento differimento",
    "birth": "birth birthdate birthday dob born geburt geb naissance naiss ddn geboorte nacimiento nac nascita",
    "age": "alter leeftijd edad eta",
    "sex": "sex gender geschlecht geschl sexe geslacht sexo sesso",
    "alive": "alive living lebt lebend vivant levend vivo vivente",
    "dead": "dead deceased died dod verstorben decede overleden fallecido deceduto",
    "death": "dod tod todes sterbe deces overlijden fallecimiento defuncion decesso morte",
    "end": "end expiry maturity ende ablauf fin eind vencimiento scadenza",
    "start": "start effective beginn debut inicio inizio",
    "rating": "rating loading",
    "timing": "timing arrears",
    "issue": "issue inception commencement effet souscription ingang efecto emision decorrenza emissione",
    "entry": "entry eintritt entree entrada ingresso",
    "remaining": "outstanding rest restante residuelle resterende residua",
    "date": "date dt dod datum dat fecha data",
    "rate": "rate interest zins satz taux tasa tasso",
    "valuation": "valuation discount technical rechnung technique reken tecnico",
    "loan": "mortgage darlehen pret lening prestamo mutuo",
    "couple": "couple household",
    "count": "cnt multiplicity weight anzahl stuckzahl aantal nb nbre effectif cantidad",
    "counted": "policies lives contracts pols contrats polissen polizas polizze vertrage",
    "refund": "refund refunds",
    "lapse": "lapse lapses",
    "expense": "expense expenses",
    "table": "table basis scale",
    "retirement": "vesting jubilacion pensionamento",
    "policy": "pol contract police policen vertrag versicherung vers contrat polis poliza contrato polizza contratto",
    "id": "no nr num number ref reference nummer numero n",
    "product": "plan produkt tarif produit producto prodotto",
    "pension": "annuity benefit rente renten arrerages pensioen uitkering lijfrente renta rendita pensione",
    "amount": "amt betrag montant bedrag importe importo",
    "capital": "sum summe kapital kapitaal capitale suma somma principal",
    "payment": "pay zahlung paiement betaal betaling pago pagamento",
    "filler": "of the in per code type life assured insured person current der des vp versicherte versicherter de du d"
    " la l en assure tete van verzekerde verzekerd del asegurado asegurada codigo di della assicurato assicurata"
    " codice",
    "label": "band group class category name surname description address postcode region branch nachname vorname plz"
    " nom prenom naam nombre apellido apellidos nome cognome",
}
"""Each meaning, with the words that have it besides its own name. A word can have several meanings.

A "filler" adds nothing to a heading, and a "label" marks a column that describes a policy without bearing on its value.
"""


def _meanings_by_word() -> dict[str, set[str]]:
    """Return the meanings of each word in `_SPELLINGS`."""
    by_word: dict[str, set[str]] = {}
    for meaning, spellings in _SPELLINGS.items():
        for spelling in {meaning, *spellings.split()}:
            by_word.setdefault(spelling, set()).add(meaning)
    return by_word


_MEANINGS = _meanings_by_word()
_LAST_LETTER = {"m": "male", "h": "male", "f": "female"}
"""The sex that a letter stands for at the end of a heading, as in age_m. H is for homme or hombre."""
_LONGEST_COMPOUND = 40
"""A word with more letters than this is not taken apart."""


def words(heading: str) -> list[str]:
    """Return a heading's words, in lower case and without accents: "SpouseDOB2" has spouse, dob and 2."""
    text = re.sub(r"(?i)(?<=\w)['’]s\b", "", heading)  # "spouse's" becomes "spouse"
    text = re.sub(r"(?i)\bp\.a\b", "pa", text)
    text = text.replace("%", " percent ").replace("ß", "ss").replace("º", "")
    text = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    # A word is like DOB, like Spouse or spouse, a number, or a string of letters of another alphabet.
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+", text)]


@functools.lru_cache(maxsize=4096)
def _parts(word: str) -> tuple[str, ...]:
    """Return the known words that a compound is made of, as Geburt-s-datum is, or none if it has anything else."""
    if word in _MEANINGS:
        return (word,)
    if len(word) > _LONGEST_COMPOUND:
        return ()
    for cut in range(len(word) - 2, 2, -1):
        head, tail = word[:cut], word[cut:]
        if head in _MEANINGS:
            rest = _parts(tail) or _parts(tail.removeprefix("s"))
            if rest:
                return (head, *rest)
    return ()


def senses(heading: str) -> list[tuple[str, set[str]]]:
    """Return each word of a heading with all that it can mean, itself included. A last M, H or F is a sex."""
    parts: list[str] = []
    for word in words(heading):
        parts.extend(_parts(word) or [word])
    meant = [(part, {part} | _MEANINGS.get(part, set())) for part in parts]
    if len(parts) > 1 and parts[-1] in _LAST_LETTER:
        last_word, its_meanings = meant[-1]
        its_meanings.add(_LAST_LETTER[last_word])
    return meant


def meanings(heading: str) -> set[str]:
    """Return all that the words of a heading can mean, the words themselves included."""
    return {meaning for _, meant in senses(heading) for meaning in meant}
