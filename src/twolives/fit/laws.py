"""Evaluates Gompertz's and Makeham's laws while they are being fitted, and finds where the search starts.

The force at age x is A + B·c^x, in which Gompertz's law has no A. It is fitted in the form A + exp((x −
mode)/dispersion)/dispersion, since those two estimates are far less correlated than B's and c's. A law is held as the
array (mode, dispersion), or (mode, dispersion, A).
"""

import math

import numpy as np
from scipy.special import exprel

from twolives.arrays import Floats
from twolives.basis.mortality import Gompertz, Makeham
from twolives.errors import UsageError
from twolives.fit.likelihood import Parameter

SIZES = {"gompertz": 2, "makeham": 3}
"""Each law's number of parameters."""
_FRERE_AGE = 40
"""Above this age, Frère's method neglects Makeham's constant."""


def check_law(law: str) -> None:
    """Refuse the name of a law that can't be fitted."""
    if law not in SIZES:
        raise UsageError(f"the law is {law!r}: it must be gompertz or makeham")


def _constant(law: Floats) -> float:
    """Return Makeham's constant A, or 0 for Gompertz's law."""
    return float(law[2]) if len(law) == SIZES["makeham"] else 0.0


def force(law: Floats, age: Floats) -> Floats:
    """Return the force of mortality at each age."""
    mode, dispersion = law[:2]
    result: Floats = np.exp((age - mode) / dispersion) / dispersion + _constant(law)
    return result


def integrated(law: Floats, age: Floats | float, years: Floats | float) -> Floats:
    """Return the force of mortality, integrated over some years from an age."""
    mode, dispersion = law[:2]
    result: Floats = np.exp((age - mode) / dispersion) * np.expm1(years / dispersion) + _constant(law) * years
    return result


def faded(law: Floats, age: Floats, years: Floats, fading: float) -> Floats:
    """Return ∫ e^(−`fading`·u)·μ(`age` + u) du over some years, where μ is the force of mortality."""
    mode, dispersion = law[:2]
    # exprel(z) is (e^z − 1)/z.
    rising = np.exp((age - mode) / dispersion) / dispersion * exprel((1 / dispersion - fading) * years)
    result: Floats = years * (rising + _constant(law) * exprel(-fading * years))
    return result


def start_values(law: str, label: str, ages: Floats, forces: Floats, deaths: Floats) -> list[Parameter]:
    """Return a law's parameters, with starting values from the observed forces over each year of age.

    The method is Frère's, from section 3 of Denuit, Dhaene, Le Bailly de Tilleghem and Teghem: a line through the log
    of the forces above age 40, here weighted by the deaths, and A from what that leaves at lower ages. Typical values
    stand in where the data give none. Each parameter's name starts with `label`.
    """
    mode = 85.0
    dispersion = 10.0
    constant = 1e-4

    usable = (forces > 0) & np.isfinite(forces)
    on_line = usable & (ages > _FRERE_AGE)
    if len(np.unique(ages[on_line])) < 2:
        on_line = usable
    if len(np.unique(ages[on_line])) >= 2:
        slope, level = np.polyfit(ages[on_line], np.log(forces[on_line]), 1, w=np.sqrt(deaths[on_line]))
        if slope > 0.02:
            dispersion = 1 / slope
            mode = (math.log(math.expm1(slope)) - level) / slope

    young = np.isfinite(forces) & (ages <= _FRERE_AGE)
    if young.any():
        excess = forces[young] - integrated(np.array([mode, dispersion]), ages[young], 1)
        constant = max(float(np.mean(excess)), 1e-5)

    parameters = [
        Parameter(f"{label}mode", mode, low=-200, high=300, step=0.1),
        Parameter(f"{label}dispersion", dispersion, low=0.5, high=200, step=0.1),
    ]
    if law == "makeham":
        parameters.append(Parameter(f"{label}A", constant, low=0, high=1, step=1e-5))
    return parameters


def fitted_law(
    label: str, values: Floats, covariance: Floats
) -> tuple[Gompertz | Makeham, list[tuple[str, float, float]]]:
    """Return an estimated law as a basis takes it, and each parameter's name, estimate and standard error.

    Makeham's law is given by A, B and c. The standard errors of B and c follow by the delta method.
    """
    mode = float(values[0])
    dispersion = float(values[1])
    errors = np.sqrt(covariance.diagonal())
    if len(values) == SIZES["gompertz"]:
        return Gompertz(mode, dispersion), [
            (f"{label}mode", mode, errors[0]),
            (f"{label}dispersion", dispersion, errors[1]),
        ]
    law = Makeham(float(values[2]), math.exp(-mode / dispersion) / dispersion, math.exp(1 / dispersion))
    gradient_of_b = law.B / dispersion * np.array([-1, mode / dispersion - 1])
    return law, [
        (f"{label}A", law.A, errors[2]),
        (f"{label}B", law.B, math.sqrt(gradient_of_b @ covariance[:2, :2] @ gradient_of_b)),
        (f"{label}c", law.c, law.c / dispersion**2 * errors[1]),
    ]
