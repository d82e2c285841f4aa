"""Has what a run can give beside its results and totals. Each is an `Output` in a file of its own, listed here.

`valuation/output.py` defines that interface, and says when each of its steps is called.
"""

from twolives.outputs.cashflows import Cashflows
from twolives.outputs.comparison import Comparison
from twolives.outputs.controls import Controls
from twolives.outputs.curve_values import CurveValues
from twolives.outputs.groups import Groups
from twolives.outputs.liabilities import Liabilities
from twolives.outputs.profile import Profile
from twolives.outputs.runoff import Runoff
from twolives.outputs.sensitivities import Sensitivities
from twolives.outputs.stresses import Stresses
from twolives.valuation.output import Output

OUTPUTS: tuple[type[Output], ...] = (
    Liabilities,
    Controls,
    Profile,
    Comparison,
    Groups,
    Stresses,
    Sensitivities,
    CurveValues,
    Cashflows,
    Runoff,
)
"""All outputs, in the order of their columns in the results and of their sections in the report."""
