"""Makes the last pass: brings each couple's policies together, checks that they agree, and finds their covariances.

In this file, `couple` has the number of each row's couple, and `first` the position of that couple's first row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from twolives.arrays import Flags, Floats, Integers
from twolives.io.reading.faults import REJECTS
from twolives.kernels.policies import STATUS, BenefitTerms, Policies
from twolives.valuation.couples.bundles import CouplePolicies
from twolives.valuation.couples.covariances import covariance_changes, covariances
from twolives.valuation.couples.linked import Linked, joined, largest
from twolives.valuation.couples.pairs import refuse_wide_couples
from twolives.valuation.pricing.pricer import Pricer
from twolives.valuation.risk.design import Design
from twolives.valuation.risk.systematic import RiskChanges
from twolives.valuation.workers.sums import Sums, group

SAME_AGE = 0.003
"""Ages within so many years agree. That is about a day, so that an age and a birth date can match."""
_OF_EACH_LIFE = ("age", "rating", "entry", "birth_year", "issue_age", "sex", "alive")
OF_THE_LIVES = (*_OF_EACH_LIFE, "single", "assumed", "widowed_for", "partner_probability")
"""The terms that say who a policy's lives are, and what their mortality is."""
_TURNED = np.array(
    [STATUS["_".join({"x": "y", "y": "x"}.get(word, word) for word in name.split("_"))] for name in STATUS]
)
"""For each status's code, the code of the same status with x and y exchanged."""


@dataclass
class Links:
    """What the couples of one bucket add to the sums over single policies."""

    further_policies: int
    """How many rows are not the first of their couple."""
    rejects: pl.DataFrame
    """All rows of the couples that disagree."""
    sums: list[tuple[str, Sums]] = field(default_factory=list)
    largest: list[float] = field(default_factory=list)
    changes: RiskChanges | None = None


def _differences(lives: dict[str, Floats], first: Integers, order: slice) -> dict[str, Flags]:
    """Tell, for each cause, which rows differ from their couple's first, with their own lives in that `order`."""
    own = {name: each[order] for name, each in lives.items()}
    firsts = {name: each.take(first, axis=1) for name, each in lives.items()}
    return {
        "how many lives there are": (own["single"] != firsts["single"])[0],
        "the ages": (abs(own["age"] - firsts["age"]) > SAME_AGE).any(axis=0),
        "the sexes": (own["sex"] + firsts["sex"] == 1).any(axis=0),  # one M and one F
        "who is alive": (own["alive"] != firsts["alive"]).any(axis=0),
        "the partner_probability": (own["partner_probability"] != firsts["partner_probability"])[0],
        "the multiplicity": (own["multiplicity"] != firsts["multiplicity"])[0],
    }


def _partner_rows(assumed: Flags, couple: Integers, first: Integers) -> Integers:
    """Return, for each row, its couple's first row with an assumed partner; or, without one, its first of all."""
    found, rows = np.full(len(couple), -1), np.flatnonzero(assumed)[::-1]
    found[couple[rows]] = rows
    return np.where(found[couple] < 0, first, found[couple])


def _compared_lives(policies: Policies, couple: Integers, first: Integers) -> dict[str, Floats]:
    """Return the terms on which a couple's rows must agree, each by life and row.

    A row with an assumed partner is compared as a single life, but for the partner's sex, which all rows must share.
    """
    probability = np.nan_to_num(policies.partner_probability, nan=-1)
    if policies.assumed.any():
        assumed, partner = policies.assumed, _partner_rows(policies.assumed, couple, first)
        probability = np.where(assumed, probability, probability[partner])
        policies = policies.but(
            single=policies.single | assumed,
            age=(policies.age[:, 0], np.where(assumed, np.nan, policies.age[:, 1])),
            alive=(policies.alive[:, 0], policies.alive[:, 1] & ~assumed),
            sex=(policies.sex[:, 0], np.where(policies.single, policies.sex[partner, 1], policies.sex[:, 1])),
        )
    compared = {name: getattr(policies, name) for name in ("single", "age", "sex", "alive", "multiplicity")}
    compared["partner_probability"] = probability
    return {name: np.atleast_2d(column.T) for name, column in compared.items()}


