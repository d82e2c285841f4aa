"""How a member's record is read: `[benefits]`, lump sums, and the columns that are read only if they are named."""

import dataclasses
import datetime

import polars as pl
import pytest
from generators import PENSION, TERMS, TODAY, basis_for, frame
from records import CURVE, PRICES

from twolives import BasisError, Couple, Index, InputFormat, Partner, PortfolioError, experience, value, value_batch

MEMBER = {"age_x": 60.0, "age_y": 58.0, "product": "annuity", "status": "last_survivor", "frequency": 12}
TWO = {"old": {"columns": {"amount": "Old"}}, "new": {"columns": {"amount": "New"}, "escalation": 0.03}}
CASH = {"columns": {"amount": "New"}, "factor": 3, "product": "lump_sum", "status": "x", "where": {"Kind": ["DEF"]}}
ALONE = {"age_y": None, "status": "x"}


def valued(*rows, **keys):
    return value(frame(*rows), basis_for(**TERMS | keys))


def pv(row, column="benefit_pv", **keys):
    return valued(row, **keys).policies[column][0]


def reason(*rows, **keys):
    with pytest.raises(PortfolioError) as caught:
        valued(*rows, **keys)
    return caught.value.rejects.select("column", "reason").row(0)


def names(*rows, **keys):
    return set(valued(*rows, **keys).summary["warning_names"]) - {"unused-table"}


def test_a_row_has_the_benefits_whose_where_it_meets_and_whose_amount_is_not_0():
    rows = [
        MEMBER | {"Kind": kind, "Old": old, "New": 100.0} for kind, old in (("def", 0.0), ("PEN", None), ("DEF", 5))
    ]
    found = valued(*rows, benefits=TWO | {"cash": CASH}).policies
    assert found["benefit_pv_cash"].to_list() == [300, 0, 300]
    assert (found["benefit_pv_old"] > 0).to_list() == [False, False, True]
    assert found.columns[-3:] == ["benefit_pv_old", "benefit_pv_new", "benefit_pv_cash"]


def test_a_row_with_no_benefit_is_worth_0_and_is_counted():
    idle = MEMBER | {"Old": 0.0, "New": None, "status": None, "expense_table": "pension", "premium_term": 5}
    found = valued(idle | {"annual_premium": 9.0}, MEMBER | {"Old": 1.0}, benefits=TWO)
    assert found.policies["reserve"][0] == 0
    assert (found.summary["counts"]["no_benefit"], found.summary["counts"]["ended"]) == (1, 0)
    assert {"no-benefit", "unused-benefit"} <= set(found.summary["warning_names"])


def test_what_a_benefit_says_comes_before_the_row_and_its_empty_cell_takes_the_default():
    row = MEMBER | {"amount": 100.0, "guarantee": 10, "term": 20, "Years": None, "benefit_start_age": 65}
    own = {"columns": {"term": "Years"}, "guarantee": "", "deferment": 1}
    want = pv(MEMBER | {"amount": 100.0, "term": 7, "deferment": 1})
    assert pv(row, benefits={"a": own}, defaults={"term": 7, "guarantee": 3}) == want


def test_a_benefits_product_brings_its_defaults_and_the_rows_product_the_rest():
    products = {"PEN": {"product": "annuity", "status": "joint", "term": 9}, "insurance": {"term": 5}}
    row = MEMBER | {"product": "PEN", "status": None, "amount": 100.0}
    want = pv(MEMBER | {"product": "insurance", "status": "joint", "term": 5, "amount": 100.0})
    assert pv(row, benefits={"a": {"product": "insurance"}}, products=products) == want


@pytest.mark.parametrize("unit", ["monthly", "instalment"])
def test_an_annuitys_column_keeps_its_unit_in_a_lump_sum(unit):
    benefits = TWO | {"cash": CASH, "grant": CASH | {"columns": {"amount": "Grant"}}}
    row = MEMBER | {"Kind": "DEF", "Old": 0, "New": 100.0, "Grant": 100.0}
    found = valued(row, benefits=benefits, units={"amount": unit}).policies
    assert (found["benefit_pv_cash"][0], found["benefit_pv_grant"][0]) == (3600, 300)
    assert found["benefit_pv_new"][0] == pytest.approx(pv(MEMBER | {"amount": 1200.0, "escalation": 0.03}))


def test_a_benefits_own_column_has_the_codes_units_and_placeholders_of_ours():
    own = {"columns": {"amount": "Old", "share_y": "Spouse", "status": "On", "term": "Years"}}
    keys = {"codes": {"status": {"L": "last_survivor"}}, "units": {"share_y": "percent"}}
    keys["input"] = InputFormat(missing={"Years": [99]})
    row = MEMBER | {"Old": 100.0, "Spouse": 50, "On": "L", "Years": 99}
    assert pv(row, benefits={"a": own}, **keys) == pv(MEMBER | {"amount": 100.0, "share_y": 0.5})


