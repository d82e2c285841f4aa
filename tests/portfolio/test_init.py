"""`twolives init` on extracts in house styles: settling what it names gives the clean file's result."""

import datetime
import re
import tomllib
from pathlib import Path

import polars as pl
import pytest
from generators import BASIS_FILE

import twolives

DATE, ASSUMPTIONS = BASIS_FILE.strip().split("\n", 1)
ASSUMPTIONS = f"\n{ASSUMPTIONS}\n"
day = datetime.date.fromisoformat
CLEAN = pl.DataFrame(
    {
        "policy_id": ["A1", "A2", "A3", "A4"],
        "product": "annuity",
        "status": ["last_survivor", "last_survivor", "x", "last_survivor"],
        "birth_date_x": [day("1955-02-25"), day("1960-03-04"), day("1948-11-30"), day("1951-07-01")],
        "sex_x": ["M", "F", "M", "M"],
        "birth_date_y": [day("1958-06-13"), day("1957-01-02"), None, day("1954-12-24")],
        "sex_y": ["F", "M", None, "F"],
        "amount": [12000.5, 8400.0, 1500.25, 30000.0],
        "frequency": [12, 1, 12, 4],
        "share_y": [0.6, 0.5, None, 1.0],
        "guarantee": [10, 5, 0, 10],
        "escalation": [0.025, 0.0, 0.01, 0.0],
        "issue_date": [day("2020-03-15"), day("2025-04-01"), day("2013-12-01"), day("2021-08-01")],
        "alive_y": [True, True, True, False],
    }
)
STYLES = {
    "german": (
        "Vertragsnummer;Tarif;Geburtsdatum VP1;Geschlecht VP1;Geburtsdatum VP2;Geschlecht VP2;Jahresrente;Zahlweise;"
        "Hinterbliebenenrente %;Rentengarantiezeit;Dynamik;Versicherungsbeginn;Verstorben VP2",
        ("%d.%m.%Y", "M W", "jährlich vierteljährlich monatlich", "N J"),
        ['guarantee = "months"'],
    ),
    "french": (
        "N° contrat;Produit;Date de naissance;Sexe;Date de naissance conjoint;Sexe conjoint;Rente annuelle;"
        "Périodicité;Taux de réversion;Durée garantie (mois);Revalorisation;Date d'effet;Conjoint décédé",
        ("%d/%m/%Y", "H F", "annuel trimestriel mensuel", "non oui"),
        [],
    ),
    "dutch": (
        "Polisnummer;Product;Geboortedatum;Geslacht;Geboortedatum partner;Geslacht partner;Jaarbedrag;"
        "Betaalfrequentie;Overgang %;Garantie maanden;Indexatie;Ingangsdatum;Partner overleden",
        ("%d-%m-%Y", "M V", "jaar kwartaal maand", "nee ja"),
        [],
    ),
    "spanish": (
        "Nº póliza;Producto;Fecha de nacimiento;Sexo;Fecha nacimiento cónyuge;Sexo cónyuge;Renta anual;Periodicidad;"
        "% reversión;Meses garantizado;Revalorización;Fecha de efecto;Cónyuge fallecido",
        ("%d/%m/%Y", "H M", "anual trimestral mensual", "No Sí"),
        [],
    ),
    "italian": (
        "Numero polizza;Prodotto;Data di nascita;Sesso;Data nascita coniuge;Sesso coniuge;Rendita annua;Rateazione;"
        "Reversibilità;Certezza mesi;Rivalutazione;Decorrenza;Coniuge deceduto",
        ("%d/%m/%Y", "M F", "annuale trimestrale mensile", "no sì"),
        [],
    ),
    "member and spouse": (
        "Policy No,Plan Code,Member DOB,Member Sex,Spouse DOB,Spouse Sex,Annual Pension,Payment Freq,Spouse Pct,"
        "Gtee Months,Esc Rate,Commencement Date,Spouse Deceased",
        ("%m/%d/%Y", "Male Female", "1 4 12", "N Y"),
        [],
    ),
    "numbered lives": (
        "POLNO,PLAN,DOB1,SEX1,DOB2,SEX2,PENSION,FREQ,REVERSION_PCT,GUAR_PERIOD,ESC_PCT,ISSUE_DT,DEAD2",
        ("%Y%m%d", "1 2", "1 4 12", "0 1"),
        ['amount = "PENSION"', '1 = "M"', '2 = "F"', 'guarantee = "months"'],
    ),
}


