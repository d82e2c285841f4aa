"""What a portfolio and a basis may say of a contract's further terms, and how they are read."""

import dataclasses
from datetime import date
from pathlib import Path

import pytest
from generators import PENSION, TERMS, basis_for, frame, values, write_basis

from twolives import BasisError, Expenses, Index, InputFormat, Lapses, Partner, Table, check, value
from twolives.basis.plausibility import basis_warnings

pytestmark = pytest.mark.usefixtures("here")
PARTNER = Partner(at="death", probability=0.7, age_gap={"M": -3, "F": 2})
BASIS = basis_for(**TERMS, partner=PARTNER)
DATED = PENSION | {"issue_date": date(2020, 6, 30), "frequency": 12}
COVER = PENSION | {"product": "insurance", "status": "joint", "amount": 1e5, "term": 10, "premium_term": 10}
LOAN = COVER | {"product": "loan", "loan_rate": 0.04}
MEMBER = PENSION | {"age_y": None, "sex_y": None, "share_y": 0.5}


def warnings(policy, basis=BASIS, **options):
    """But for that on the tables that this one policy doesn't use."""
    summary = value(frame(policy), basis, **options).summary
    return [
        text for text, name in zip(summary["warnings"], summary["warning_names"], strict=True) if name != "unused-table"
    ]


@pytest.mark.parametrize(
    ("policy", "column", "reason"),
    [
        (PENSION | {"increase_index": "cpi"}, "increase_index", "one of lpi, flat"),
        (PENSION | {"expense_table": "other"}, "expense_table", "one of cover, pension"),
        (COVER | {"lapse_table": "other"}, "lapse_table", "one of usual"),
        (LOAN | {"increase_index": "lpi"}, "increase_index", "not allowed on a loan"),
        (LOAN | {"deferment_index": "lpi"}, "deferment_index", "not allowed on a loan"),
        (PENSION | {"lapse_table": "usual"}, "lapse_table", "insurance and loans only"),
        (COVER | {"product": "endowment", "lapse_table": "usual"}, "lapse_table", "insurance and loans only"),
        *((DATED | {"increase_month": month}, "increase_month", "from 1 to 12") for month in (0, 13, 1.5)),
        (PENSION | {"increase_month": 4, "issue_date": None}, "increase_month", "needs an issue_date"),
        (PENSION | {"benefit_end_date": date(2040, 1, 1), "issue_date": None}, "benefit_end_date", "needs an issue"),
        (DATED | {"benefit_start_date": date(2019, 1, 1)}, "benefit_start_date", "before the issue_date"),
        (DATED | {"benefit_start_date": date(2030, 6, 30), "deferment": 9.9}, "benefit_start_date", "another start"),
        (PENSION | {"benefit_start_age": 67, "deferment": 1}, "benefit_start_age", "another start"),
        (PENSION | {"benefit_start_age": -1}, "benefit_start_age", "negative"),
        (PENSION | {"benefit_start_age": 67, "age_x": None, "alive_x": False}, "benefit_start_age", "x's age"),
        (DATED | {"benefit_end_date": date(2030, 6, 30), "term": "life"}, "benefit_end_date", "another end"),
        (DATED | {"benefit_end_date": date(2030, 6, 30), "deferment": 10}, "benefit_end_date", "after the benefit's"),
        (PENSION | {"death_date_y": date(2026, 12, 31), "alive_y": True}, "death_date_y", "alive_y is true"),
        (PENSION | {"death_date_x": date(1900, 1, 1)}, "death_date_x", "before the birth"),
        (PENSION | {"refund_balance": -1}, "refund_balance", "negative"),
        (COVER | {"refund_balance": 5}, "refund_balance", "annuities only"),
        (PENSION | {"refund_balance": 5, "guarantee": 5}, "refund_balance", "with a guarantee"),
        (PENSION | {"refund_balance": 5, "status": "y_after_x"}, "refund_balance", "with this status"),
        (PENSION | {"refund_balance": 5, "refund_status": "x_first"}, "refund_status", "one of x, y"),
        (MEMBER | {"refund_balance": 5, "status": "x", "refund_status": "joint"}, "refund_status", "must be x"),
        (MEMBER | {"share_x": 0.8}, "share_x", "must be 1"),
        (MEMBER | {"share_y": "half"}, "share_y", "number"),
        (PENSION | {"share_y": "half", "age_y": None, "death_date_y": date(2020, 1, 1)}, "share_y", "number"),
        (MEMBER | {"premium_term": 5, "premium_status": "joint"}, "premium_status", "must be x"),
        (MEMBER | {"status": "joint", "share_y": None}, "status", "must be x"),
        (MEMBER | {"product": "insurance", "share_y": None}, "status", "must be x"),
        (MEMBER | {"alive_x": False}, "status", "must be x"),
        (MEMBER | {"age_x": 2.0}, "age_x", "too young"),
        (MEMBER | {"sex_x": None, "mortality_x": "M", "sex_y": "F"}, "sex_x", "[partner] has a probability"),
    ],
)
def test_bad_rows(policy, column, reason):
    (found,) = check(frame(policy), BASIS).to_dicts()
    assert found["column"] == column and reason in found["reason"]


