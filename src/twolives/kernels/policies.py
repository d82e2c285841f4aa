"""A batch of policies, as the checks leave it and the kernels take it."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers

MAX_GUARANTEE = 120
"""In years."""
PRODUCT = {name: code for code, name in enumerate(("annuity", "insurance", "pure_endowment", "endowment", "loan"))}

STATUSES = {
    "x": (1, 0, 1, 0),
    "y": (1, 1, 0, 0),
    "joint": (1, 0, 0, 0),
    "last_survivor": (1, 1, 1, 0),
    "y_after_x": (0, 1, 0, 0),
    "x_after_y": (0, 0, 1, 0),
    "x_first": (1, 0, 0, -1),
    "y_first": (0, 0, 0, 1),
    "x_second": (0, 0, 1, 1),
    "y_second": (1, 1, 0, -1),
}
"""How much of each status holds while both live, while only y lives, and while only x does. A death makes it fail by
as much as that falls; the last number is how much more fails if y is the first to die."""
STATUS = {name: code for code, name in enumerate(STATUSES)}
HOLDS = np.array([[0, only_x, only_y, both] for both, only_y, only_x, _ in STATUSES.values()])
"""By status: whether it holds while nobody lives, only x, only y, and both."""


@dataclass(frozen=True)
class Policies:
    """An array for each term, with a row for each policy. What belongs to a life has two columns, for x and y.

    A term that is the same in all rows may be a broadcast view, which takes no memory.
    """

    amount: Annotated[Floats, "f8"]
    age: Annotated[Floats, "2f8"]
    """NaN where unknown."""
    rating: Annotated[Floats, "2f8"]
    share: Annotated[Floats, "2f8"]
    elapsed: Annotated[Floats, "f8"]
    """This and the next four are in months."""
    deferment: Annotated[Floats, "f8"]
    term: Annotated[Floats, "f8"]
    guarantee: Annotated[Floats, "f8"]
    premium_term: Annotated[Floats, "f8"]
    guarantee_share: Annotated[Floats, "f8"]
    escalation: Annotated[Floats, "f8"]
    loan_rate: Annotated[Floats, "f8"]
    annual_premium: Annotated[Floats, "f8"]
    """NaN where it is left to be priced."""
    valuation_rate: Annotated[Floats, "f8"]
    """NaN for the basis's interest."""
    refund_balance: Annotated[Floats, "f8"]
    widowed_for: Annotated[Floats, "f8"]
    """Years since the partner's death; infinite where that is unknown."""
    multiplicity: Annotated[Floats, "f8"]
    """How many like policies the row stands for, each on a couple of its own."""
    index_elapsed: Annotated[Floats, "f8"]
    """The months since the day from which the indices' projection years count. Only a bridge makes that above 0."""
    inflation_years: Annotated[Integers, "i2"]
    """The years of inflation that its expenses have had, on top of the basis's figures."""
    increase_index: Annotated[Integers, "i2"]
    """This and the next three are positions among the basis's tables of their kind, from 1. 0 is none."""
    deferment_index: Annotated[Integers, "i2"]
    lapse_table: Annotated[Integers, "i2"]
    expense_table: Annotated[Integers, "i2"]
    entry: Annotated[Integers, "2i2"]
    """The position among the basis's mortality entries; −1 where unknown."""
    birth_year: Annotated[Integers, "2i2"]
    issue_age: Annotated[Integers, "2i2"]
    sex: Annotated[Integers, "2i1"]
    """0 for M, 1 for F, −1 where unknown."""
    alive: Annotated[Flags, "2b1"]
    single: Annotated[Flags, "?"]
    assumed: Annotated[Flags, "?"]
    """Whether y is an assumed partner."""
    arrears: Annotated[Flags, "?"]
    product: Annotated[Integers, "i1"]
    status: Annotated[Integers, "i1"]
    premium_status: Annotated[Integers, "i1"]
    refund_status: Annotated[Integers, "i1"]
    increase_phase: Annotated[Integers, "i1"]
    """Months from a policy anniversary to the increase, 1 to 12; or 0 for the anniversaries of the benefit's start."""
    frequency: Annotated[Integers, "i1"]
    premium_frequency: Annotated[Integers, "i1"]

    @classmethod
    def of(cls, rows: int, terms: Mapping[str, Any]) -> Self:
        """Make a batch from arrays or single numbers, or pairs of them for the lives. What isn't given is 0."""
        with np.errstate(invalid="ignore"):  # a bad row may hold anything
            return cls(**{name: _as_column(rows, kind, terms.get(name)) for name, kind in _TYPES.items()})

    @classmethod
    def joined(cls, batches: Sequence["Policies"]) -> Self:
        """Put some batches end to end."""
        return cls(**{name: _joined([getattr(each, name) for each in batches]) for name in _TYPES})

    def __len__(self) -> int:
        return len(self.amount)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the batch, with each constant stored once."""
        terms = {name: each if each.strides[0] or not len(each) else each[0] for name, each in vars(self).items()}
        return Policies.of, (len(self), terms)

    def __getitem__(self, rows: Integers | Flags) -> Self:
        chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        return type(self)(**{name: _taken(getattr(self, name), chosen) for name in _TYPES})

    def but(self, **terms: Any) -> Self:
        """Return a copy with other values for some terms, given as for `of`."""
        return dataclasses.replace(self, **{name: _as_column(len(self), _TYPES[name], terms[name]) for name in terms})

    @property
    def months_ahead(self) -> Floats:
        """The months to each policy's first monthly date, from 0 up to 1.

        They are rounded, so that policies which were issued on the same day of the month have the same number.
        """
        return np.rint((np.ceil(self.elapsed) - self.elapsed) * 2.0**36) * 2.0**-36

    @property
    def share_paid(self) -> Floats:
        """The share of an annuity's instalments that is paid in the present state."""
        x, y = self.alive.T
        shared = (self.status == STATUS["last_survivor"]) & (x != y)
        share: Floats = HOLDS[self.status, x + 2 * y] * np.where(shared, np.where(x, *self.share.T), 1)
        return share


def _as_column(rows: int, kind: np.dtype[Any], values: Any) -> Any:
    """Return a term as a column of this type. A single number is broadcast, and a pair is x's and y's."""
    if isinstance(values, tuple) and any(np.ndim(each) for each in values):
        pair = np.empty((rows, 2), kind.base, order="F")
        pair[:, 0], pair[:, 1] = values
        return pair
    return np.broadcast_to(
        np.asarray(0 if values is None else values).astype(kind.base, copy=False), (rows, *kind.shape)
    )


def _joined(columns: Sequence[Any]) -> Any:
    """Join columns end to end. Each life's values stay side by side, and a constant stays a constant."""
    shape = (sum(map(len, columns)), *columns[0].shape[1:])
    if shape[0] and not any(each.strides[0] for each in columns):
        firsts = {each[:1].tobytes(): each[:1] for each in columns if len(each)}
        if len(firsts) == 1:
            return np.broadcast_to(firsts.popitem()[1], shape)
    return np.concatenate(columns, out=np.empty(shape, columns[0].dtype, order="F"))


def _taken(column: Any, rows: Any) -> Any:
    """Return some rows of a column. A constant stays a constant."""
    if len(column) and not column.strides[0]:
        return np.broadcast_to(column[0], (len(rows), *column.shape[1:]))
    return column.T.take(rows, axis=-1).T


_TYPES: dict[str, np.dtype[Any]] = {
    name: np.dtype(kind.__metadata__[0]) for name, kind in Policies.__annotations__.items()
}
