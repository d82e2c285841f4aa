"""Gives `Fit`, which holds an estimated basis, saves it as a file, and plots it against the observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import tomli_w
from scipy import stats

from twolives.arrays import Floats
from twolives.basis.basis import Basis
from twolives.basis.describe import describe_assumptions
from twolives.basis.mortality import Table
from twolives.io.files.staging import write_whole
from twolives.io.pages import plots
from twolives.valuation.request import PathLike
from twolives.version import FORMAT

INTEREST = 0.04
"""The yearly rate of interest in a fitted basis, unless the caller gives another. It plays no part in the fit."""


@dataclass(frozen=True)
class Fit:
    """A basis that was estimated from observations, with its standard errors and the evidence of how well it fits."""

    name: str
    """What was fitted, such as "frank copula, anchor birth, gompertz"."""
    basis: Basis
    parameters: pl.DataFrame
    """`parameter`, `estimate` and `standard_error`, which is null on a boundary or where the data don't give one."""
    log_likelihood: float
    converged: bool
    warnings: list[str]
    survival: pl.DataFrame
    """For each `group` and `age`, the `observed` and `fitted` survival from the group's first age."""
    widowhood: pl.DataFrame | None = None
    """The deaths of the widowed, which only a fit to couples has.

    A row is a `group`, and a span from `start` to `end` years after the partner's death. It has the deaths that were
    `observed`, and those expected of the `fitted` model and `by_law` alone.
    """

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Among fits to the same observations, the lowest is best."""
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    def save(self, path: PathLike) -> None:
        """Write the basis as TOML, with the estimates and any warnings in a comment. Tables go into files beside it."""
        document: dict[str, Any] = {"format": FORMAT, **describe_assumptions(self.basis)}
        for name, entry in self.basis.entries.items():
            if isinstance(entry.rates, Table):
                file = Path(path).with_suffix(f".{name}.csv")
                rates = "".join(f"{age},{q!r}\n" for age, q in enumerate(entry.rates.q, entry.rates.first_age))
                write_whole(file, f"age,qx\n{rates}".encode())
                document["mortality"][name]["table"] = file.name
        write_whole(path, (self._comment() + tomli_w.dumps(document)).encode())

    def _comment(self) -> str:
        """Return the lines of comment that start a saved basis, without any character that could break out of them."""
        notes = [f"Fitted by twolives: {self.name}.", f"Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}."]
        for name, estimate, error in self.parameters.iter_rows():
            note = f"{name} = {estimate:.6g}"
            if error is not None:
                note += f", standard error {error:.3g}"
            notes.append(note)
        notes += [f"Warning: {warning}." for warning in self.warnings]
        printable = ["".join(filter(str.isprintable, note)) for note in notes]
        return "".join(f"# {note}\n" for note in printable)

    def plot(self, path: PathLike) -> None:
        """Draw fitted against observed survival, and for couples the mortality of the widowed: .png, .svg or .pdf."""
        panels = [_survival_panel(rows) for rows in self.survival.partition_by("group")]
        if self.widowhood is not None:
            panels += [_widowhood_panel(rows) for rows in self.widowhood.partition_by("group")]
        plots.save(path, panels)


def _survival_panel(rows: pl.DataFrame) -> plots.Panel:
    """Chart one group's observed and fitted survival by age."""
    ages = rows["age"].to_list()
    lines = [
        plots.ChartLine("observed", ages, rows["observed"].to_list(), "points"),
        plots.ChartLine("fitted", ages, rows["fitted"].to_list()),
    ]
    return plots.Panel(rows["group"][0], "age", f"survival from age {ages[0]:g}", lines)


def _widowhood_panel(rows: pl.DataFrame) -> plots.Panel:
    """Chart one sex's deaths in widowhood as multiples of the law's, with a 95% range for Poisson deaths."""
    years = ((rows["start"] + rows["end"]) / 2).to_list()
    by_law = rows["by_law"].to_numpy()
    fewest, most = stats.poisson.interval(0.95, rows["fitted"].to_numpy())
    return plots.Panel(
        title=f"{rows['group'][0]}, widowed",
        x_label="years since the partner's death",
        y_label="mortality as a multiple of the law's",
        lines=[
            plots.ChartLine("observed", years, (rows["observed"] / by_law).to_list(), "points"),
            plots.ChartLine("fitted", years, (rows["fitted"] / by_law).to_list()),
        ],
        band=("95% range under the fit", years, (fewest / by_law).tolist(), (most / by_law).tolist()),
        log_x=True,
    )


def parameter_table(rows: Sequence[tuple[str, float, float]]) -> pl.DataFrame:
    """Return a fit's `parameters`, from each one's name, estimate and standard error. NaN becomes null."""
    schema = {"parameter": pl.String, "estimate": pl.Float64, "standard_error": pl.Float64}
    return pl.DataFrame(rows, schema=schema, orient="row").fill_nan(None)


def survival_table(group: str, ages: Floats, observed: Floats, fitted: Floats) -> pl.DataFrame:
    """Return one group's rows of a fit's `survival`, from the forces over consecutive years of age."""
    forces = pl.DataFrame({"observed": [0.0, *observed], "fitted": [0.0, *fitted]})
    ends = pl.Series([ages[0], *(age + 1 for age in ages)], dtype=pl.Float64)
    return forces.select(pl.lit(group).alias("group"), ends.alias("age"), (-pl.all().cum_sum()).exp())