def _match(linked: Linked, couple: Integers, first: Integers, column: str) -> tuple[Flags, pl.DataFrame]:
    """Return the rows that have the lives in the other order, and as rejects all rows of the couples that disagree."""
    lives = _compared_lives(linked.policies, couple, first)
    straight = _differences(lives, first, slice(None))
    crossed = _differences(lives, first, slice(None, None, -1))
    swapped = np.any(list(straight.values()), axis=0)
    disagreeing = np.flatnonzero(swapped & np.any(list(crossed.values()), axis=0))

    # The message names the first difference, in the order of the lives that the ages fit.
    ages_fit_crossed = straight["the ages"] & ~crossed["the ages"] & ~lives["single"][0]
    differences = np.where(ages_fit_crossed, list(crossed.values()), list(straight.values()))
    cause = np.full(len(couple), -1)
    cause[couple[disagreeing]] = differences[:, disagreeing].argmax(axis=0)
    rows = np.flatnonzero(cause[couple] >= 0)
    reasons = pl.Series([f"the rows of this couple disagree on {what}" for what in straight])
    rejects = {
        "row": linked.figures["row"][rows],
        "policy_id": linked.keys[:, 1].gather(rows).cast(pl.String),
        "column": [column] * len(rows),
        "value": linked.keys[:, 0].gather(rows).cast(pl.String),
        "reason": reasons.gather(cause[couple[rows]]),
    }
    return swapped, pl.DataFrame(rejects, schema=REJECTS)


def _turned_round(terms: BenefitTerms, swapped: Flags) -> dict[str, Any]:
    """Return the statuses and the shares of a benefit or a policy, with x and y exchanged in the `swapped` rows."""
    turned = {"share": np.where(swapped[:, None], terms.share[:, ::-1], terms.share)}
    for name, codes in terms.columns.items():
        if name.endswith("status"):
            turned[name] = np.where(swapped, _TURNED[codes], codes)
    return turned


def _on_first_lives(policies: Policies, couple: Integers, first: Integers, swapped: Flags) -> Policies:
    """Return each policy on the lives and the mortality of its couple's first row.

    If any of the couple's rows has an assumed partner, all get the first such partner.
    """
    firsts = policies[first]
    if policies.assumed.any():
        partners = policies[_partner_rows(policies.assumed, couple, first)]
        lives = {name: (getattr(firsts, name)[:, 0], getattr(partners, name)[:, 1]) for name in _OF_EACH_LIFE}
        of_partners = {name: getattr(partners, name) for name in ("single", "assumed", "partner_probability")}
        firsts = firsts.but(**lives, **of_partners)
    policies = policies.but(**{name: getattr(firsts, name) for name in OF_THE_LIVES})
    if not swapped.any():
        return policies
    return policies.but_each([_turned_round(terms, swapped) for terms in policies.all_terms])


def _moved(own: Policies, shared: Policies, swapped: Flags) -> Flags:
    """Tell which rows have other lives or mortality of their `own` than their couple's `shared` ones."""
    moved = np.zeros(len(own), np.bool_)
    for name in OF_THE_LIVES:
        was, now = (np.atleast_2d(getattr(each, name).T) for each in (own, shared))
        was = np.where(swapped, was[::-1], was)
        moved |= ((was != now) & (was == was)).any(axis=0)
    return moved


@dataclass(frozen=True)
class Linking:
    """What the last pass is to do."""

    pricers: Sequence[Pricer]
    column: str
    """The input's name for `couple_id`."""
    covariances: bool
    """False if the couples are only to be matched."""
    design: Design | None
    """The design for `[uncertainty]`, if the covariances' changes with mortality are wanted."""


def link_couples(job: Linking, chunks: list[Linked], stop: Flags) -> Links:
    """Match the rows of each couple in one bucket. If all agree, find the covariances that the job wants."""
    linked = joined(chunks)
    places = pl.DataFrame({"couple": linked.keys[:, 0], "row": linked.figures["row"]})
    linked = linked[places.select(pl.arg_sort_by("couple", "row")).to_series().to_numpy()]
    couple = linked.keys[:, 0].rle_id().to_numpy().astype(np.intp)
    first = np.searchsorted(couple, couple)
    swapped, rejects = _match(linked, couple, first, job.column)
    links = Links(int((first != np.arange(len(first))).sum()), rejects)
    if len(rejects) or not (job.covariances or job.design) or not len(couple):
        return links
    policies = _on_first_lives(linked.policies, couple, first, swapped)
    moved = _moved(linked.policies, policies, swapped)
    keys, position = group(linked.keys[:, 2:]) if linked.keys.width > 2 else (None, np.zeros(len(couple), np.int64))
    couples = CouplePolicies(couple, position, linked.policies, policies, linked.figures, moved)
    if job.covariances:
        refuse_wide_couples(couple, position, linked.keys[:, 0])
        found = covariances(job.pricers, couples.in_bundles(), keys, stop)
        links.sums = found.sums
        links.largest = largest(
            np.bincount(couple, linked.figures["loss_variance"]) + found.by_couple,
            linked.policies.multiplicity[first == np.arange(len(first))],
        )
    if job.design:
        links.changes = covariance_changes(job.design, job.pricers[0], couples, stop)
    return links
