"""A batch of policies, as the checks leave it and the kernels take it."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers

MAX_GUARANTEE = 120
"""In years."""
MOST_BENEFITS = 32
PRODUCT = {
    name: code for code, name in enumerate(("annuity", "insurance", "pure_endowment", "endowment", "loan", "lump_sum"))
}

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
_NEEDED = {"y_after_x": "y", "x_after_y": "x", "x_first": "joint", "y_first": "joint", "x_second": "x", "y_second": "y"}
IN_FORCE_STATUS = np.array([STATUS[_NEEDED.get(name, name)] for name in STATUSES])
"""For each status, that of the lives which a later benefit needs: y for a widow's pension."""


@dataclass(frozen=True)
class BenefitTerms:
    """The terms of one benefit, each as an array with a row for each policy. A policy that lacks it has an amount of 0.

    A term that is the same in all rows may be a broadcast view, which takes no memory.
    """

    product: Annotated[Integers, "i1"]
    status: Annotated[Integers, "i1"]
    amount: Annotated[Floats, "f8"]
    share: Annotated[Floats, "2f8"]
    """For x and for y."""
    deferment: Annotated[Floats, "f8"]
    """This and the next two are in months."""
    term: Annotated[Floats, "f8"]
    guarantee: Annotated[Floats, "f8"]
    guarantee_share: Annotated[Floats, "f8"]
    frequency: Annotated[Integers, "i1"]
    arrears: Annotated[Flags, "?"]
    escalation: Annotated[Floats, "f8"]
    increase_index: Annotated[Integers, "i2"]
    """This and the next three are positions among the basis's tables of their kind, from 1. 0 is none."""
    deferment_index: Annotated[Integers, "i2"]
    schedule: Annotated[Integers, "i2"]
    surrender_schedule: Annotated[Integers, "i2"]
    surrender_amount: Annotated[Floats, "f8"]
    """What the surrender values are multiples of: the amount as the row gives it, which no increase changes."""
    increase_phase: Annotated[Integers, "i1"]
    """Months from a policy anniversary to the increase, 1 to 12; or 0 for the anniversaries of the benefit's start."""
    pro_rata: Annotated[Flags, "?"]
    """Whether the first increase is in proportion to the time since the start."""
    loan_rate: Annotated[Floats, "f8"]
    refund_balance: Annotated[Floats, "f8"]
    refund_status: Annotated[Integers, "i1"]

    @classmethod
    def of(cls, rows: int, terms: Mapping[str, Any]) -> Self:
        """Make a batch from arrays or single numbers, or pairs of them for the lives. What isn't given is 0."""
        with np.errstate(invalid="ignore"):  # a bad row may hold anything
            return cls(**{name: _as_column(rows, kind, terms.get(name)) for name, kind in term_types(cls).items()})

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """Put some batches end to end."""
        return cls(**{name: _joined([getattr(each, name) for each in batches]) for name in term_types(cls)})

    @property
    def columns(self) -> dict[str, Any]:
        """The array of each term, by name."""
        return {name: getattr(self, name) for name in term_types(type(self))}

    def __len__(self) -> int:
        return len(self.amount)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the batch, with each constant stored once."""
        terms = {name: each if each.strides[0] or not len(each) else each[0] for name, each in self.columns.items()}
        others = {name: each for name, each in vars(self).items() if name not in terms}
        return type(self).of, (len(self), terms | others)

    def __getitem__(self, rows: Integers | Flags) -> Self:
        chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        return type(self)(**{name: _taken(column, chosen) for name, column in self.columns.items()})

    def but(self, **terms: Any) -> Self:
        """Return a copy with other values for some terms, given as for `of`."""
        kinds = term_types(type(self))
        return dataclasses.replace(self, **{name: _as_column(len(self), kinds[name], terms[name]) for name in terms})

    def share_paid(self, alive: Flags) -> Floats:
        """Return the share of an annuity's instalments that is paid while these lives are alive."""
        x, y = alive.T
        shared = (self.status == STATUS["last_survivor"]) & (x != y)
        share: Floats = HOLDS[self.status, x + 2 * y] * np.where(shared, np.where(x, *self.share.T), 1)
        return share