def test_the_rows_refund_goes_to_its_first_annuity_only():
    row = MEMBER | {"Kind": "DEF", "Old": None, "New": 100.0, "refund_balance": 2000.0}
    found = valued(row, benefits={"cash": CASH, **TWO, "more": TWO["new"]}).policies
    plain = MEMBER | {"amount": 100.0, "escalation": 0.03}
    assert found["benefit_pv_new"][0] == pytest.approx(pv(plain | {"refund_balance": 2000.0}), rel=1e-6)
    assert found["benefit_pv_more"][0] == pytest.approx(pv(plain), rel=1e-6)
    assert "annuities only" in reason(row, benefits={"cash": CASH})[1]


@pytest.mark.parametrize(
    ("cells", "column", "words"),
    [
        ({"New": "abc"}, "New", "benefit new: must be a number"),
        ({"New": -1.0}, "New", "benefit new: must not be negative"),
        ({"Old": 0, "timing": "soon"}, "timing", "benefit new: must be one of advance"),
        ({"lapse_table": "usual", "Old": 0}, "lapse_table", "benefit new: is for insurance"),
    ],
)
def test_one_bad_benefit_makes_a_bad_row_and_is_named(cells, column, words):
    found = reason(MEMBER | {"Old": 1.0, "New": 1.0} | cells, benefits=TWO)
    assert found[0] == column and found[1].startswith(words)


def test_the_terms_of_a_benefit_that_a_row_lacks_do_not_matter():
    benefits = TWO | {"new": {"columns": {"amount": "New", "term": "Years", "escalation": "Rise"}}}
    row = MEMBER | {"Old": 1.0, "New": 0.0, "Years": -3, "Rise": -7}
    assert pv(row, benefits=benefits) == pv(MEMBER | {"amount": 1.0})


def test_beside_an_assumed_partner_the_other_benefits_are_on_x():
    partner = Partner(at="death", probability=0.5)
    benefits = TWO | {"cover": {"product": "insurance", "amount": 5}}
    row = MEMBER | {"age_y": None, "Old": 1.0, "New": 0}
    assert reason(row, benefits=benefits, partner=partner)[1].startswith("benefit cover: must be x")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"age_x": 3}, "age_x belongs to the row"),
        ({"columns": {"lapse_table": "L"}}, "lapse_table belongs to the row"),
        ({"escalaton": 0.01}, "did you mean 'escalation'"),
        ({"term": 1, "columns": {"term": "T"}}, "both a value and a column"),
        ({"factor": 0}, "factor is 0"),
        ({"where": "DEF"}, "must list cells by column"),
        ({"increase_index": "rpi"}, "increase_index is 'rpi'"),
    ],
)
def test_a_wrong_key_of_a_benefit_is_refused(keys, words):
    with pytest.raises(BasisError, match=rf"\[benefits.a\].*{words}"):
        valued(PENSION, benefits={"a": keys})


def test_a_missing_column_and_too_many_benefits_are_refused():
    with pytest.raises(PortfolioError, match=r"'New', which \[benefits.new\] names, is missing"):
        valued(MEMBER | {"Old": 1.0}, benefits=TWO)
    many = {f"b{i}": {"factor": i + 1} for i in range(33)}
    with pytest.raises(BasisError, match="at most 32"):
        valued(PENSION, benefits=many)
    del many["b32"]
    assert pv(PENSION, "benefit_pv_b31", benefits=many) == pytest.approx(32 * pv(PENSION))


def test_warnings_where_the_first_benefit_may_not_suit_expenses_or_premiums():
    short_first = {"old": TWO["old"] | {"term": 5}, "new": TWO["new"]}
    row = MEMBER | {"Old": 1.0, "New": 1.0, "expense_table": "pension"}
    assert names(row, benefits=short_first) == {"outlasts-expenses"}
    assert names(row, benefits=dict(reversed(short_first.items()))) == set()
    on_x_first = {"old": TWO["old"] | {"status": "x"}, "new": TWO["new"]}
    assert names(row | {"premium_term": 5}, benefits=on_x_first) == {"outlasts-expenses", "premium-status"}
    assert names(row | {"premium_term": 5, "premium_status": "x"}, benefits=on_x_first) == {"outlasts-expenses"}


