"""Defines how far mortality as a whole may be from the basis."""

from dataclasses import dataclass

from twolives.basis.values import check_number


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """The standard deviations of the level and of the yearly trend of mortality: the section `[uncertainty]`.

    Each life's force of mortality is multiplied by exp(level·Z₁ − trend·Z₂·k). Z₁ and Z₂ are independent standard
    normals that all policies share, and k counts the life's birthdays since the valuation date.
    """

    level: float = 0.0
    trend: float = 0.0

    def __post_init__(self) -> None:
        for name, example, most in (("level", "0.1 for 10%", 1.0), ("trend", "0.005 for 0.5% a year", 0.05)):
            checked = check_number(f"{name}, a fraction such as {example},", getattr(self, name), least=0, most=most)
            object.__setattr__(self, name, checked)
