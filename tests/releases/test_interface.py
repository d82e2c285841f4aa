"""What programs and stored files rely on. Additions change `interface.json`; nothing may leave it."""

import inspect
import json
from pathlib import Path

import polars as pl
import pytest
import typer
from generators import sample, write_basis

import twolives
from twolives.cli import app
from twolives.portfolio.portfolio_layout import PortfolioLayout

DATA = Path(__file__).parents[1] / "data"


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return ", ".join(
        "*" * (each.kind == each.KEYWORD_ONLY)
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in found
        if each.name != "self"
    )


def library():
    names = {}
    for module in (twolives, twolives.fit):
        for name in module.__all__:
            item, full = getattr(module, name), f"{module.__name__}.{name}"
            plain = not callable(item) or name in ("Result", "Quotes", "BasisError")
            names[full] = "" if plain else parameters(item)
            for member, each in vars(item).items() if inspect.isclass(item) else ():
                if not member.startswith("_") and inspect.isfunction(each):
                    names[f"{full}.{member}"] = parameters(each)
    return names


def flags(command, name="twolives"):
    found = {name: " ".join(each.opts[0] for each in command.params)}
    for word, each in getattr(command, "commands", {}).items():
        found |= flags(each, f"{name} {word}")
    return found


def outputs():
    book, basis = sample(300), write_basis("[scenarios.up]\ninterest.shift = 0.01")
    result = twolives.value(book, basis, by="line", compare=True, cashflows=True, cashflow_period="month", out="o.csv")
    summary, explained = result.summary, twolives.explain(book, basis, book["policy_id"][0])
    changed = twolives.diff("o.csv", "o.csv")
    frames = {name: getattr(result, name) for name in ("policies", "rejects", "cashflows")}
    frames |= {"periods": explained.periods, "years": explained.years, "diff": changed.totals, "movers": changed.movers}
    frames["tariff"] = twolives.tariff(basis, product="annuity", status="x", ages=[60])
    bridge = twolives.bridge(book, book, basis)
    frames |= {f"bridge {name}": getattr(bridge, name) for name in ("steps", "movers", "assumptions", "rejects")}
    keys = {name: frame.columns for name, frame in frames.items()} | {"portfolio": PortfolioLayout(basis).columns}
    keys |= {name: summary[name] for name in ("counts", "total", "risk", "provenance", "results")}
    keys |= {"summary": summary, "scenario": summary["scenarios"]["up"]}
    keys |= {name: summary[name][0] for name in ("groups", "covariances")}
    return {name: " ".join(each) for name, each in keys.items()}


def gross_outputs():
    """With a basis that has expenses and a partner."""
    book = DATA.parents[1] / "sample_portfolios/uk_annuities.csv"
    basis = twolives.load_basis(book.with_suffix(".toml"))
    result, explained = twolives.value(book, basis, cashflows=True), twolives.explain(book, basis, "A001")
    frames = {"policies": result.policies, "cashflows": result.cashflows, "periods": explained.periods}
    frames |= {"years": explained.years, "diff": twolives.diff(result.policies, result.policies).totals}
    frames["tariff"] = twolives.tariff(basis, product="annuity", status="x", ages=[60])
    keys = {name: frame.columns for name, frame in frames.items()}
    keys |= {name: result.summary[name] for name in ("counts", "total")}
    return {f"gross {name}": " ".join(each) for name, each in keys.items()}


def ledger_outputs():
    options = {"cashflows": True, "cashflow_period": "calendar_year", "runoff": True, "scenario_cashflows": True}
    basis, curves = write_basis("[scenarios.up]\ninterest.shift = 0.01"), pl.DataFrame({"maturity": [1], "a": [0.01]})
    result = twolives.value(sample(50), basis, by="line", sensitivities=True, curves=curves, **options)
    keys = {"cashflows": result.cashflows.columns, "curve_values": result.curve_values.columns}
    keys |= {"sensitivities": result.summary["sensitivities"]}
    found = twolives.experience(
        DATA.parents[1] / "sample_portfolios/history.csv", basis, start="2025-12-31", end="2026-12-31"
    )
    keys |= {"experience": found.table.columns, "factors": found.factors.columns}
    return {f"ledger {name}": " ".join(each) for name, each in keys.items()}


def record_outputs():
    """With benefits, schedules and lapses; and quotes."""
    folder = DATA / "format-1-records"
    basis = twolives.load_basis(folder / "basis.toml")
    result = twolives.value(folder / "book.csv", basis, cashflows=True)
    quotes = twolives.quote(
        folder / "new.csv", basis, solve_for="single_premium", compare=True, grid={"term": [20, 25]}
    )
    frames = {"policies": result.policies, "cashflows": result.cashflows}
    frames |= {"quotes": quotes.policies, "rejected quotes": quotes.rejects}
    keys = {name: frame.columns for name, frame in frames.items()}
    keys |= {name: result.summary[name] for name in ("counts", "total")}
    return {f"records {name}": " ".join(each) for name, each in keys.items()}


def interface():
    return {
        "library": library(),
        "flags": flags(typer.main.get_command(app)),
        "outputs": outputs() | gross_outputs() | ledger_outputs() | record_outputs(),
    }


def test_public_names_flags_and_columns(here):
    assert interface() == json.loads((DATA / "interface.json").read_text())


def test_files_of_format_1_still_open():
    folder = DATA / "format-1"
    stored = json.loads((folder / "summary.json").read_text())
    result = twolives.value(folder / "book.csv", twolives.load_basis(folder / "basis.toml"), by="line")
    assert result.summary["total"] == pytest.approx(stored["total"], rel=1e-4)
    assert twolives.merge_summaries([stored])["groups"] == stored["groups"]
    totals = twolives.diff(folder / "results.parquet", result.policies).totals
    assert totals["policies"].to_list() == [stored["policies"], 0, 0, stored["policies"], stored["policies"]]
