"""A batch of policies, as the checks leave it and the kernels take it."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from twolives.arrays import Flags, Floats, Integers, Records

MAX_GUARANTEE = 120
INSTALMENTS, CLAIMS, MATURITY, DECLINING, REFUND = 1, 2, 4, 8, 16
PRODUCTS = {
    "annuity": INSTALMENTS,
    "insurance": CLAIMS,
    "pure_endowment": MATURITY,
    "endowment": CLAIMS | MATURITY,
    "loan": CLAIMS | DECLINING,
}
"""What each product's schedule is made of."""

STATUSES = {
    "x": (1, 0, 1, 0),
    "y": (0, 1, 0, 1),
    "joint": (1, 1, 0, 0),
    "last_survivor": (0, 0, 1, 1),
    "y_after_x": (-1, 0, 0, 1),
    "x_after_y": (0, -1, 1, 0),
    "x_first": (1, 0, 0, 0),
    "y_first": (0, 1, 0, 0),
    "x_second": (0, 0, 1, 0),
    "y_second": (0, 0, 0, 1),
}
"""How much of each status ends when x dies first, y first, x second and y second."""
STATUS = {name: code for code, name in enumerate(STATUSES)}
HOLDS = np.array([[0, x_second, y_second, first + y_second] for first, _, x_second, y_second in STATUSES.values()])
"""By status: whether it holds while nobody lives, only x, only y, and both."""
_NEEDED = {"y_after_x": "y", "x_after_y": "x", "x_first": "joint", "y_first": "joint", "x_second": "x", "y_second": "y"}
IN_FORCE = np.array([STATUS[_NEEDED.get(name, name)] for name in STATUSES])
"""For each status, that of the lives which a later benefit needs."""
PRODUCT = {name: code for code, name in enumerate(PRODUCTS)}
_CACHED_ROWS = 3000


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
    """How many like policies the row stands for, each on a couple of its own. The kernels apply it only to flows."""
    until: Annotated[Floats, "f8"]
    """Unless it is 0, only those payments are valued that no longer count once `elapsed` has reached it. Deaths and
    continuous payments count up to the monthly date before it; or, with `whole_month`, up to the one after."""
    inflated: Annotated[Integers, "i2"]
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
    whole_month: Annotated[Flags, "?"]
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
        """From arrays or single numbers, and a pair of them for a term of the lives. What isn't given is 0."""
        with np.errstate(invalid="ignore"):  # a bad row may hold anything
            return cls(**{name: _as_column(rows, kind, terms.get(name)) for name, kind in _TYPES.items()})

    @classmethod
    def joined(cls, batches: Sequence["Policies"]) -> Self:
        return cls(**{name: _joined([getattr(each, name) for each in batches]) for name in _TYPES})

    def __len__(self) -> int:
        return len(self.amount)

    def __reduce__(self) -> tuple[Any, ...]:
        """A constant is stored once."""
        terms = {name: each if each.strides[0] or not len(each) else each[0] for name, each in vars(self).items()}
        return Policies.of, (len(self), terms)

    def __getitem__(self, rows: Integers | Flags) -> Self:
        chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        return type(self)(**{name: _taken(getattr(self, name), chosen) for name in _TYPES})

    def but(self, **terms: Any) -> Self:
        """A copy with other values for some terms, given as for `of`."""
        return dataclasses.replace(self, **{name: _as_column(len(self), _TYPES[name], terms[name]) for name in terms})

    def records(self, **curves: Integers) -> Records:
        """POLICY records, given the fields that point at the lives' curves."""
        records, constants = np.empty(len(self), POLICY), np.zeros(1, POLICY)
        varying = []
        for name in POLICY.names or ():
            values = curves[name] if name in curves else getattr(self, name)
            for part in [np.s_[:]] if values.ndim == 1 else [np.s_[:, 0], np.s_[:, 1]]:
                if values.strides[0]:
                    varying.append((records[name][part], values[part]))
                elif len(values):
                    constants[name][part] = values[part][0]
        whole = records.view(np.uint8).reshape(-1, POLICY.itemsize)
        for start in range(0, len(records), _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            whole[rows] = constants.view(np.uint8)
            for target, values in varying:
                target[rows] = values[rows]
        return records

    def repacked(self, records: Records, of: "Policies") -> Records:
        """From the `records` of other policies, most of whose terms are the very same arrays."""
        others = [name for name in _TYPES if name not in _NOT_FOR_KERNELS and vars(self)[name] is not vars(of)[name]]
        records = records.view(np.uint8).copy().view(POLICY) if others else records
        for name in others:
            records[name] = getattr(self, name)
        return records


def _as_column(rows: int, kind: np.dtype[Any], values: Any) -> Any:
    if isinstance(values, tuple) and any(np.ndim(each) for each in values):
        pair = np.empty((rows, 2), kind.base, order="F")
        pair[:, 0], pair[:, 1] = values
        return pair
    return np.broadcast_to(
        np.asarray(0 if values is None else values).astype(kind.base, copy=False), (rows, *kind.shape)
    )


def _joined(columns: Sequence[Any]) -> Any:
    """Each life's values stay side by side, as `_taken` needs them to be quick, and a constant stays one."""
    shape = (sum(map(len, columns)), *columns[0].shape[1:])
    if shape[0] and not any(each.strides[0] for each in columns):
        firsts = {each[:1].tobytes(): each[:1] for each in columns if len(each)}
        if len(firsts) == 1:
            return np.broadcast_to(firsts.popitem()[1], shape)
    return np.concatenate(columns, out=np.empty(shape, columns[0].dtype, order="F"))


def _taken(column: Any, rows: Any) -> Any:
    if len(column) and not column.strides[0]:
        return np.broadcast_to(column[0], (len(rows), *column.shape[1:]))
    return column.T.take(rows, axis=-1).T


_TYPES: dict[str, np.dtype[Any]] = {
    name: np.dtype(kind.__metadata__[0]) for name, kind in Policies.__annotations__.items()
}
_NOT_FOR_KERNELS = ("annual_premium", "entry", "birth_year", "issue_age")
POLICY = np.dtype(
    [
        *(
            (name, ("u1", 2) if name == "alive" else kind)  # Numba has no arrays of booleans within records
            for name, kind in _TYPES.items()
            if name not in _NOT_FOR_KERNELS
        ),
        ("curve", "i4", 2),  # positions in the array of CURVE
        ("widowed_curve", "i4", 2),
    ],
    align=True,
)
"""One policy, as the kernels read it."""
