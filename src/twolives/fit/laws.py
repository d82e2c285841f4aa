"""Gompertz's and Makeham's laws while they are being fitted.

Both are held as (mode, dispersion[, A]), whose estimates are far less correlated than those of B and c.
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


def check_law(law: str) -> None:
    if law not in SIZES:
        raise UsageError(f"the law is {law!r}: it must be gompertz or makeham")


def force(values: Floats, age: Floats) -> Floats:
    result: Floats = np.exp((age - values[0]) / values[1]) / values[1] + values[2:].sum()
    return result


def integrated(values: Floats, age: Floats | float, years: Floats | float) -> Floats:
    """The force over some years from an age."""
    result: Floats = np.exp((age - values[0]) / values[1]) * np.expm1(years / values[1]) + values[2:].sum() * years
    return result


def faded(values: Floats, age: Floats, years: Floats, fading: float) -> Floats:
    """The same, with the force u years on multiplied by e^(−`fading`·u)."""
    rising = np.exp((age - values[0]) / values[1]) / values[1] * exprel((1 / values[1] - fading) * years)
    result: Floats = years * (rising + values[2:].sum() * exprel(-fading * years))
    return result


def start_values(law: str, label: str, ages: Floats, forces: Floats, deaths: Floats) -> list[Parameter]:
    """Frère's: a line through the log of the yearly forces above age 40, and A from what that leaves at lower ages."""
    seen = (forces > 0) & np.isfinite(forces)
    old = seen & (ages > _FRERE_AGE)
    old = old if len(np.unique(ages[old])) > 1 else seen
    mode, dispersion, constant = 85.0, 10.0, 1e-4
    if len(np.unique(ages[old])) > 1:
        slope, level = np.polyfit(ages[old], np.log(forces[old]), 1, w=np.sqrt(deaths[old]))
        if slope > 0.02:
            dispersion, mode = 1 / slope, (math.log(math.expm1(slope)) - level) / slope
    if (young := np.isfinite(forces) & (ages <= _FRERE_AGE)).any():
        constant = max(float(np.mean(forces[young] - integrated(np.array([mode, dispersion]), ages[young], 1))), 1e-5)
    return [
        Parameter(f"{label}mode", mode, -200, 300, 0.1),
        Parameter(f"{label}dispersion", dispersion, 0.5, 200, 0.1),
        Parameter(f"{label}A", constant, 0, 1, 1e-5),
    ][: SIZES[law]]


def finished(
    label: str, values: Floats, covariance: Floats
) -> tuple[Gompertz | Makeham, list[tuple[str, float, float]]]:
    """The law, and its parameters with their standard errors."""
    mode, dispersion, errors = float(values[0]), float(values[1]), np.sqrt(covariance.diagonal())
    if len(values) == SIZES["gompertz"]:
        return Gompertz(mode, dispersion), [
            (f"{label}mode", mode, errors[0]),
            (f"{label}dispersion", dispersion, errors[1]),
        ]
    law = Makeham(float(values[2]), math.exp(-mode / dispersion) / dispersion, math.exp(1 / dispersion))
    slope = law.B / dispersion * np.array([-1, mode / dispersion - 1])
    return law, [
        (f"{label}A", law.A, errors[2]),
        (f"{label}B", law.B, math.sqrt(slope @ covariance[:2, :2] @ slope)),
        (f"{label}c", law.c, law.c / dispersion**2 * errors[1]),
    ]
