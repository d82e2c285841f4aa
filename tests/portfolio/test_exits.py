"""`left`, `died` and `ages_at` under `[input]`, in a valuation and in a study."""

import dataclasses
import datetime
from pathlib import Path

import polars as pl
import pytest
from generators import frame
from polars.testing import assert_frame_equal

import twolives
from twolives import Basis, BasisError, Gompertz, InputFormat, Markov, PortfolioError, experience, value

D = datetime.date
FIELD = Path(__file__).parents[1] / "data/field"
BASIS = Basis(0.03, {"M": Gompertz(84, 10), "F": Gompertz(89, 8.5)}, Markov(0.9, 1.3), valuation_date=D(2026, 12, 31))
ROW = {"product": "annuity", "status": "last_survivor", "amount": 1000.0, "sex_x": "M", "sex_y": "F"}
ROW |= {"birth_date_x": D(1950, 3, 1), "birth_date_y": D(1952, 7, 9)}
BOOK = frame(
    ROW | {"policy_id": 1},
    ROW | {"policy_id": 2, "exit_date": D(2025, 1, 31), "Status": "Transferred", "amount": -5.0},
    ROW | {"policy_id": 3, "exit_date": D(2026, 6, 30), "Status": "Death"},
    ROW | {"policy_id": 4, "exit_date": D(2027, 1, 1)},
)
DIED = {"Status": ["death"]}
STUDY = {"start": "2015-12-31", "end": "2025-12-31"}


def reading(**settings):
    return dataclasses.replace(BASIS, input=InputFormat(**settings), columns={"status": "kind"})


def valued(book=BOOK, **settings):
    return value(book.rename({"status": "kind"}), reading(**settings), pedantic=True)


@pytest.mark.parametrize("left", ["exit_date", {"Status": ["Transferred", "Death"]}, {"Status": "x", "policy_id": 2}])
def test_a_row_that_has_left_is_counted_and_a_death_has_not_left(left):
    result = valued(left=left, died=DIED)
    wanted = frame(ROW | {"policy_id": 1}, ROW | {"policy_id": 3, "alive_x": False}, ROW | {"policy_id": 4})
    assert_frame_equal(result.policies, value(wanted, BASIS).policies)
    summary = result.summary
    assert (summary["policies"], summary["couples"], summary["rejected"], summary["counts"]["left"]) == (3, 3, 0, 1)
    assert twolives.merge_summaries([summary, summary])["counts"]["left"] == 2


def test_a_selector_may_name_a_column_that_is_ignored():
    basis = dataclasses.replace(
        BASIS,
        defaults={"status": "last_survivor"},
        input=InputFormat(ignore=["Status"], left={"status": "Transferred"}),
    )
    result = value(BOOK.drop("status", "exit_date"), basis, pedantic=True)
    assert result.policies["policy_id"].to_list() == [1, 3, 4]


def test_without_left_such_rows_are_valued_with_a_warning_that_strict_lets_pass():
    book = BOOK.drop("Status").with_columns(amount=1000.0)
    summary = value(book, BASIS, strict=True).summary
    assert summary["policies"] == 4 and summary["warning_names"] == ["exited"] and "2 row(s)" in summary["warnings"][0]
    assert "left" not in summary["counts"] and summary["unused_columns"] == ["exit_date"]


@pytest.mark.parametrize("cells", [["soon", "?", "", ""], ["01/02/2030", "03/04/2031", "", ""], [1.5, 2.0, 0.0, 7.0]])
def test_an_exit_date_that_nothing_needs_fails_no_run(cells):
    book = BOOK.drop("Status").with_columns(amount=1000.0, exit_date=pl.Series(cells))
    assert value(book, BASIS, strict=True).summary["policies"] == 4


def test_a_batch_in_which_all_have_left_gives_no_rows():
    (batch,) = BOOK[1].rename({"status": "kind"}).to_arrow().to_batches()
    assert len(twolives.value_batch(batch, reading(left="exit_date"))) == 0


