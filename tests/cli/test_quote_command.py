"""The command `quote`: what it shows, draws and writes, and what it refuses."""

import datetime
from pathlib import Path

import polars as pl
import pytest

import twolives
from twolives.analysis.quoting import cards
from twolives.io.pages import plots

QUOTE = "quote new.csv --basis belgium-1991 --for amount"


@pytest.fixture(autouse=True)
def new_policies(here):
    Path("new.csv").write_text(
        "policy_id,age_x,age_y,sex_x,sex_y,product,status,single_premium\n"
        "A1,65,62,M,F,annuity,last_survivor,100000\n"
        "A2,75,72,M,F,annuity,joint,50000\n"
    )


@pytest.fixture
def drawn(monkeypatch):
    """The panels that the command asks to have drawn."""
    panels = []
    monkeypatch.setattr(plots, "save", lambda path, own: panels.extend(own))
    return panels


def amounts(**grid):
    return twolives.quote("new.csv", twolives.load_basis("belgium-1991"), solve_for="amount", grid=grid).policies


def test_a_card_has_the_first_column_down_and_the_second_across(cli):
    lines = [line.split() for line in cli(f"{QUOTE} --grid age_x=60,70 --grid status=joint,x").out.splitlines()]
    want = [f"{amount:,.2f}" for amount in amounts(age_x=[60, 70], status=["joint", "x"])["amount"]]
    assert lines.count(["age_x", "\\", "status", "joint", "x"]) == 2
    rows = [line for line in lines if line[:1] in (["60"], ["70"])]
    assert rows == [[age, *want[2 * i : 2 * i + 2]] for i, age in enumerate(["60", "70"] * 2)]


def test_ranges_that_meet_give_one_card_for_each_policy(cli):
    assert cli(f"{QUOTE} --grid age_x=60:70:5,70:72 --grid age_y=60,65").out.count("Policy") == 2


def test_cards_that_are_left_out_are_mentioned(cli, monkeypatch):
    monkeypatch.setattr(cards, "MOST_CARDS", 1)
    shown = cli(f"{QUOTE} --grid age_x=60,70 --grid age_y=60,65").out
    assert shown.count("Policy") == 1
    assert "the first of 8 quotes" in shown


def test_three_columns_give_a_table_in_which_no_profit_is_zero_with_a_sign(cli):
    shown = cli(f"{QUOTE} --grid age_x=60:64 --grid age_y=60,65 --grid sex_y=M,F").out
    rows = [line.split() for line in shown.splitlines() if line.startswith("  A")]
    assert len(rows) == 40
    assert {row[-2] for row in rows} == {"0.00"}


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("q.csv", pl.read_csv),
        ("q.parquet", pl.read_parquet),
        ("q/", lambda folder: pl.read_parquet(f"{folder}*.parquet")),
    ],
)
def test_the_file_has_every_quote(cli, name, read):
    cli(f"{QUOTE} --grid age_x=40:80 --out {name}")
    assert read(name)["amount"].to_list() == pytest.approx(amounts(age_x=range(40, 81))["amount"].to_list())


def test_a_bad_quote_is_skipped_alone(cli):
    assert "2 quotes; 2 rejected: list them with --rejects" in cli(f"{QUOTE} --grid age_x=60,200 --on-error skip").out


@pytest.mark.parametrize(
    ("grid", "x"),
    [("age_x=70,60,65", [60, 65, 70]), ("status=x,joint", ["x", "joint"]), ("term=10,inf", ["10", "inf"])],
)
def test_a_plot_sorts_numbers_and_takes_anything_else_as_labels(cli, drawn, grid, x):
    cli(f"{QUOTE} --grid {grid} --plot card.png")
    name = grid.partition("=")[0]
    assert [panel.lines[0].x for panel in drawn] == [x, x]
    assert drawn[0].lines[0].y == pytest.approx(amounts(**{name: x})["amount"].to_list()[: len(x)])


def test_a_plot_leaves_only_its_file(cli, here):
    cli(f"{QUOTE} --grid age_x=60,70 --grid share_y=0.5,1 --on-error skip --plot card.svg")
    assert "share_y 0.5" in Path("card.svg").read_text()
    assert sorted(path.name for path in here.iterdir()) == ["card.svg", "new.csv"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--grid single_premium=50,000,100,000", "write 50000"),
        ("--grid single_premium=1,000,000", "write 1000000"),
        ("--grid age_x=70:60", "has no values"),
        ("--grid age_x=60,", "an empty value"),
        ("--grid age_x=60 --grid age_x=65", "names a column twice"),
        ("--grid age_x=1:4000 --grid age_y=1:4000", "at most 10,000,000"),
        ("--plot card.png", "--plot needs one --grid column"),
        ("--grid age_x=60,65 --plot nowhere/card.png", "the folder nowhere doesn't exist"),
    ],
)
def test_wrong_flags_are_refused_before_anything_is_written(cli, flags, message):
    assert message in cli(f"{QUOTE} {flags} --out q.csv", status=2).err
    assert not Path("q.csv").exists()


@pytest.mark.parametrize("stray", [True, datetime.timedelta(days=5), datetime.date(1970, 1, 11)])
def test_a_value_of_another_kind_is_not_taken_for_a_number(stray):
    with pytest.raises(twolives.PortfolioError, match="2 of 4 quotes are bad"):
        amounts(term=[10, stray])


def test_a_list_may_mix_numbers_and_words():
    assert amounts(term=[10, 20.5, "life"])["amount"].equals(amounts(term=[10, 20.5, None])["amount"])
