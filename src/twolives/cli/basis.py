"""The command `basis`."""

from typing import Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import printable, say, table


def basis(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A TOML basis, or an embedded one's name.")],
    valuation_date: options.ValuationDate = None,
    plot: options.PlotFile = None,
) -> None:
    """Show what a basis reads from its files, with q, the expectation of life and the interest rates."""
    from twolives.basis.describe import describe_dependence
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
    sections = {"interest": inspection.interest_section(loaded)}
    sections |= {f"mortality.{name}": inspection.mortality_section(loaded, name) for name in loaded.entries}
    model = [
        (key, ", ".join(f"{sex}: {each}" for sex, each in value.items()) if isinstance(value, dict) else str(value))
        for key, value in describe_dependence(loaded.dependence).items()
    ]
    sections |= {"dependence": inspection.Section(model, (), []), **inspection.terms_sections(loaded)}
    if loaded.uncertainty:
        sizes = [(key, f"{value:g}") for key, value in vars(loaded.uncertainty).items()]
        sections["uncertainty"] = inspection.Section(sizes, (), [])
    for place, section in sections.items():
        say(f"\n[{printable(place)}]")
        table([], section.facts, left=2)
        if section.header:
            say()
            table(section.header, section.rows, left=0)
    for name, scenario in loaded.scenarios.items():
        changed = inspection.changes(loaded, scenario)
        files = [[key, source] for key, source in scenario.sources.items() if source != loaded.sources.get(key)]
        say(f"\n[scenarios.{printable(name)}]")
        only = [["applies", "to the couples whose reserve it raises"]] * (scenario.apply == "adverse")
        table([], [["changes", ", ".join(changed) or "nothing"], *only, *files], left=2)
