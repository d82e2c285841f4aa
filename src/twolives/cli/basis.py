"""Defines the command `basis`, which shows a basis as it has been read."""

from typing import TYPE_CHECKING, Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import printable, say, table

if TYPE_CHECKING:
    from twolives.basis.basis import Basis
    from twolives.basis.review import inspection


def _dependence_facts(loaded: "Basis") -> list[tuple[str, str]]:
    """Return each setting of the model of dependence, with its value as text. A value may be given by sex."""
    from twolives.basis.describe import describe_dependence

    facts = []
    for key, value in describe_dependence(loaded.dependence).items():
        if isinstance(value, dict):
            facts.append((key, ", ".join(f"{sex}: {for_sex}" for sex, for_sex in value.items())))
        else:
            facts.append((key, str(value)))
    return facts


def _sections(loaded: "Basis") -> "dict[str, inspection.TomlSection]":
    """Return what to show of the base assumptions, by the name of their table in a basis file."""
    from twolives.basis.review import inspection

    sections = {"interest": inspection.interest_section(loaded)}
    for name in loaded.entries:
        sections[f"mortality.{name}"] = inspection.mortality_section(loaded, name)
    sections["dependence"] = inspection.TomlSection(_dependence_facts(loaded), (), [])
    sections |= inspection.terms_sections(loaded)
    if loaded.uncertainty:
        sizes = [(key, f"{value:g}") for key, value in vars(loaded.uncertainty).items()]
        sections["uncertainty"] = inspection.TomlSection(sizes, (), [])
    return sections


def _show_scenarios(loaded: "Basis") -> None:
    """Print what each scenario changes, and the sources that it has in place of the base's."""
    from twolives.basis.review import inspection

    for name, scenario in loaded.scenarios.items():
        changed = inspection.changes(loaded, scenario)
        rows = [["changes", ", ".join(changed) or "nothing"]]
        if scenario.apply == "adverse":
            rows.append(["applies", "to the couples whose reserve it raises"])
        rows += [[key, source] for key, source in scenario.sources.items() if source != loaded.sources.get(key)]
        say(f"\n[scenarios.{printable(name)}]")
        table([], rows, left=2)


def basis(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A TOML basis, or an embedded one's name.")],
    valuation_date: options.ValuationDate = None,
    plot: options.PlotFile = None,
) -> None:
    """Show what a basis reads from its files, with q, the expectation of life and the interest rates."""
    from twolives.basis.review import inspection
    from twolives.io.files.staging import refuse_overwriting
    from twolives.io.pages import plots

    if plot is not None:
        plots.check_target(plot)
    loaded = options.read_basis(file, valuation_date, warn=True)
    if plot is not None:
        refuse_overwriting([plot], loaded.paths)
        plots.save(plot, inspection.panels(loaded))
    say(f"Valuation date: {loaded.valuation_date or 'none'}")
    for place, section in _sections(loaded).items():
        say(f"\n[{printable(place)}]")
        table([], section.facts, left=2)
        if section.header:
            say()
            table(section.header, section.rows, left=0)
    _show_scenarios(loaded)