def test_a_lump_sum_is_paid_at_the_start_and_ignores_the_terms_of_a_pension():
    lump = MEMBER | {"product": "lump_sum", "amount": 100.0, "status": "x", "deferment": 5, "deferment_index": "flat"}
    ignored = {"term": 3, "guarantee": 9, "share_y": 0.5, "escalation": 0.1, "frequency": 0, "increase_index": "lpi"}
    endowment = MEMBER | {"product": "pure_endowment", "amount": 100 * 1.03**5, "status": "x", "term": 5}
    assert pv(lump | ignored) == pv(lump) == pytest.approx(pv(endowment))
    assert (pv(lump | {"elapsed": 5}), pv(lump | {"elapsed": 5.01})) == (100, 0)


def test_a_benefit_that_has_not_started_starts_on_the_next_monthly_date():
    late = MEMBER | ALONE | {"amount": 1200.0, "issue_date": "2020-01-15", "deferment": 6, "not_started": True}
    on_time = late | {"deferment": 7, "not_started": False}
    named = {"columns": {"not_started": "not_started"}}
    for terms in ({"term": 2}, {"benefit_end_date": "2030-01-15"}, {"product": "lump_sum"}, {"guarantee": 5}):
        assert pv(late | terms, **named) == pv(on_time | terms, **named) > 0
    assert pv(late | {"benefit_end_date": "2026-11-15", "timing": "arrears", "frequency": 1}, **named) == 0


def test_a_lump_sum_that_is_moved_across_the_valuation_date_gets_a_warning():
    lump = ALONE | {"product": "lump_sum", "amount": 100.0, "birth_date_x": "1962-01-05", "issue_date": "2020-04-25"}
    named = {"columns": {"not_started": "not_started"}}
    for start in ({"benefit_start_age": 65}, {"benefit_start_date": "2027-01-05"}):
        assert (pv(lump | start), names(lump | start)) == (0, {"sum-misdated"})
        assert names(lump | start | {"not_started": True}, **named) == set()
        assert names(lump | start | {"issue_date": "2020-04-05"}) == set()
    assert names(lump | {"issue_date": None, "benefit_start_age": 60}) == {"sum-misdated"}
    assert names(lump | {"benefit_start_age": 60}) == set()


def test_amounts_that_no_benefit_reads_get_a_warning():
    benefits = {"a": {"columns": {"amount": "Post97"}}}
    assert names(MEMBER | {"Post97": 1.0, "Post05": 1.0}, benefits=benefits) == {"unread-amount"}
    assert names(MEMBER | {"Post97": 1.0, "amount": 1.0}, benefits=benefits) == {"unread-amount"}
    assert names(MEMBER | {"Post97": 1.0, "Postcode": "A1"}, benefits=benefits) == set()


def test_a_surrender_value_that_a_rider_inherits_gets_a_warning():
    row = MEMBER | {"product": "insurance", "amount": 1.0, "term": 5, "lapse_table": "usual", "surrender_schedule": "s"}
    assert names(row, benefits={"main": {}, "rider": {}}, schedules={"s": [0.1]}) == {"shared-surrender"}
    assert names(row, benefits={"main": {}, "rider": {"surrender_schedule": ""}}, schedules={"s": [0.1]}) == set()


def test_the_first_increase_can_be_pro_rata():
    row = PENSION | {"amount": 1200.0, "frequency": 12, "guarantee": 5, "escalation": 0.12, "increase_month": 3}
    basis = basis_for(valuation_date=TODAY, defaults={"first_increase": "pro_rata"})
    flows = value(frame(row | {"issue_date": TODAY}), basis, cashflows=True, cashflow_period="month").cashflows
    assert flows["benefits"].gather([2, 3, 15]).to_list() == pytest.approx([100, 103, 103 * 1.12])


def test_the_payment_day_moves_the_issue_back_unless_the_policy_is_new():
    named = {"columns": {"payment_day": "payment_day"}}
    row = MEMBER | {"amount": 1200.0, "payment_day": 25}
    for issued, moved in (("2020-03-10", "2020-02-25"), ("2020-03-25", "2020-03-25"), ("2026-12-31", "2026-12-31")):
        assert pv(row | {"issue_date": issued}, **named) == pv(MEMBER | {"amount": 1200.0, "issue_date": moved})
    assert reason(row | {"elapsed": 1}, **named) == ("payment_day", "needs an issue_date")
    assert "from 1 to 28" in reason(row | {"payment_day": 31}, **named)[1]


def test_a_rows_own_probability_of_a_partner():
    row = PENSION | {"age_y": None, "partner_probability": 0.4, "couple_id": 1}
    keys = {"partner": Partner(at="death", probability=0.9), "columns": {"partner_probability": "partner_probability"}}
    assert pv(row, **keys) == pv(PENSION | {"age_y": None}, partner=Partner(at="valuation", probability=0.4))
    assert "disagree on the partner_probability" in reason(row, row | {"partner_probability": None}, **keys)[1]
    assert "from 0 to 1" in reason(row | {"partner_probability": 40}, **keys)[1]