@dataclass(frozen=True)
class Policies(BenefitTerms):
    """The terms of whole policies. What belongs to a life has two columns, for x and y.

    The terms of a benefit are here those of each row's first benefit, which the premiums and the expenses follow.
    """

    age: Annotated[Floats, "2f8"]
    """NaN where unknown."""
    rating: Annotated[Floats, "2f8"]
    elapsed: Annotated[Floats, "f8"]
    """This and the next are in months."""
    premium_term: Annotated[Floats, "f8"]
    annual_premium: Annotated[Floats, "f8"]
    """NaN where it is left to be priced."""
    valuation_rate: Annotated[Floats, "f8"]
    """NaN for the basis's interest."""
    widowed_for: Annotated[Floats, "f8"]
    """Years since the partner's death; infinite where that is unknown."""
    partner_probability: Annotated[Floats, "f8"]
    """The probability that x has the assumed partner now; NaN where the basis says it."""
    multiplicity: Annotated[Floats, "f8"]
    """How many like policies the row stands for, each on a couple of its own."""
    index_elapsed: Annotated[Floats, "f8"]
    """The months since the day from which the indices' projection years count. Only a bridge makes that above 0."""
    issue_month: Annotated[Integers, "i2"]
    """The calendar month of issue, counted from the valuation date's. Only an index with a calendar needs it."""
    inflation_years: Annotated[Integers, "i2"]
    """The years of inflation that its expenses have had, on top of the basis's figures."""
    lapse_table: Annotated[Integers, "i2"]
    """This and the next two are positions among the basis's tables of their kind, from 1. 0 is none."""
    expense_table: Annotated[Integers, "i2"]
    premium_schedule: Annotated[Integers, "i2"]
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
    premium_status: Annotated[Integers, "i1"]
    premium_frequency: Annotated[Integers, "i1"]
    benefits: tuple[BenefitTerms, ...] = ()
    """The benefits under `[benefits]`, in order. Without any, a policy has one benefit, whose terms are its own."""

    @classmethod
    def of(cls, rows: int, terms: Mapping[str, Any]) -> Self:
        """Make a batch as `BenefitTerms.of` does. The terms may include its `benefits`."""
        policies = super().of(rows, terms)
        return dataclasses.replace(policies, benefits=tuple(terms["benefits"])) if terms.get("benefits") else policies

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """Put some batches end to end."""
        by_benefit = zip(*(each.benefits for each in batches), strict=True)
        return dataclasses.replace(super().joined(batches), benefits=tuple(map(BenefitTerms.joined, by_benefit)))

    def __getitem__(self, rows: Integers | Flags) -> Self:
        chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        return dataclasses.replace(super().__getitem__(chosen), benefits=tuple(each[chosen] for each in self.benefits))

    @property
    def all_terms(self) -> tuple[BenefitTerms, ...]:
        """The policies' own terms, and then those of each of their `benefits`."""
        return (self, *self.benefits)

    def but_each(self, changes: Sequence[Mapping[str, Any]]) -> Self:
        """Return a copy with other values for some terms of each of `all_terms`."""
        benefits = tuple(each.but(**terms) for each, terms in zip(self.benefits, changes[1:], strict=True))
        return dataclasses.replace(self.but(**changes[0]), benefits=benefits)

    @property
    def months_ahead(self) -> Floats:
        """The months to each policy's first monthly date, from 0 up to 1.

        They are rounded, so that policies which were issued on the same day of the month have the same number.
        """
        return np.rint((np.ceil(self.elapsed) - self.elapsed) * 2.0**36) * 2.0**-36

    @property
    def cover_end(self) -> Floats:
        """The months from issue until each policy's last benefit ends."""
        end = self.deferment + self.term
        for benefit in self.benefits:
            end = np.maximum(end, np.where(benefit.amount > 0, benefit.deferment + benefit.term, 0))
        return end

    @property
    def ordered(self) -> Flags:
        """Which policies have a benefit that depends on the order of the deaths."""
        found = self.status >= STATUS["x_first"]
        for benefit in self.benefits:
            found |= (benefit.amount > 0) & (benefit.status >= STATUS["x_first"])
        return found


def term_types(kind: type) -> dict[str, np.dtype[Any]]:
    """Return the type of one row of each term that `BenefitTerms` or `Policies` has, by name."""
    return _TYPES[kind]


def _declared_types(kind: type) -> dict[str, np.dtype[Any]]:
    """Read those types from the annotations of a class's fields."""
    described = {field.name: getattr(field.type, "__metadata__", None) for field in dataclasses.fields(kind)}
    return {name: np.dtype(metadata[0]) for name, metadata in described.items() if metadata}


_TYPES: dict[type, dict[str, np.dtype[Any]]] = {kind: _declared_types(kind) for kind in (BenefitTerms, Policies)}


def _as_column(rows: int, kind: np.dtype[Any], values: Any) -> Any:
    """Return a term as a column of this type. A single number is broadcast, and a pair is x's and y's."""
    if isinstance(values, tuple) and any(np.ndim(each) for each in values):
        pair = np.empty((rows, 2), kind.base, order="F")
        pair[:, 0], pair[:, 1] = values
        return pair
    column = np.asarray(0 if values is None else values).astype(kind.base, copy=False)
    shape = (rows, *kind.shape)
    if column.ndim == 0:  # this is the same view as `broadcast_to` gives, in a fifth of the time
        return np.ndarray(shape, column.dtype, column.tobytes(), strides=(0,) * len(shape))
    return np.broadcast_to(column, shape)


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