def extract(style):
    header, (dates, sexes, frequencies, flags), _ = STYLES[style]
    sex, mark = dict(zip("MF", sexes.split(), strict=True)), "," if ";" in header else "."

    def number(values):
        return values.round(6).cast(pl.String).str.replace(".", mark, literal=True)

    frame = CLEAN.select(
        "policy_id",
        pl.col("status").replace({"last_survivor": "R2", "x": "R1"}),
        pl.col("birth_date_x").dt.strftime(dates),
        pl.col("sex_x").replace(sex),
        pl.col("birth_date_y").fill_null(day("1900-01-01")).dt.strftime(dates),
        pl.col("sex_y").replace(sex).fill_null("-"),
        number(pl.col("amount")),
        pl.col("frequency").replace_strict(dict(zip((1, 4, 12), frequencies.split(), strict=True))),
        number(pl.col("share_y") * 100),
        pl.col("guarantee") * 12,
        number(pl.col("escalation") * 100),
        pl.col("issue_date").dt.strftime(dates),
        pl.col("alive_y").replace_strict(dict(zip((True, False), flags.split(), strict=True))),
    )
    return frame.rename(dict(zip(frame.columns, re.split("[;,]", header), strict=True)))


def settled(chosen, more="", date=DATE):
    """The draft, with the chosen lines uncommented and the assumptions added."""
    text = re.sub(r"(?m)^draft = true.*", "", Path("basis.toml").read_text())
    for line in chosen:
        assert f"\n# {line}\n" in text
        text = text.replace(f"\n# {line}\n", f"\n{line}\n", 1)
    Path("settled.toml").write_text(f"{date}\n{text}{ASSUMPTIONS}{more}")
    return twolives.load_basis("settled.toml")


def drafted(cli, text):
    Path("book.csv").write_text(text)
    cli("init book.csv")
    written = Path("basis.toml").read_text()
    return tomllib.loads(written), written


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("style", STYLES)
def test_a_settled_draft_gives_the_clean_result(cli, style, kind):
    book, file = extract(style), f"book.{kind}"
    if kind == "csv":
        text = "Extract of 31 December\n" + book.write_csv(separator=";" if ";" in STYLES[style][0] else ",")
        Path(file).write_text(text, encoding="cp1252")
    else:
        book.write_excel(file) if kind == "xlsx" else book.write_parquet(file)
    said = cli(f"init {file}").out
    assert all(part in said for part in ("basis.toml", "Guessed", "valuation date", "[interest]", "[mortality]"))
    assert "# [products.R1]\n" in Path("basis.toml").read_text()
    products = '[products]\nR1 = { product = "annuity", status = "x" }\n'
    products += 'R2 = { product = "annuity", status = "last_survivor" }'
    result = twolives.value(file, settled(STYLES[style][2], products), strict=True)
    Path("clean.toml").write_text(DATE + ASSUMPTIONS)
    clean = twolives.value(CLEAN, twolives.load_basis("clean.toml")).policies
    assert result.policies["policy_id"].to_list() == clean["policy_id"].to_list()
    assert result.policies["benefit_pv"].to_list() == pytest.approx(clean["benefit_pv"].to_list(), rel=1e-12)


def test_a_file_in_our_own_terms_needs_only_assumptions(cli):
    document, _ = drafted(cli, CLEAN.write_csv())
    assert not {"draft", "codes", "units"} & set(document)
    cli("value book.csv --basis basis.toml", status=2)
    assert twolives.value("book.csv", settled([]), strict=True).summary["policies"] == 4


def test_a_draft_with_questions_values_nothing(cli):
    drafted(cli, "product,status,amount,age_x,sex_x,guarantee\nannuity,x,100,60,M,12\n")
    with Path("basis.toml").open("a") as file:
        file.write(ASSUMPTIONS)
    assert "still a draft" in cli("value book.csv --basis basis.toml", status=2).err


def test_ages_at_entry_are_asked_about(cli):
    document, text = drafted(cli, "EntryAgeM,EntryAgeF,DeathTimeM\n60.6749,62.1217,0.0\n69.1463,68.4249,1.5\n")
    assert document["columns"] == {} and document["defaults"] == {"sex_x": "M", "sex_y": "F"}
    assert '# age_x = "EntryAgeM"' in text and '# age_y = "EntryAgeF"' in text and '"DeathTimeM"' in text


