"""The keys of a run's summary, as types that an editor can complete. docs/outputs.md says what each figure means.

A summary is plain JSON, and `Result.summary` holds the same. A key that is `NotRequired` is there only when the run
asked for it, or when the basis has the section that gives it.
"""

from typing import Any, NotRequired, TypeAlias, TypedDict

JsonObject: TypeAlias = dict[str, Any]
"""A summary or one of its objects, in code that builds it or reads it by computed keys."""


class Total(TypedDict):
    """The sums over a book, a group or a scenario. The variances include the covariances within couples.

    Under `[benefits]`, it also has a key `benefit_pv_NAME` for each benefit.
    """

    benefit_pv: float
    premium_pv: float
    expense_pv: NotRequired[float]
    reserve: float
    annual_premium: float
    benefit_variance: float
    premium_variance: float
    covariance: float
    loss_variance: float
    tariff_pv: NotRequired[float | None]
    tariff_loading: NotRequired[float | None]
    independent_pv: NotRequired[float | None]
    dependence_effect: NotRequired[float | None]
    lower_pv: NotRequired[float | None]
    upper_pv: NotRequired[float | None]


class InterestSensitivities(TypedDict):
    """How the reserve moves with the continuous spot rates."""

    pv01: float
    duration: float | None
    convexity: float | None
    key_rates: dict[str, float]
    money_convexity: NotRequired[float]


class Group(Total):
    """The totals of one group. It also has a key for each grouping column."""

    policies: int
    sensitivities: NotRequired[InterestSensitivities]


class GroupCovariance(TypedDict):
    """The covariances of two groups that share couples. `a` and `b` are their positions in `groups`."""

    a: int
    b: int
    benefit: float
    loss: float


class Counts(TypedDict):
    """How many of the policies are of each special kind."""

    single: int
    widowed: int
    ended: int
    priced: int
    own_rate: int
    assumed_partner: NotRequired[int]
    left: NotRequired[int]
    no_benefit: NotRequired[int]


class RejectedCause(TypedDict):
    """How many rows were left out for one reason."""

    column: str | None
    reason: str
    rows: int


class Scenario(TypedDict):
    """The totals under one scenario, and how they differ from the base's."""

    total: Total
    change: Total
    groups: NotRequired[list[Group]]


class RiskAtNodes(TypedDict):
    """The total's mean and variance at each level and trend of mortality, which merging summaries needs."""

    z_level: list[float]
    z_trend: list[float]
    reserve: list[list[float]]
    loss_variance: list[list[float]]
    sampling_error: dict[str, float]
    reserve_error: list[list[float]]


class Risk(TypedDict):
    """The law of the total loss. The quantiles and shortfalls are by level, such as "0.995"."""

    method: str
    note: str
    mean: float
    individual_variance: NotRequired[float]
    systematic_variance: NotRequired[float]
    standard_deviation: float
    quantiles: dict[str, float]
    expected_shortfall: dict[str, float]
    given_z: NotRequired[RiskAtNodes]
    largest_variances: list[float]
    warning: str | None


class Input(TypedDict):
    """One file, table or frame that was read. A file has its `sha256`, and a lake's rows have their `snapshot`."""

    name: str
    rows: int
    sha256: NotRequired[str]
    snapshot: NotRequired[str]


class Provenance(TypedDict):
    """What was valued, on which basis, and by which version."""

    format: int
    version: str
    valuation_date: str | None
    basis: JsonObject
    sources: JsonObject
    basis_hashes: NotRequired[str]
    by: list[str]
    compare: bool
    inputs: list[Input]
    rows: int
    policies: int
    rejected: int


class WrittenResults(TypedDict):
    """The file or the folder of parts that holds the policies' results."""

    file: NotRequired[str]
    folder: NotRequired[str]
    parts: NotRequired[int]
    sha256: str
    sha256_of: NotRequired[str]


class Summary(TypedDict):
    """All that a run found beside each policy's results."""

    format: int
    policies: int
    couples: int
    rejected: int
    rejected_by_cause: list[RejectedCause]
    warnings: list[str]
    warning_names: list[str]
    accepted: list[str]
    accepted_names: list[str]
    unused_columns: list[str]
    counts: Counts
    total: Total
    groups: NotRequired[list[Group]]
    covariances: NotRequired[list[GroupCovariance]]
    scenarios: NotRequired[dict[str, Scenario]]
    sensitivities: NotRequired[InterestSensitivities]
    risk: Risk
    provenance: Provenance
    results: NotRequired[WrittenResults]
