"""Defines the commands under `twolives fit`, which estimate a basis from observed deaths."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twolives.cli import options
from twolives.cli.terminal import complain, say, table
from twolives.errors import BasisError, UsageError

if TYPE_CHECKING:
    from twolives.fit import Data, Fit

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Estimate a basis from your own data.")

File = Annotated[str, typer.Argument(metavar="FILE", help="The observations, in any form that a portfolio can have.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE.toml", help="Write the fitted basis.")]
Law = Annotated[str, typer.Option(metavar="gompertz|makeham", help="The law of mortality.")]
Interest = Annotated[float, typer.Option(metavar="RATE", help="The basis's flat rate.")]
Ages = Annotated[str | None, typer.Option(metavar="FIRST:LAST", help="Use these ages only.")]
Settings = Annotated[
    Path | None, typer.Option(metavar="FILE.toml", help="With [columns], [defaults], [codes], [input].")
]
Columns = Annotated[list[str] | None, typer.Option("--column", metavar="OURS=THEIRS", help="Can be repeated.")]
Defaults = Annotated[list[str] | None, typer.Option("--default", metavar="COLUMN=VALUE", help="Can be repeated.")]
OnError = Annotated[str, typer.Option(metavar="fail|skip", help="What a bad row does.")]


def _data(
    file: str, settings: Path | None, columns: list[str] | None, defaults: list[str] | None, **more: Any
) -> "Data":
    """Describe the observations in a file, and how to read them.

    `settings` is the TOML file of `--settings`. The options `--column` and `--default` override what it says. Any
    `more` arguments go to `Data` as they are.
    """
    from twolives.basis.loading.basis_file import read_document, read_input_format
    from twolives.basis.loading.overrides import section
    from twolives.basis.values import check_keys
    from twolives.fit import Data

    document = read_document(settings)[0] if settings else {}
    try:
        check_keys(document, ("columns", "defaults", "codes", "input"))
        return Data(
            file,
            columns=section(document, "columns") | options.assignments("--column", columns),
            defaults=section(document, "defaults") | options.assignments("--default", defaults),
            codes=section(document, "codes"),
            input=read_input_format(document),
            **more,
        )
    except BasisError as error:
        raise BasisError(f"{settings}: {error}") from None


def _ages(text: str | None) -> tuple[float, float] | None:
    """Read the option `--ages`, such as `30:80`, as the first and the last age."""
    if text is None:
        return None
    try:
        first, last = map(float, text.split(":"))
    except ValueError:
        raise UsageError(f"--ages is {text!r}: it must be a range, as in 30:80") from None
    return first, last


def _finish(fit: "Fit", out: Path | None, plot: Path | None, inputs: Iterable[str | Path | None]) -> None:
    """Print a fit's estimates, draw any plot, and write the fitted basis to `out`.

    `inputs` are the files that `out` must not overwrite. A fit that didn't converge writes no basis, and ends the
    command with status 1.
    """
    from twolives.io.files.staging import refuse_overwriting

    refuse_overwriting([out], filter(None, inputs))
    say(f"Fitted: {fit.name}")
    rows = [
        [name, f"{value:.6g}", "n/a" if error is None else f"{error:.3g}"]
        for name, value, error in fit.parameters.rows()
    ]
    table(["", "estimate", "standard error"], rows)
    say(f"Log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}")
    for warning in fit.warnings:
        say(f"warning: {warning}")
    if plot:
        fit.plot(plot)
    if not fit.converged:
        complain("the fit did not converge, so no basis is written")
        raise typer.Exit(1)
    if out:
        fit.save(out)
        say(f"Wrote {out}")


def _show_ranking(ranked: "list[Fit]") -> None:
    """Print a line for each fitted model, with a warning beside any that didn't converge or lies on a boundary."""
    rows = []
    for fit in ranked:
        if not fit.converged:
            warning = "did not converge"
        elif fit.parameters["standard_error"].has_nulls():
            warning = "on a boundary"
        else:
            warning = ""
        rows.append([fit.name, str(len(fit.parameters)), f"{fit.log_likelihood:.2f}", f"{fit.aic:.2f}", warning])
    table(["model", "parameters", "log-likelihood", "AIC", ""], rows)


@app.command("law")
def fit_law(
    file: File,
    law: Law = "makeham",
    exposure: Annotated[
        str, typer.Option(metavar="central|initial", help="Years lived, or lives at the start.")
    ] = "central",
    ages: Ages = None,
    out: Out = None,
    plot: options.PlotFile = None,
    interest: Interest = 0.04,
    settings: Settings = None,
    columns: Columns = None,
    defaults: Defaults = None,
    on_error: OnError = "fail",
) -> None:
    """Fit a law to the columns age, deaths, exposure and, optionally, sex."""
    from twolives import fit

    data = _data(file, settings, columns, defaults, on_error=on_error)
    fitted = fit.law(data, law, exposure=exposure, ages=_ages(ages), interest=interest)
    _finish(fitted, out, plot, inputs=[file, settings])