def test_a_premium_is_required_where_commission_takes_all_of_it():
    basis, policy = (
        basis_for(expenses={"dear": Expenses(first_commission=1, commission=1)}),
        COVER | {"expense_table": "dear"},
    )
    result = value(frame(policy, policy | {"annual_premium": 50.0}), basis, on_error="skip")
    assert result.rejects.select("row", "column").rows() == [(1, "annual_premium")]
    assert result.policies["gross_premium"].to_list() == [None]
    assert result.policies["reserve"][0] == pytest.approx(result.policies["benefit_pv"][0])


@pytest.mark.parametrize(
    ("policy", "same"),
    [
        (DATED | {"benefit_start_date": date(2030, 7, 10)}, DATED | {"deferment": 10}),
        (DATED | {"benefit_start_date": date(2030, 7, 20)}, DATED | {"deferment": 121 / 12}),
        (DATED | {"benefit_start_date": date(2030, 7, 1), "deferment": 10}, DATED | {"deferment": 10}),
        (DATED | {"deferment": 10, "benefit_end_date": date(2045, 6, 29)}, DATED | {"deferment": 10, "term": 15}),
        (DATED | {"benefit_end_date": date(9999, 12, 31)}, DATED),
        (DATED | {"benefit_start_age": 67}, DATED | {"deferment": 98 / 12}),
        (DATED | {"benefit_start_age": 50}, DATED),
        (DATED | {"death_date_x": date(2026, 12, 31)}, DATED | {"alive_x": False}),
        (DATED | {"death_date_y": date(2022, 1, 1), "age_y": None}, DATED | {"alive_y": False}),
        (DATED | {"death_date_x": date(2027, 1, 1), "alive_x": False}, DATED),
        (DATED | {"death_date_x": date(9999, 12, 31)}, DATED),
        (DATED | {"escalation": 0.03, "increase_month": 6}, DATED | {"escalation": 0.03}),
        (DATED | {"deferment": 10, "deferment_index": "flat"}, DATED | {"deferment": 10, "amount": 1.03**3.5}),
        (MEMBER | {"premium_term": 5}, MEMBER | {"premium_term": 5, "premium_status": "x", "sex_y": "F"}),
    ],
)
def test_two_ways_to_say_one_thing(policy, same):
    if "deferment_index" in policy:  # exactly 6.5 years after issue
        policy, same = (each | {"issue_date": None, "elapsed": 6.5} for each in (policy, same))
    got = value(frame(policy, same), BASIS).policies.drop("policy_id").fill_null(0)
    assert got.row(0) == pytest.approx(got.row(1), rel=1e-9)


def test_increases_fall_in_their_month():
    policy = DATED | {"amount": 1200, "issue_date": date(2026, 10, 15), "guarantee": 5, "escalation": 0.1}
    flows = value(frame(policy | {"increase_month": 4}), BASIS, cashflows=True, cashflow_period="month").cashflows
    assert flows["benefits"][:17].to_list() == pytest.approx([100] * 3 + [110] * 12 + [121] * 2)


def test_a_partner_past_the_tables_end_is_none():
    short = dataclasses.replace(BASIS, mortality=BASIS.mortality | {"F": Table(20, [0.01] * 30)})
    assumed, single = values(short, MEMBER, MEMBER | {"status": "x", "share_y": None})
    assert assumed == pytest.approx(single, rel=2e-5)


def test_a_couple_cant_have_both_a_known_and_an_assumed_partner():
    rows = [MEMBER, MEMBER | {"status": "x", "share_y": None}, PENSION]
    assert check(frame(*(row | {"couple_id": 1} for row in rows[:2])), BASIS).is_empty()
    assert len(check(frame(*(row | {"couple_id": 1} for row in rows)), BASIS)) == 3


