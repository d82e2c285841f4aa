"""Says which columns a quote reads: those of a valuation and `single_premium`, less those that it supplies itself."""

from collections.abc import Iterable, Mapping, Sequence

from twolives.basis.basis import Basis
from twolives.errors import UsageError, suggestion
from twolives.io.reading.text import plain
from twolives.portfolio.filling import ALTERNATIVES
from twolives.portfolio.portfolio_layout import PortfolioLayout

_SAME_FACT = (*ALTERNATIVES, ("age_x", "birth_date_x"), ("age_y", "birth_date_y"), ("elapsed", "issue_date"))
"""Sets of columns that give the same fact. A grid of one stands in place of them all."""


class QuoteLayout(PortfolioLayout):
    """The columns of a portfolio that is quoted for the `unknown`, with a grid of these names."""

    def __init__(self, basis: Basis, unknown: str, grid_names: Iterable[str]) -> None:
        super().__init__(basis)
        self.unknown = unknown
        self.from_grid = {name: self._meant_in_grid(name) for name in grid_names}
        """For each name in the grid, the columns that it gives."""
        self._supplied = {unknown, *(ours for columns in self.from_grid.values() for ours in columns)}
        replaced = set(self._supplied)
        for columns in _SAME_FACT:
            if self._supplied.intersection(columns):
                replaced.update(columns)
                for name in set(columns) - self._supplied:
                    self.defaults.pop(name, None)
        self.unnamed -= replaced
        self.read_only(set(self.columns) - (self.unread - {"single_premium"}) - replaced)

    def _meant_in_grid(self, name: str) -> list[str]:
        """Return the columns that a name in the grid stands for. It is ours, or a heading that the basis names."""
        found = [name] if name in self.columns and name not in self.own else []
        found += [ours for ours in self.columns if ours != name and plain(self.heading_of(ours)) == plain(str(name))]
        if not found:
            known = [ours for ours in self.columns if ours not in self.own]
            raise UsageError(f"the grid has {name!r}, which is no column that a quote reads{suggestion(name, known)}")
        if self.unknown in found:
            raise UsageError(f"the grid has {name}, which is what the quote is for")
        if any(self.columns[ours].kind == "id" for ours in found):
            raise UsageError(f"the grid has {name}, which is an id")
        for ours in found:
            if self.benefits and all(benefit.says(ours) for benefit in self.benefits):
                raise UsageError(f"a grid of {name} would change nothing, since every benefit gives its own")
        return found

    @property
    def required(self) -> list[tuple[str, ...]]:
        """The sets of columns of which the portfolio itself must have one each."""
        required = super().required
        if self.unknown == "amount":
            required.append(("single_premium", "annual_premium"))
        return [any_of for any_of in required if self._supplied.isdisjoint(any_of)]

    def gives(self, ours: str, names: Sequence[Mapping[str, str]]) -> bool:
        """Tell whether the grid, or else some file or the basis, gives this column."""
        return ours in self._supplied or super().gives(ours, names)
