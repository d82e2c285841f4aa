"""What every fit returns."""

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


@dataclass(frozen=True)
class Fit:
    name: str
    basis: Basis
    parameters: pl.DataFrame
    """`parameter`, `estimate` and `standard_error`, which is null on a boundary or where the data don't give one."""
    log_likelihood: float
    converged: bool
    warnings: list[str]
    survival: pl.DataFrame
    """For each `group` and `age`, the `observed` and `fitted` survival from the group's first age."""
    widowhood: pl.DataFrame | None = None
    """From couples only. For each `group`, and span from `start` to `end` years after the partner's death: the deaths
    that were `observed`, and those expected of the `fitted` model and `by_law` alone."""

    @property
    def aic(self) -> float:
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
        notes = [f"Fitted by twolives: {self.name}.", f"Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}."]
        for name, estimate, error in self.parameters.iter_rows():
            notes.append(f"{name} = {estimate:.6g}" + ("" if error is None else f", standard error {error:.3g}"))
        notes += [f"Warning: {warning}." for warning in self.warnings]
        comment = "".join(f"# {''.join(filter(str.isprintable, note))}\n" for note in notes)
        write_whole(path, (comment + tomli_w.dumps(document)).encode())

    def plot(self, path: PathLike) -> None:
        """Draw fitted against observed survival, and for couples the mortality of the widowed: .png, .svg or .pdf."""
        panels = []
        for rows in self.survival.partition_by("group"):
            ages = rows["age"].to_list()
            lines = [plots.ChartLine("observed", ages, rows["observed"].to_list(), "points")]
            lines.append(plots.ChartLine("fitted", ages, rows["fitted"].to_list()))
            panels.append(plots.Panel(rows["group"][0], "age", f"survival from age {ages[0]:g}", lines))
        if self.widowhood is not None:
            panels += map(_widowhood_panel, self.widowhood.partition_by("group"))
        plots.save(path, panels)


def _widowhood_panel(rows: pl.DataFrame) -> plots.Panel:
    years, by_law = ((rows["start"] + rows["end"]) / 2).to_list(), rows["by_law"].to_numpy()
    observed, fitted = ((rows[name] / by_law).to_list() for name in ("observed", "fitted"))
    low, high = ((edge / by_law).tolist() for edge in stats.poisson.interval(0.95, rows["fitted"].to_numpy()))
    return plots.Panel(
        f"{rows['group'][0]}, widowed",
        "years since the partner's death",
        "mortality as a multiple of the law's",
        [plots.ChartLine("observed", years, observed, "points"), plots.ChartLine("fitted", years, fitted)],
        ("95% range under the fit", years, low, high),
        log_x=True,
    )


def parameter_table(rows: Sequence[tuple[str, float, float]]) -> pl.DataFrame:
    schema = {"parameter": pl.String, "estimate": pl.Float64, "standard_error": pl.Float64}
    return pl.DataFrame(rows, schema=schema, orient="row").fill_nan(None)


def survival_table(group: str, ages: Floats, observed: Floats, fitted: Floats) -> pl.DataFrame:
    """From the forces over consecutive years of age."""
    forces = pl.DataFrame({"observed": [0.0, *observed], "fitted": [0.0, *fitted]})
    ends = pl.Series([ages[0], *(age + 1 for age in ages)], dtype=pl.Float64)
    return forces.select(pl.lit(group).alias("group"), ends.alias("age"), (-pl.all().cum_sum()).exp())