def test_grouping_by_who_is_alive_follows_the_dates_of_death():
    book = frame(PENSION | {"alive_x": None, "death_date_x": date(2025, 1, 1)}, PENSION)
    assert [group["alive_x"] for group in value(book, BASIS, by="alive_x").summary["groups"]] == [False, True]


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("increase_index", "RPI", "no [indices]"),
        ("deferment_index", "RPI", "no [indices]"),
        ("lapse_table", "L1", "no [lapses]"),
        ("expense_table", "E1", "no [expenses]"),
        ("increase_month", "April", "no issue_date"),
        ("benefit_start_date", "2030-01-01", "no issue_date"),
        ("benefit_end_date", "2030-01-01", "no issue_date"),
        ("refund_status", "paid", "no refund_balance"),
    ],
)
def test_a_column_that_cant_be_used_is_the_users_own(column, cell, reason):
    result = value(frame(PENSION | {column: cell}), basis_for(), by=column)
    (warning,) = result.summary["warnings"]
    assert column in warning and reason in warning and result.summary["groups"][0][column] == cell
    assert result.policies.equals(value(frame(PENSION), basis_for()).policies)


@pytest.mark.parametrize("column", ["expense_table", "refund_balance", "death_date_x", "benefit_start_age"])
def test_ignore_switches_a_column_off(column):
    basis = dataclasses.replace(BASIS, input=InputFormat(ignore=[column]))
    assert value(frame(PENSION | {column: "?"}), basis, strict=True).policies.equals(
        value(frame(PENSION), basis).policies
    )


def test_defaults_codes_and_units():
    basis = write_basis("""
        [indices.cpi]
        rate = 0.02
        [codes.increase_index]
        7 = "cpi"
        [units]
        benefit_start_age = "months"
        [defaults]
        deferment = 1
        alive_y = true
        [products.OP]
        product = "annuity"
        benefit_start_age = 70.3
        deferment_index = "cpi"
    """)
    coded, plain = PENSION | {"product": "OP"}, PENSION | {"deferment_index": "cpi"}
    pairs = [
        (coded, plain | {"deferment": 5}),
        (coded | {"deferment": 2}, plain | {"deferment": 2}),
        (coded | {"benefit_start_age": 12 * 68.3}, plain | {"deferment": 3}),
        (PENSION | {"increase_index": 7}, PENSION | {"deferment": 1, "escalation": 0.02}),
        (PENSION | {"death_date_y": date(2020, 1, 1)}, PENSION | {"alive_y": False}),
    ]
    got, want = (values(basis, *side) for side in zip(*pairs, strict=True))
    assert got == pytest.approx(want, rel=1e-9)


@pytest.mark.parametrize(
    ("rates", "premium_term", "warns"),
    [([0.1], 10, False), ([0.1], 5, True), ([0.1] * 5 + [0], 5, False), ([0.1], 0, True)],
)
def test_lapses_after_the_premiums_get_a_warning(rates, premium_term, warns):
    found = warnings(COVER | {"lapse_table": "a", "premium_term": premium_term}, basis_for(lapses={"a": Lapses(rates)}))
    assert ["can lapse after its premiums" in text for text in found] == [True] * warns


@pytest.mark.parametrize(
    ("more", "basis", "meant"),
    [
        ({"ExpenseBasis": "a"}, BASIS, "expense_table"),
        ({"retirement_age": 67}, BASIS, "benefit_start_age"),
        ({"value_protection": 5.0}, BASIS, "refund_balance"),
        ({"ExpenseBasis": "a", "expense_rate": 0.1, "lapse_tables": "b"}, basis_for(), None),
        ({"death_date_x": None, "date_of_death": "", "deceased": "no"}, BASIS, None),
        ({"benefit_start_age": 67, "deferred": "yes", "retirement_date": ""}, BASIS, None),
    ],
)
def test_an_unused_column_is_mentioned_only_if_it_could_matter(more, basis, meant):
    assert [f"if it is {meant}," in text for text in warnings(PENSION | more, basis)] == [True] * bool(meant)


