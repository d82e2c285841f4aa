"""Gives the table of the liability by benefit, for a basis that has `[benefits]`."""

from collections.abc import Iterator, Sequence
from typing import Self

from twolives.io.pages.page import html_section
from twolives.io.pages.sections import Section
from twolives.valuation.output import Findings, Output, Style
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.pricing.schema import BENEFIT_PREFIX
from twolives.valuation.request import Request


class Liabilities(Output):
    """The present value of each benefit, which the summary's total holds."""

    leads = True

    @classmethod
    def asked(cls, request: Request, pricers: Sequence[Pricer]) -> Self | None:
        """Make the output if the basis has benefits."""
        return cls() if pricers[0].basis.benefits else None

    def sections(self, found: Findings, style: Style) -> Iterator[Section]:
        """Yield a table of the benefits in the basis's order, with each one's share of them all."""
        total = found.summary["total"]
        whole = total["benefit_pv"]
        values = {name: total[BENEFIT_PREFIX + name] for name in found.basis.benefits}
        rows = [
            [name, style.money(value), f"{value / whole:.1%}" if whole else "n/a"]
            for name, value in [*values.items(), ("All benefits", whole)]
        ]
        bars = [*values.values(), None] if len(values) > 1 else []
        yield Section("Liability by benefit", ["benefit", "present value", "share"], rows, total=True, bars=bars)

    def report(self, found: Findings, style: Style) -> Iterator[str]:
        """Yield the same table, as a part of the chapter on the reserve."""
        for section in self.sections(found, style):
            yield html_section(section, 3)
