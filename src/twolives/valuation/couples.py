"""The last pass: brings each couple's policies together, checks that they agree, and finds their covariances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from twolives.arrays import Flags, Floats, Integers
from twolives.kernels.policies import STATUS, Policies
from twolives.kernels.records import BENEFIT, LINK, PREMIUM
from twolives.reading.faults import REJECTS
from twolives.valuation.groups import Sums, add_up, group
from twolives.valuation.linked import Linked, joined, largest
from twolives.valuation.pricer import Pricer

SAME_AGE = 0.003
"""In years: about a day, so that an age and a birth date can match."""
_LINKS_AT_ONCE = 200_000
_OF_EACH_LIFE = ("age", "rating", "entry", "birth_year", "issue_age", "sex", "alive")
_OF_THE_LIVES = (*_OF_EACH_LIFE, "single", "assumed", "widowed_for")
_TURNED = np.array(
    [STATUS["_".join({"x": "y", "y": "x"}.get(word, word) for word in name.split("_"))] for name in STATUS]
)


@dataclass
class Links:
    """What the couples of one partition add to the sums over single policies. Figures follow `VARIANCES`."""

    further_policies: int
    rejects: pl.DataFrame
    totals: Floats
    largest: list[float]
    groups: pl.DataFrame | None = None
    between: list[Sums] | None = None
    """Keyed by two positions in `groups`, `a` ≤ `b`. Each pair of policies counts once."""


def _differences(lives: dict[str, Floats], first: Integers, order: slice) -> dict[str, Flags]:
    """Where each row disagrees with its couple's first, with its own lives taken in that order."""
    own = {name: each[order] for name, each in lives.items()}
    firsts = {name: each.take(first, axis=1) for name, each in lives.items()}
    return {
        "how many lives there are": (own["single"] != firsts["single"])[0],
        "the ages": (abs(own["age"] - firsts["age"]) > SAME_AGE).any(axis=0),
        "the sexes": (own["sex"] + firsts["sex"] == 1).any(axis=0),  # one M and one F
        "who is alive": (own["alive"] != firsts["alive"]).any(axis=0),
    }


def _partner_rows(assumed: Flags, couple: Integers, first: Integers) -> Integers:
    """For each row, its couple's first row with an assumed partner; or, without one, its first of all."""
    found, rows = np.full(len(couple), -1), np.flatnonzero(assumed)[::-1]
    found[couple[rows]] = rows
    return np.where(found[couple] < 0, first, found[couple])


def _compared_lives(policies: Policies, couple: Integers, first: Integers) -> dict[str, Floats]:
    """A row with an assumed partner is compared as a single life, but for the partner's sex, which all must share."""
    if policies.assumed.any():
        assumed, partner = policies.assumed, _partner_rows(policies.assumed, couple, first)
        policies = policies.but(
            single=policies.single | assumed,
            age=(policies.age[:, 0], np.where(assumed, np.nan, policies.age[:, 1])),
            alive=(policies.alive[:, 0], policies.alive[:, 1] & ~assumed),
            sex=(policies.sex[:, 0], np.where(policies.single, policies.sex[partner, 1], policies.sex[:, 1])),
        )
    return {name: np.atleast_2d(getattr(policies, name).T) for name in ("single", "age", "sex", "alive")}


def _match(linked: Linked, couple: Integers, first: Integers, column: str) -> tuple[Flags, pl.DataFrame]:
    """Which rows have the lives in the other order, and all rows of the couples that disagree."""
    lives = _compared_lives(linked.policies, couple, first)
    straight, crossed = (_differences(lives, first, order) for order in (slice(None), slice(None, None, -1)))
    swapped = np.any(list(straight.values()), axis=0)
    odd = np.flatnonzero(swapped & np.any(list(crossed.values()), axis=0))
    nearer = np.where(
        straight["the ages"] & ~crossed["the ages"] & ~lives["single"][0],
        list(crossed.values()),
        list(straight.values()),
    )
    cause = np.full(len(couple), -1)
    cause[couple[odd]] = nearer[:, odd].argmax(axis=0)
    rows = np.flatnonzero(cause[couple] >= 0)
    reasons = pl.Series([f"the rows of this couple disagree on {what}" for what in straight])
    ids = linked.keys[rows].select(pl.nth(1).cast(pl.String), pl.nth(0).cast(pl.String))
    columns = [
        linked.figures["row"][rows],
        ids[:, 0],
        [column] * len(rows),
        ids[:, 1],
        reasons.gather(cause[couple[rows]]),
    ]
    return swapped, pl.DataFrame(dict(zip(REJECTS, columns, strict=True)), schema=REJECTS)


