"""The benchmark's portfolios. Ages and dates are drawn by the day, so policies don't repeat."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

TODAY = np.datetime64("2026-12-31")
CHUNK = 250_000


def ago(years):
    return TODAY - (years * 365.25).astype("timedelta64[D]")


def annuities(rng, n, first):
    """New joint-and-survivor pensions, monthly in advance."""
    age = rng.uniform(55, 85, n)
    return {
        "policy_id": np.arange(first, first + n),
        "product": np.full(n, "annuity"),
        "status": np.full(n, "last_survivor"),
        "amount": rng.lognormal(9.3, 0.7, n).round(2),
        "age_x": age,
        "age_y": np.clip(age - rng.normal(2.5, 4, n), 40, 95),
        "sex_x": np.full(n, "M"),
        "sex_y": np.full(n, "F"),
        "frequency": np.full(n, 12),
        "share_y": rng.choice([0.5, 0.6, 0.75, 1.0], n),
    }


def mixed(rng, n, first):
    """A book in force: pensions, widows' pensions, loan covers, insurances and endowments."""
    kind = rng.choice(6, n, p=[0.5, 0.1, 0.2, 0.08, 0.05, 0.07])
    pension, widows, loan, term_cover, whole_life, endowment = (kind == k for k in range(6))
    age = np.where(pension | whole_life, rng.uniform(58, 92, n), rng.uniform(28, 62, n))
    partner = np.clip(age - rng.normal(2.5, 4, n), 20, 100)
    male_x = rng.random(n) < 0.8
    male_y = male_x ^ (rng.random(n) < 0.97)
    fate = np.where(pension, rng.choice(3, n, p=[0.85, 0.10, 0.05]), 0)

    couple = np.arange(n)  # one row in twenty is a further policy of a couple elsewhere in the file
    owners = np.flatnonzero(fate == 0)
    further = rng.random(n) < 0.05
    couple[further] = rng.choice(owners[~further[owners]], further.sum())
    age, partner, male_x, male_y, fate = (a[couple] for a in (age, partner, male_x, male_y, fate))

    term = rng.integers(10, 31, n).astype(float)
    limited = loan | term_cover | endowment
    elapsed = rng.random(n) * np.minimum(np.where(limited, term - 0.1, 20), np.minimum(age, partner) - 18)
    amount = np.where(pension | widows, rng.lognormal(9.3, 0.7, n), rng.lognormal(12, 0.5, n)).round(2)
    paying = ~pension

    def only(where, values):
        return pa.array(values, mask=~where)

    return {
        "policy_id": np.char.add("P", np.arange(first, first + n).astype(str)),
        "couple_id": couple + first,
        "product": np.array(["annuity", "annuity", "loan", "insurance", "insurance", "endowment"])[kind],
        "status": np.array(["last_survivor", "y_after_x", "joint", "joint", "last_survivor", "joint"])[kind],
        "amount": amount,
        "birth_date_x": ago(age),
        "birth_date_y": ago(partner),
        "sex_x": np.where(male_x, "M", "F"),
        "sex_y": np.where(male_y, "M", "F"),
        "alive_x": fate != 1,
        "alive_y": fate != 2,
        "issue_date": ago(elapsed),
        "term": only(limited, term),
        "frequency": np.where(pension, rng.choice([12, 4, 1], n, p=[0.8, 0.1, 0.1]), 12),
        "timing": np.where(pension & (rng.random(n) < 0.4), "arrears", "advance"),
        "share_y": only(pension, rng.choice([0.5, 0.6, 0.75, 1.0], n)),
        "guarantee": only(pension, rng.choice([0.0, 5.0, 10.0], n)),
        "escalation": only(pension | widows, rng.choice([0, 0, 0.02, 0.03], n)),
        "loan_rate": only(loan, rng.uniform(0.01, 0.07, n).round(4)),
        "premium_term": only(paying, np.where(limited, term, 25.0)),
        "annual_premium": only(paying, (amount * np.array([0, 0.15, 0.004, 0.007, 0.02, 0.04])[kind]).round(2)),
    }


