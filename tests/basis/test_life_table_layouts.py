"""Made-up life tables in the layouts of statistical offices: each is read rightly, or gets the warning it deserves."""

import gzip
import io
import math
import random
from itertools import accumulate, pairwise
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from twolives import Table, load_basis, value
from twolives.basis.published.choices import Choices
from twolives.basis.published.tables import heed_sex, read_table
from twolives.errors import ReadError

RATES = Table(97, [0.3, 0.35, 0.4])
ROWS = [[97, 0.3], [98, 0.35], [99, 0.4]]
BODY = "97,0.3\n98,0.35\n99,0.4\n"


def read(content, **keys):
    """The table, and its warnings by name."""
    choices = Choices(**keys)
    table = read_table(content.encode() if isinstance(content, str) else content, choices)
    heed_sex(choices)
    return table, {warning.name: str(warning) for warning in choices.warnings}


def workbook(**sheets):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for line, row in enumerate(rows):
                sheet.write_row(line, 0, row)
    return data.getvalue()


@pytest.mark.parametrize(
    "rows", [[["Umri", "q"], *ROWS], [["Issue age", "q"], *ROWS], [["Umri", 97, 98, 99], ["q", 0.2, 0.3, 0.4]]]
)
def test_a_sheet_with_an_unfamiliar_heading_is_offered(rows):
    usual = [["Age", "q"], *ROWS]
    table, warned = read(workbook(New=rows, Old=usual))
    assert (table, list(warned)) == (RATES, ["other-sheet"]) and warned["other-sheet"].endswith("New")
    assert read(workbook(New=rows, Old=usual), sheet="Old") == (RATES, {})
    with pytest.raises(ReadError, match="one of New, Old, Older"):
        read(workbook(New=rows, Old=usual, Older=usual))


def test_contents_and_lists_are_no_tables():
    contents = [[i, "Chapter", 3 * i] for i in range(1, 9)]
    policies = [[i, random.Random(i).randrange(1000), 12] for i in range(1, 90)]
    assert read(workbook(Contents=contents, Policies=policies, Rates=[["Wiek", "q"], *ROWS])) == (RATES, {})


@pytest.mark.parametrize("heading", ["Issue age", "Age at entry", "IssueAge", "[x]"])
@pytest.mark.parametrize("attained", [False, True])
def test_ages_at_issue(heading, attained):
    lines = [f"{heading},1,Ultimate,Attained age", "97,0.1,0.3,98", "98,0.2,0.4,99"]
    text = "\n".join(line if attained else line.rpartition(",")[0] for line in lines)
    assert read(text, durations="issue") == (Table(98, [0.3, 0.4], {97: [0.1], 98: [0.2]}), {})
    with pytest.raises(ReadError, match='set durations = "issue"'):
        read(text)
    if attained:
        assert read(text, column="Ultimate")[0] == Table(98, [0.3, 0.4])
    else:
        with pytest.raises(ReadError, match='set durations = "issue"'):
            read(text, column="Ultimate")


def life_table(first_age, mode, columns):
    """Survivors a, years lived b, years still to be lived c, and expectations f, under headings that say nothing."""
    alive = [1e5 * math.exp(-0.0005 * age - math.exp(-mode / 10) * math.expm1(age / 10)) for age in range(112)]
    lived = [(one + other) / 2 for one, other in pairwise(alive)]
    to_live = list(accumulate(reversed(lived)))[::-1]
    lines = [",".join(["age", *columns])]
    for age in range(first_age, 101):
        cells = {"a": alive[age], "b": lived[age], "c": to_live[age], "f": to_live[age] / alive[age]}
        lines.append(",".join([str(age), *(f"{cells[name]:.2f}" for name in columns)]))
    return "\n".join(lines)


@pytest.mark.parametrize("mode", [78, 90])
@pytest.mark.parametrize("first_age", [0, 60, 85])
def test_numbers_tell_survivors_from_other_columns(first_age, mode):
    text = life_table(first_age, mode, "abcf")
    assert read(text, column="a")[1] == {}
    for column, kind in {"b": "years lived", "c": "still to be lived", "f": "expectations of life"}.items():
        assert kind in read(text, column=column)[1]["not-survivors"]
        assert read(text, column=column, holds="l")[1] == {}
    with pytest.raises(ReadError, match=r"one of a$"):
        read(text)


def test_expectations_that_rise_in_infancy_are_refused_as_such():
    with pytest.raises(ReadError, match="seems to hold expectations of life"):
        read("age,f\n0,62.8\n1,65.2\n2,64.7\n3,63.9")


@pytest.mark.parametrize("column", "abcf")
def test_a_column_that_stands_alone_is_judged_too(column):
    assert list(read(life_table(0, 85, column))[1]) == ["not-survivors"] * (column != "a")