def test_a_column_that_the_basis_does_not_name_is_not_read_and_does_not_fail_strict():
    book = frame(PENSION | {"payment_day": "Friday", "first_increase": 2027, "payment_days": 1})
    found = value(book, basis_for(), strict=True, by="payment_day")
    assert found.summary["warning_names"] == ["unnamed-column"] * 2
    assert found.policies["reserve"][0] == pv(PENSION)
    ignoring = basis_for(input=InputFormat(ignore=["payment_day", "first_increase"]))
    assert not value(book, ignoring, by="payment_day").summary["warnings"]


def test_a_couples_keywords_are_all_read():
    couple = Couple(basis_for(), age_x=60, sex_x="M", age_y=58, sex_y="F", elapsed=1)
    pension = {"product": "annuity", "status": "x", "term": 1, "frequency": 12}
    assert (
        couple.covariance_matrix([pension])[0, 0]
        == 0
        < couple.covariance_matrix([pension | {"not_started": True}])[0, 0]
    )


DEFERRED = MEMBER | ALONE | {"product": "lump_sum", "amount": 100.0, "deferment_index": "cpi", "deferment": 10}


def test_a_cap_in_deferment_is_cumulative():
    """Prices stood still for the first six years, so 10% a year for the other four stays below a cap of 5%."""
    flat = {f"{year}-{month:02d}": 100.0 for year in range(2020, 2027) for month in range(1, 13)}
    row = DEFERRED | {"issue_date": "2020-12-31"}
    level = pv(row | {"deferment_index": None})
    assert pv(row, indices={"cpi": Index(0.1, cap=0.05, lag=0, history=flat)}) == pytest.approx(level * 1.1**4)
    assert pv(row, indices={"cpi": Index(0.1, cap=0.02, lag=0, history=flat)}) == pytest.approx(level * 1.02**10)


@pytest.mark.parametrize(
    ("row", "index", "words"),
    [
        (DEFERRED, Index(0.02, lag=3), "needs an issue_date"),
        (DEFERRED | {"issue_date": "2020-01-01"}, Index(0.02, cap=0.05, lag=3), "needs a history"),
        (DEFERRED | {"issue_date": "2017-03-31"}, Index(0.02, cap=0.05, lag=3, history=PRICES), "before 2017-01"),
        (
            PENSION | {"issue_date": "2020-02-01", "increase_index": "cpi"},
            Index(0.02, lag=3, history={"2025-12": 1, "2026-01": 1}),
            "before 2025-12",
        ),
    ],
)
def test_a_row_that_needs_a_month_which_is_not_known_is_bad(row, index, words):
    assert words in reason(row, indices={"cpi": index})[1]


def test_a_scenario_on_an_index_leaves_its_history_alone():
    base = basis_for(valuation_date=TODAY, indices={"cpi": Index(CURVE, lag=4, history=PRICES)})
    basis = dataclasses.replace(base, scenarios={"high": basis_for(indices={"cpi": Index(0.5)})})
    row = PENSION | {"issue_date": "2020-02-01", "increase_index": "cpi", "guarantee": 20}
    flows = value(frame(row), basis, cashflows=True, scenario_cashflows=True).cashflows.filter(year=1)
    assert flows["benefits"].to_list() == pytest.approx([PRICES["2026-10"] / PRICES["2025-10"]] * 2)


def test_a_study_weighs_a_row_by_its_annuities_or_else_by_all_its_amounts():
    dead = {"birth_date_x": "1950-01-01", "death_date_x": "2026-06-01", "product": "annuity", "Kind": "DEF"}
    book = frame(dead | {"Old": 10.0, "New": 20.0}, dead | {"Old": 5.0, "New": 100.0, "product": "insurance"})
    basis = basis_for(benefits=TWO | {"cash": CASH})
    found = experience(book, basis, start=datetime.date(2025, 12, 31), end=TODAY)
    assert found.table["death_amount"].sum() == 30 + 405
    without_products = experience(book.drop("product"), basis, start=datetime.date(2025, 12, 31), end=TODAY)
    assert without_products.table["death_amount"].sum() == 30 + 105


def test_one_batch_has_the_columns_by_benefit():
    (batch,) = frame(MEMBER | {"Old": 1.0, "New": 2.0}).to_arrow().to_batches()
    found = pl.from_arrow(value_batch(batch, basis_for(benefits=TWO)))
    assert found["benefit_pv_old"][0] == pytest.approx(pv(MEMBER | {"amount": 1.0}))