def full(rng, n, first):
    """The mixed book with indexed increases, refunds, lapses and expenses, for full.toml."""
    book = mixed(rng, n, first)
    annuity, lapsing = book["product"] == "annuity", np.isin(book["product"], ["insurance", "loan"])
    indexed = annuity & (rng.random(n) < 0.6)
    refunded = (book["guarantee"].to_numpy(zero_copy_only=False) == 0) & (rng.random(n) < 0.3)
    return book | {
        "increase_index": pa.array(rng.choice(["cpi", "lpi"], n), mask=~indexed),
        "increase_month": pa.array(rng.choice([1, 4], n), mask=~(indexed & (rng.random(n) < 0.5))),
        "refund_balance": pa.array((book["amount"] * rng.uniform(0, 15, n)).round(2), mask=~refunded),
        "lapse_table": pa.array(np.full(n, "term"), mask=~lapsing),
        "expense_table": np.where(annuity, "pension", "protection"),
    }


TRANCHES = {"a": ("cpi", 0), "b": ("lpi", 0), "c": (None, 0), "d": (None, 0.03), "e": ("wages", 0), "f": ("lpi", 0.01)}
"""Each tranche's index and fixed escalation."""


def members(rng, n, first):
    """A pension scheme of deferred members and pensioners, whose pensions have two to six tranches."""
    age, elapsed = rng.uniform(45, 92, n), rng.uniform(0, 15, n)
    male, count = rng.random(n) < 0.6, rng.integers(2, 7, n)
    book = {
        "policy_id": np.arange(first, first + n),
        "product": np.full(n, "annuity"),
        "status": np.full(n, "last_survivor"),
        "birth_date_x": ago(age),
        "birth_date_y": ago(np.clip(age - rng.normal(2.5, 4, n), 25, 100)),
        "sex_x": np.where(male, "M", "F"),
        "sex_y": np.where(male, "F", "M"),
        "issue_date": ago(elapsed),
        "deferment": np.where(age < 65, (12 * (elapsed + 65 - age)).round() / 12, 0),
        "frequency": np.full(n, 12),
        "share_y": np.full(n, 0.5),
        "guarantee": np.full(n, 5.0),
        "increase_month": np.full(n, 4),
    }
    for position, name in enumerate(TRANCHES):
        book[f"pension_{name}"] = rng.lognormal(8, 0.7, n).round(2) * (position < count)
    return book


def tranches(rng, n, first):
    """That scheme as a row for each tranche, which is about four for each member."""
    book = members(rng, n, first)
    amounts = np.column_stack([book.pop(f"pension_{name}") for name in TRANCHES])
    member, tranche = np.nonzero(amounts)
    index, escalation = zip(*TRANCHES.values(), strict=True)
    return {name: column[member] for name, column in book.items()} | {
        "policy_id": len(TRANCHES) * (first + member) + tranche,
        "couple_id": first + member,
        "amount": amounts[member, tranche],
        "increase_index": pa.array(index).take(tranche),
        "escalation": np.array(escalation)[tranche],
    }


def scattered(rng, n, first):
    """The tranches out of order."""
    table = pa.table(tranches(rng, n, first))
    return table.take(np.random.default_rng(first).permutation(len(table)))


def unlinked(rng, n, first):
    """The tranches without `couple_id`, so that no covariance is worked out."""
    return pa.table(tranches(rng, n, first)).drop_columns("couple_id")


BOOKS = {book.__name__: book for book in (annuities, mixed, full, members, tranches, scattered, unlinked)}


def write(book, rows, out, seed=1):
    rng, writer, held = np.random.default_rng(seed), None, None
    for first in range(0, rows, CHUNK):
        table = pa.table(BOOKS[book](rng, min(CHUNK, rows - first), first))
        writer = writer or pq.ParquetWriter(out, table.schema, compression="zstd")
        if book in ("mixed", "full") and first + CHUNK < rows:  # further policies go into the next row group
            further = table["couple_id"].to_numpy() != np.arange(first, first + len(table))
            table, later = table.filter(~further), table.filter(further)
        else:
            later = None
        writer.write_table(table if held is None else pa.concat_tables([table, held]))
        held = later
    writer.close()