@pytest.mark.parametrize(
    "text",
    [
        f"Life table for males\nage,qx\n{BODY}",
        f"Life table for males, 2024\nage,qx\n{BODY}",
        f"Ruritania, life table for males, 2024\n\nage,qx\n{BODY}",
        f"Tables for men and women\nMales\nage,qx\n{BODY}",
        "Life table for males\nage qx\n" + BODY.replace(",", " "),
        "age,qx,sex\n" + BODY.replace("\n", ",M\n"),
    ],
)
def test_a_title_for_the_other_sex(text):
    assert list(read(text, entry="F")[1]) == ["other-sex"]
    assert read(text, entry="M") == (RATES, {})


def test_another_columns_heading_is_no_title():
    assert read("age,all,female\n" + BODY.replace("\n", ",0.2\n"), entry="M", column="all") == (RATES, {})


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("age,qx\n93,0.2\n94,0.23\n95 or over,1", True),
        ("age,qx\n93,0.2\n94,0.23\n95,1", True),
        ("age,qx\n93,0.2\n94,0.23\n95+,0.3", True),
        ("age,lx\n98,1000\n99,700\n100 und älter,450", True),
        ("age,qx\n93,0.6\n94,0.8\n95,1", False),
        ("age,qx\n108,0.5\n109,0.55\n110+,1", False),
    ],
)
def test_an_open_age_that_ends_lives_early(text, warns):
    assert list(read(text)[1]) == ["open-age"] * warns


@pytest.mark.usefixtures("here")
def test_the_advice_on_an_open_age_can_be_followed():
    Path("open.csv").write_text("age,qx\n93,0.2\n94,0.23\n95 or over,1")
    Path("basis.toml").write_text(
        'interest.rate = 0\nmortality.F = { table = "open.csv", then = "old", then_from = 95 }\n'
        'mortality.old = { law = "gompertz", mode = 88, dispersion = 10 }'
    )
    basis = load_basis("basis.toml")
    book = pl.DataFrame([{"product": "annuity", "status": "x", "amount": 1, "age_x": 95, "sex_x": "F"}])
    assert not basis.warnings and value(book, basis).summary["total"]["benefit_pv"] > 3


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        (f"Quotients par âge atteint dans l’année\nâge,qx\n{BODY}", True),
        (f"age,qx\n{BODY}\nAge reached during the year", True),
        ("Leeftijd (op 31 december),97,98,99\n2024,0.3,0.35,0.4", True),
        (f"Attained age,qx\n{BODY}", False),
        (f"Exact age,qx\n{BODY}\nThe next table is by age reached during the year", False),
    ],
)
def test_ages_reached_in_the_year(text, warns):
    table, warned = read(text)
    assert (table, list(warned)) == (RATES, ["age-reached"] * warns)


@pytest.mark.parametrize(
    "footer", ["\nAt 80,8.4\nAt 90,3.9\n\nMade up", "\nRemarks\n(1) Revised,2", "Total,1.05\ne97,2.1"]
)
def test_footers_with_figures(footer):
    assert read(f"age,qx\n{BODY}{footer}") == (RATES, {})


@pytest.mark.parametrize("last", ["hundred,0.5", "\n1OO,0.5"])
def test_a_misspelt_last_age_is_no_footer(last):
    with pytest.raises(ReadError, match="the age must be a whole number"):
        read(f"age,qx\n{BODY}{last}")


def test_a_note_beside_a_longer_table_hides_none_of_its_rows():
    text = "age,men,age,women\n97,0.4,97,0.3\n98,0.5,98,0.35\nSource: made up,,99,0.4"
    assert read(text, column="women") == (RATES, {})


@pytest.mark.parametrize("kind", [pl.Float64, pl.Float32, pl.Decimal(9, 3), pl.String])
def test_parquet(kind):
    data = io.BytesIO()
    frame = pl.DataFrame({"sex": ["F"] * 3, "age": [97.0, 98.0, 99.0], "qx": [0.3, 0.35, 0.4]})
    frame.cast({"qx": kind, "sex": pl.Categorical}).write_parquet(data)
    assert read(data.getvalue(), where={"sex": "F"}) == (RATES, {})
    with pytest.raises(ReadError, match="not a readable Parquet file"):
        read(data.getvalue()[:-9])


def test_eurostats_packed_keys():
    figures = {"Y97": "0.3 p", "Y98": "0.35 ", "Y99": "0.4 ep", "Y_GE97": "1 "}
    lines = [f"{kind},F,{age},ZZ\t: \t{q}" for kind in ("DEATHRATE", "PROBDEATH") for age, q in figures.items()]
    text = "\r\n".join(["indic_de,sex,age,geo\\TIME_PERIOD\t2023 \t2024 ", *lines, ""])
    keys = {"year": 2024, "where": {"indic_de": "PROBDEATH"}}
    assert read(text, **keys) == read(gzip.compress(text.encode()), **keys) == (RATES, {})
    with pytest.raises(ReadError, match='indic_de = "DEATHRATE"'):
        read(text, year=2024)
    with pytest.raises(ReadError, match='holds = "m"'):
        read(text, year=2024, where={"indic_de": "DEATHRATE"})
    with pytest.raises(ReadError, match="not a readable gzip file"):
        read(gzip.compress(text.encode())[:-9])