PARTNERED = '[partner]\nat = "death"\nage_gap = 0\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[indices.a]\nrate = 2.5", r"\[indices.a\]: rate is 2.5: it must be a fraction"),
        ("[indices.a]\ncap = 0.05", "either rate or curve"),
        ("[indices.a]\nrate = 0.02\ncap = 5", "cap is 5"),
        ("[indices.a]\nrate = 0.02\nfloor = 0.03\ncap = 0.01", "at most the cap"),
        ("[indices]\nrate = 0.02", r"headed as \[indices.NAME\]"),
        ("[lapses.a]\nrates = [0.1, 8]", r"\[lapses.a\]: the rate of year 2 is 8"),
        ("[lapses.a]\nrates = 0.1", "must be a list"),
        ("[lapses.a]\nrates = []", "must be a list"),
        ("[lapses.a]\nrates = [0.1]\nfactor = -1", "factor is -1"),
        ("[expenses.a]\nyearly = -30", "yearly is -30"),
        ("[expenses.a]\ncommission = 2.5", "a fraction of the premium"),
        ("[expenses.a]\ncomission = 0.1", "commission"),
        ("[partner]\nprobability = 0.5", "at must be given"),
        (PARTNERED + "probability = 75", "probability is 75"),
        (PARTNERED + "probability = { male = 0.5 }", "sex in probability"),
        (PARTNERED + 'probability = "gaps.csv"', "gaps.csv|lacks the age 61"),
        ('[partner]\nat = "death"\nprobability = 1\nage_gap = 2.5', "age_gap is 2.5"),
        ('[defaults]\nlapse_table = "a"', r"under \[lapses\], and the basis has none"),
        ("[scenarios.s]\nlapses.factor = 2", "changes lapses, but the basis has none"),
        ("[scenarios.s]\npartner.probability = 1", "changes the partner"),
        ("[indices.a]\nrate = 0\n[scenarios.s]\nindices.b.rate = 0.1", r"\[scenarios.s\].*'b'"),
    ],
)
def test_bad_bases(text, message):
    Path("gaps.csv").write_text("age,probability\n60,0.5\n62,0.6\n")
    with pytest.raises(BasisError, match=message):
        write_basis(text)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[indices.a]\nrate = 0.5", "[indices.a]: the rate is 50%"),
        ("[indices.a]\nrate = 0.02\ncap = 1", "set cap = 0.01"),
        ("[indices.a]\nrate = 0.02\nfloor = 0.5", "set floor = 0.005"),
        ("[lapses.a]\nrates = [1, 0.8, 0.5]", "0.5% is 0.005"),
        ("[lapses.a]\nrates = [0.1]\n[scenarios.s]\nlapses.factor = 150", "[scenarios.s.lapses.a]: factor is 150"),
        ("[expenses.a]\ninflation = 1", "set inflation = 0.01"),
        ("[expenses.a]\ncommission = 0.5", "set commission = 0.005"),
        ("[expenses.a]\nfactor = 110", "set factor = 1.1"),
        ('[partner]\nat = "death"\nprobability = 1\nage_gap = { M = 3, F = -2 }', "{ M = -3, F = 2 }"),
        ('[partner]\nat = "death"\nprobability = 1', "no age_gap"),
        ("[lapses.a]\nrates = [0.1, 0.05, 0.9, 1]\n[expenses.a]\ninitial_commission = 2.2", None),
    ],
)
def test_implausible_terms_get_a_warning(text, advice):
    assert [advice in each for each in basis_warnings(write_basis(text))] == [True] * bool(advice)


def test_a_file_and_its_scenarios_equal_typed_objects():
    Path("married.csv").write_text("age,probability\n60,0.8\n61,0.7\n")
    basis = write_basis("""
        [indices.lpi]
        rate = 0.02
        cap = 0.05
        [lapses.term]
        rates = [0.1, 0.05]
        [expenses.cover]
        yearly = 30
        commission = 0.02
        [partner]
        at = "death"
        probability = { M = "married.csv", F = 0.5 }
        age_gap = { M = -3, F = 2 }
        [scenarios.s]
        indices.shift = 0.02
        lapses.term.factor = 2
        expenses = { factor = 2, inflation_shift = 0.01 }
        partner.probability.F = 0.6
    """)
    for each, times, inflation, chance in ((basis, 1, 0, 0.5), (basis.scenarios["s"], 2, 0.01, 0.6)):
        assert each.indices == {"lpi": Index(0.02 * times, cap=0.05)}
        assert each.lapses == {"term": Lapses([0.1, 0.05], factor=times)}
        assert each.expenses == {"cover": Expenses(yearly=30 * times, inflation=inflation, commission=0.02)}
        assert each.partner == dataclasses.replace(PARTNER, probability={"M": {60: 0.8, 61: 0.7}, "F": chance})