def _on_first_lives(policies: Policies, couple: Integers, first: Integers, swapped: Flags) -> Policies:
    """Each policy on the lives and the mortality of its couple's first row, with the first assumed partner if any."""
    firsts = policies[first]
    if policies.assumed.any():
        partners = policies[_partner_rows(policies.assumed, couple, first)]
        lives = {name: (getattr(firsts, name)[:, 0], getattr(partners, name)[:, 1]) for name in _OF_EACH_LIFE}
        firsts = firsts.but(**lives, single=partners.single, assumed=partners.assumed)
    return policies.but(
        **{name: getattr(firsts, name) for name in _OF_THE_LIVES},
        **{
            name: np.where(swapped, _TURNED[getattr(policies, name)], getattr(policies, name))
            for name in ("status", "premium_status", "refund_status")
        },
        share=np.where(swapped[:, None], policies.share[:, ::-1], policies.share),
    )


def _run_pairs(couple: Integers, sizes: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Given the couple and the size of each run of policies: every two runs of one couple, and each run that has
    several policies with itself, in lots of bounded size."""
    first = np.searchsorted(couple, couple)
    partners = np.arange(len(first)) - first + (sizes > 1)
    lots = np.cumsum(partners) // _LINKS_AT_ONCE
    for runs in np.split(np.arange(len(first)), np.flatnonzero(np.diff(lots)) + 1):
        later = np.repeat(runs, partners[runs])
        if len(later):
            yield first[later] + np.arange(len(later)) - np.searchsorted(later, later), later


def _halves(matrix: Floats) -> list[Floats]:
    """In the order of `VARIANCES`: half of what each link adds to a sum that holds all its policies."""
    benefits, premiums = matrix[:, BENEFIT, BENEFIT], matrix[:, PREMIUM, PREMIUM]
    across = matrix[:, BENEFIT, PREMIUM] + matrix[:, PREMIUM, BENEFIT]
    signs = np.where(np.arange(matrix.shape[1]) == PREMIUM, -1.0, 1.0)
    return [benefits, premiums, across / 2, np.einsum("lab,a,b->l", matrix, signs, signs)]


def link_couples(shared: tuple[Sequence[Pricer], str, bool], chunks: list[Linked], stop: Flags) -> Links:
    """`shared` holds the pricers, the input's name for `couple_id`, and whether covariances are wanted."""
    pricers, column, valuing = shared
    linked = joined(chunks)
    places = pl.DataFrame({"couple": linked.keys[:, 0], "row": linked.figures["row"]})
    linked = linked[places.select(pl.arg_sort_by("couple", "row")).to_series().to_numpy()]
    couple = linked.keys[:, 0].rle_id().to_numpy().astype(np.intp)
    first = np.searchsorted(couple, couple)
    swapped, rejects = _match(linked, couple, first, column)
    links = Links(int((first != np.arange(len(first))).sum()), rejects, np.zeros((len(pricers), 4)), [])
    if len(rejects) or not valuing or not len(couple):
        return links
    by_couple = np.bincount(couple, linked.figures["loss_variance"]).astype(np.float64)
    policies, deviation = _on_first_lives(linked.policies, couple, first, swapped), linked.figures["deviation"]
    position = np.zeros(len(couple), np.int64)
    if linked.keys.width > 2:
        links.groups, position = group(linked.keys[:, 2:])
        order, links.between = np.lexsort((position, couple)), []
        policies, deviation, position = policies[order], deviation[order], position[order]
    # A *run* is the policies of one couple in one group.
    starts = np.flatnonzero(np.diff(couple, prepend=-1) | np.diff(position, prepend=-1))
    ends = np.append(starts[1:], len(couple))
    for basis, pricer in enumerate(pricers):
        engine = pricer.engine(policies, stop=stop)
        for a, b in _run_pairs(couple[starts], ends - starts):
            wanted = np.empty(len(a), LINK)
            wanted["start"], wanted["end"] = np.c_[starts[a], starts[b]], np.c_[ends[a], ends[b]]
            halves = _halves(engine.links(wanted, deviation[:, basis]))
            links.totals[basis] += [2 * half.sum() for half in halves]
            if basis == 0:
                by_couple += 2 * np.bincount(couple[starts[a]], halves[3], len(by_couple))
            if basis == 0 and links.between is not None:
                keys, pair = group(pl.DataFrame({"a": position[starts[a]], "b": position[starts[b]]}))
                links.between.append(Sums(keys, add_up(pair, len(keys), halves)))
    links.largest = largest(by_couple)
    return links