@pytest.mark.parametrize(
    ("book", "lines"),
    [
        ("DOB\n01/02/1960", ['date_order = "dmy"', 'date_order = "mdy"']),
        ("DOB\n25/02/60", ["century_start = 1930"]),
        ("Jahresrente;Alter\n12.000;60", ['decimal = "."', 'decimal = ","']),
        ("Sexo\nM", ['M = "M"', 'M = "F"']),
        ("Gender\n0\n1", ['0 = "M"', '0 = "F"']),
        ("Term\n12\n24", ['term = "years"', 'term = "months"']),
        ("Guaranteed\n0\n1", ['guarantee = "years"']),
        ("Escalation\n0\n1", ['escalation = "fraction"', 'escalation = "percent"']),
        ("Duration\n5", ['elapsed = "Duration"', 'term = "Duration"']),
        ("Interest rate\n0.03", ['valuation_rate = "Interest rate"', 'loan_rate = "Interest rate"']),
        ("Monatsrente\n100", ['amount = "Monatsrente"']),
        ("Outstanding Term\n7", ['term = "Outstanding Term"']),
        ("Premium paid to date\n7", ['annual_premium = "Premium paid to date"']),
        ("Annual pension,Sum assured\n1,2", ['amount = "Annual pension"', 'amount = "Sum assured"']),
        ("Freq\n1\n3\n6\n12", ['3 = "..."', '12 = "..."']),
        ("Reversion escalation\n0.02", ['escalation = "Reversion escalation"']),
        ("Status\nactive", ['active = "..."']),
    ],
)
def test_what_can_be_read_in_two_ways_is_left_open(cli, book, lines):
    document, text = drafted(cli, book + "\n")
    assert document["draft"]
    for line in lines:
        assert f"\n# {line}\n" in text and f"\n{line}" not in text


def test_codes_that_only_later_files_have_keep_their_sense(cli):
    document, _ = drafted(cli, "Sexo,Deceased\nH,N\n")
    assert document["codes"]["sex"] == {"H": "M", "m": "F"}
    assert document["codes"]["alive_x"]["y"] is False


def test_any_heading_and_code_gives_valid_toml(cli):
    odd = ['a"b', "c\\", "x\ny = 1", "\x00\x7f\x1b[", "年齢", "'''", "[input]", "\u2028#", "age\r"]
    book = {f"{name}{each}": [each] for each in odd for name in ("", "Name ", "Freq ")} | {"Tarif": ['"\n]']}
    pl.DataFrame(book | {"Age": [[1]], "DOB": [b"\x01"], "Term": [datetime.timedelta(1)]}).write_parquet("b.parquet")
    assert "\x1b" not in cli("init b.parquet").out
    assert tomllib.loads(Path("basis.toml").read_text())["input"]["ignore"] == [
        f"Name {odd[i]}" for i in (2, 3, 5, 7, 8)
    ]


def test_the_sheet_is_found_or_asked_for(cli):
    import xlsxwriter

    for name, sheets in (("one.xlsx", ["Bestand"]), ("two.xlsx", ["2025", "2026"])):
        with xlsxwriter.Workbook(name) as workbook:
            pl.DataFrame({"Hinweis": ["Stand Dezember"]}).write_excel(workbook, "Info")
            for sheet in sheets:
                extract("german").write_excel(workbook, sheet)
    cli("init one.xlsx")
    assert tomllib.loads(Path("basis.toml").read_text())["input"]["sheet"] == "Bestand"
    assert "--sheet" in cli("init two.xlsx --out two.toml", status=2).err
    cli("init two.xlsx --out two.toml --sheet 2026")
    assert tomllib.loads(Path("two.toml").read_text())["input"]["sheet"] == "2026"


def test_nothing_is_overwritten_or_left_behind(cli, here):
    _, text = drafted(cli, "Age\n60\n")
    Path("empty.csv").write_text("Age\n")
    assert "--out" in cli("init book.csv", status=2).err
    cli("init book.csv --out book.csv", status=2)
    cli("init absent.csv --out new.toml", status=2)
    assert "no rows" in cli("init empty.csv --out new.toml", status=3).err
    Path("twice.csv").write_text("age_x,Age X\n60,61\n")
    assert "2 columns named" in cli("init twice.csv --out new.toml", status=3).err
    assert Path("basis.toml").read_text() == text and Path("book.csv").read_text() == "Age\n60\n"
    assert not Path("new.toml").exists()
