"""Published files whose figures don't mean what their format says."""

import math
from pathlib import Path

import pytest

from twolives import BasisError, load_basis

pytestmark = pytest.mark.usefixtures("here")
AGES = range(40, 50)
LAW = 'law = "gompertz"\nmode = 88\ndispersion = 10\nbase_year = 2001\n'


def read(keys):
    Path("basis.toml").write_text(f"[interest]\nrate = 0.04\n[mortality.M]\n{keys}")
    basis = load_basis("basis.toml")
    return basis.mortality["M"], " ".join(each for each in basis.warnings if each.name != "other-sex")


def q(age, year=3):
    return round(0.001 * 1.1 ** (age - 40) * (0.7 + year / 10), 8)


def made_up(select, ultimate, description=""):
    """Writes the SOA's CSV export of a table that is select for two years."""
    rows = "".join(f"{age},{first},{second}\n" for age, (first, second) in select.items())
    Path("t.csv").write_text(
        f"Table Name:,Made up\nTable # ,1\nTable Description:,{description}\nid:,Age,Duration\nRow\\Column,1,2\n{rows}"
        "Table # ,2\nid:,Age\nRow\\Column,1\n" + "".join(f"{age},{rate}\n" for age, rate in ultimate.items())
    )
    return 'table = "t.csv"\n'


BY_ISSUE = {age: (q(age, 1), q(age + 1, 2)) for age in AGES}
BY_ATTAINED = {age: (q(age, 1), q(age, 2)) for age in AGES}
ULTIMATE = {age: q(age) for age in range(40, 100)}


@pytest.mark.parametrize(
    ("select", "description", "ages"),
    [
        (BY_ISSUE, "", AGES),
        (BY_ATTAINED | {50: ("", q(50, 2))}, "", AGES),
        (BY_ATTAINED, "values of q[x-t]+t", AGES[:-1]),
    ],
)
def test_select_rates_end_up_by_age_at_issue(select, description, ages):
    entry, warned = read(made_up(select, ULTIMATE, description))
    assert (entry.rates.select, warned) == ({age: BY_ISSUE[age] for age in ages}, "")


def test_attained_ages_that_complete_no_select_period_are_refused():
    with pytest.raises(BasisError, match="by attained age"):
        read(made_up({40: (0.1, 0.2)}, ULTIMATE, "q[x-t]+t"))


def test_a_jump_at_the_end_of_selection_is_mentioned():
    keys = made_up(BY_ISSUE, {age: 3 * q(age) for age in range(40, 80)})
    assert "select = false" in read(keys)[1]
    assert read(keys + "select = false")[1] == ""


def test_am92_gives_its_printed_annuity():
    table = read('table = "soa:2360"')[0].rates
    rates = [*table.select[60], *table.q[62 - table.first_age :]]
    annuity = sum(math.prod(1 - rate for rate in rates[:n]) / 1.04**n for n in range(len(rates)))
    assert round(annuity, 3) == 14.167


@pytest.mark.parametrize(("number", "second_year"), [(2361, 0.003813), (2362, 0.006853), (2363, 0.00484)])
def test_the_92_series_is_read_along_the_diagonal(number, second_year):
    select = read(f'table = "soa:{number}"')[0].rates.select
    assert (select[60][1], min(select), max(select)) == (second_year, 17, 90)


@pytest.mark.parametrize(("number", "rates"), [(258, (0.00669904, 0.00970168)), (2319, (0.004428, 0.006457))])
def test_other_british_tables_are_read_as_they_stand(number, rates):
    assert read(f'table = "soa:{number}"')[0].rates.select[60] == rates


@pytest.mark.parametrize("number", range(3601, 3605))
def test_ultimate_rates_by_age_at_issue_follow_on_from_the_select(number):
    table = read(f'table = "soa:{number}"')[0].rates
    assert (table.first_age, len(table.q)) == (15, 91)
    assert table.q[104 - 15] == table.select[90][-1]  # selection has worn off by then
    for keys in ("select = false", "part = 2"):
        alone = read(f'table = "soa:{number}"\n{keys}')[0].rates
        assert (alone.first_age, alone.q) == (15, table.q)


@pytest.mark.parametrize(("number", "at_birth"), [(1440, 0.00341), (1441, 0.03092), (1442, 0.02853), (1443, 0.02859)])
def test_negative_improvement_is_reversed_once(number, at_birth):
    keys = f'{LAW}improvement = "soa:{number}"\n'
    entry, warned = read(keys)
    assert entry.improvement.rates[0] == (at_birth,)
    assert "improvement_factor = -1" in warned
    assert ("a tenth" in warned) == (number == 1440)
    assert read(keys + "improvement_factor = -1") == (entry, "")
    assert "should be too" in read(keys + "improvement_factor = 0.5")[1]


@pytest.mark.parametrize("number", [2963, 2964])
def test_the_austrian_trend_is_damped(number):
    keys = f'{LAW}improvement = "soa:{number}"\n'
    entry, warned = read(keys)
    left = math.prod(1 - rate for rate in entry.improvement.rates[0][: 2061 - 2001])
    assert (entry.improvement.first_year, warned) == (2002, "")
    assert left == pytest.approx(math.exp(-0.05 * 100 * math.atan(0.6)), rel=1e-12)
    entry, warned = read(keys + 'improvement_form = "exponential"')
    assert entry.improvement.rates[0] == pytest.approx((1 - math.exp(-0.05),))
    assert "remove improvement_form" in warned