def test_what_left_and_died_need():
    with pytest.raises(PortfolioError, match="'Reason', which left names, is missing"):
        valued(left={"Reason": ["x"]})
    with pytest.raises(PortfolioError, match="missing column exit_date"):
        valued(BOOK.drop("exit_date"), died=DIED)
    with pytest.raises(PortfolioError, match="row 3, column exit_date, empty: is required"):
        valued(BOOK.with_columns(exit_date=None, amount=1.0), died=DIED)
    with pytest.raises(PortfolioError, match="is not the exit_date"):
        valued(BOOK.with_columns(death_date_x=D(2026, 1, 1)), died=DIED, left="exit_date")
    with pytest.raises(PortfolioError, match="every row has left"):
        valued(BOOK[1], left="exit_date")
    with pytest.raises(PortfolioError, match="row 2: it has left"):
        twolives.explain(BOOK.rename({"status": "kind"}), reading(left="exit_date"), 2)
    with pytest.raises(BasisError, match="it must list cells by column"):
        InputFormat(left="Transferred")


def test_ages_at_issue_move_on_with_the_time_since_issue_and_not_again_in_a_bridge():
    policy = {name: ROW[name] for name in ("product", "status", "amount", "sex_x", "sex_y")} | {"policy_id": 1}
    at_issue = frame(policy | {"age_x": 60.0, "age_y": 57.5, "issue_date": D(2016, 6, 30)})
    today = frame(policy | {"age_x": 70.5, "age_y": 68.0, "elapsed": 10.5})
    basis = dataclasses.replace(BASIS, input=InputFormat(ages_at="issue"), valuation_date=D(2026, 12, 30))
    assert_frame_equal(value(at_issue, basis).policies, value(today, BASIS).policies)
    steps = twolives.bridge(at_issue, at_issue, basis, old_valuation_date="2025-12-30").total
    assert steps.filter(step="data")["reserve"][0] == 0 and steps.filter(step="time")["reserve"][0] < 0


def counted(study):
    return study.table["deaths"].sum(), round(study.table["expected"].sum(), 2)


def test_a_study_from_ages_at_issue():
    book, basis = FIELD / "study-age-at-issue/book.csv", twolives.load_basis(FIELD / "study-age-at-issue/basis.toml")
    with pytest.raises(PortfolioError, match='ages_at = "issue"'):
        experience(book, basis, **STUDY)
    told = dataclasses.replace(basis, columns={"age_x": "age"}, input=InputFormat(ages_at="issue"))
    assert counted(experience(book, told, **STUDY)) == (2, 3.41)


def test_a_study_does_not_take_leavers_for_deaths():
    folder = FIELD / "study-leavers-as-deaths"
    book, basis = folder / "book.csv", twolives.load_basis(folder / "basis.toml")
    with pytest.raises(PortfolioError, match="is not after the study's end, but alive_x is true"):
        experience(book, basis, **STUDY)
    both = dataclasses.replace(basis, columns={"death_date_x": "ended", "exit_date": "ended"}, codes={})
    assert "every exit counts as x's death" in " ".join(experience(book, both, strict=True, **STUDY).warnings)
    for columns, settings in [
        (both.columns, {"died": {"state": "Died"}}),
        (both.columns, {"left": {"state": "Cashed in"}}),
        ({"exit_date": "ended"}, {"died": {"state": "Died"}, "left": "exit_date"}),
    ]:
        study = experience(book, dataclasses.replace(both, columns=columns, input=InputFormat(**settings)), **STUDY)
        assert counted(study) == (2, 3.41) and not any("death" in text for text in study.warnings)


def test_the_terminal_gives_single_lives_a_force_factor_and_shows_the_groups(cli):
    Path("b.toml").write_text(
        '[interest]\nrate = 0\n[mortality.M]\nlaw = "makeham"\nA = 0.05\nB = 0\nc = 1\nforce_factor = 2\n'
    )
    lives = [{"birth_date_x": D(1950, 1, 1), "sex_x": "M", "fund": "AB"[i % 2]} for i in range(400)]
    frame(*(life | {"death_date_x": D(2025, 12, 31) if i < 60 else None} for i, life in enumerate(lives))).write_csv(
        "b.csv"
    )
    said = cli("experience b.csv --basis b.toml --from 2024-12-31 --to 2025-12-31 --by fund --report r.html").out
    assert "[mortality.M]\nforce_factor = 3.000  # the single lives' factor is 1.500" in said
    assert "[dependence]\n" not in said and "too few" not in said
    assert "by fund" in said and "  B     M    single      30      20.0" in said
    assert "force_factor = 3.000" in Path("r.html").read_text()