@app.command()
def marital(
    file: File,
    basis: options.BasisName = None,
    ages: Ages = None,
    out: Out = None,
    plot: options.PlotFile = None,
    interest: Interest = 0.04,
    settings: Settings = None,
    columns: Columns = None,
    defaults: Defaults = None,
    on_error: OnError = "fail",
) -> None:
    """Fit the Markov factors on a basis's laws to population counts by age, sex and marital status.

    Columns: age, sex, married, widowed, widowed_next, married_deaths, widowed_deaths; optionally marriages, divorces
    and remarriages.
    """
    from twolives import fit

    data = _data(file, settings, columns, defaults, on_error=on_error)
    loaded = options.read_basis(basis, warn=True)
    fitted = fit.marital(data, loaded, ages=_ages(ages), interest=interest)
    _finish(fitted, out, plot, inputs=[file, settings, *loaded.paths])


@app.command()
def couples(
    file: File,
    model: Annotated[
        str | None, typer.Option(metavar="independent|markov|copula|frailty", help="Default: rank all by AIC.")
    ] = None,
    family: Annotated[str | None, typer.Option(metavar="clayton|frank|gumbel|joe|fgm", help="Default: frank.")] = None,
    on: Annotated[str | None, typer.Option(metavar="distribution|survival", help="Default: distribution.")] = None,
    anchor: Annotated[str | None, typer.Option(metavar="birth|valuation", help="Default: birth.")] = None,
    law: Law = "gompertz",
    out: Out = None,
    plot: options.PlotFile = None,
    interest: Interest = 0.04,
    zero_is_no_death: Annotated[bool, typer.Option("--zero-is-no-death", help="Read a death at 0 as none.")] = False,
    settings: Settings = None,
    columns: Columns = None,
    defaults: Defaults = None,
    on_error: OnError = "fail",
    bereavement: Annotated[bool, typer.Option("--bereavement", help="Markov, with bereavement that fades.")] = False,
    shock_days: Annotated[
        float | None, typer.Option(metavar="N", help="Markov: deaths at most N days apart are a common shock.")
    ] = None,
) -> None:
    """Fit mortality and dependence to couples followed over time.

    Columns: age_x, age_y (at entry), sex_x, sex_y, observed (years), death_x, death_y (years from entry, or empty).
    """
    from twolives import fit

    data = _data(file, settings, columns, defaults, on_error=on_error, zero_is_no_death=zero_is_no_death)
    shared: dict[str, Any] = {"law": law, "interest": interest, "shock_days": shock_days}
    if model or family or on or bereavement:
        if not model:
            model = "copula" if family or on else "markov"
        best = fit.couples(data, model, family=family, on=on, anchor=anchor, bereavement=bereavement, **shared)
    elif anchor and shock_days is not None:
        raise UsageError("--shock-days ranks the markov models only, and they take no --anchor")
    else:
        ranked = fit.rank(data, anchor=anchor or "birth", **shared)
        best = ranked[0]
        _show_ranking(ranked)
        if shock_days is not None:
            say("Models without a common shock are left out: their likelihoods can't be compared with these.")
        say()
    _finish(best, out, plot, inputs=[file, settings])


@app.command()
def pairs(
    file: File,
    plot: options.PlotFile = None,
    settings: Settings = None,
    columns: Columns = None,
    defaults: Defaults = None,
    on_error: OnError = "fail",
) -> None:
    """Measure dependence in complete pairs of ages at death: the columns death_age_x and death_age_y."""
    from twolives import fit

    dependence = fit.pairs(_data(file, settings, columns, defaults, on_error=on_error))
    say(f"{dependence.pairs:,} pairs")
    measures = [
        ["Kendall's tau", f"{dependence.kendall_tau:.4f}", f"{dependence.kendall_p_value:.2g}"],
        ["Spearman's rho", f"{dependence.spearman_rho:.4f}", f"{dependence.spearman_p_value:.2g}"],
        ["Mardia's beta", f"{dependence.mardia_beta:.4f}", ""],
    ]
    table(["", "estimate", "p-value"], measures)
    say("\nArchimedean copulas, the nearest first")
    copulas = [[name, f"{theta:.4f}", f"{distance:.3g}"] for name, theta, distance in dependence.copulas.rows()]
    table(dependence.copulas.columns, copulas)
    for warning in dependence.warnings:
        say(f"warning: {warning}")
    if plot:
        dependence.plot(plot)
