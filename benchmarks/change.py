"""The analysis of change and the study of experience on the mixed book, in a fresh process, against a plain run."""

from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.measure import BASES, Bench, peak_memory, python, show

_ROWS = 4_000_000


def write_pair(book: str, old: str, new: str) -> None:
    """A year apart: 3% of the couples have a death, 4% of the policies leave, 4% join, and every amount grows.

    The old book charges expenses on every policy, and the new rows are shuffled.
    """
    rows = pl.read_parquet(book).with_columns(expense_table=pl.lit("all"))
    lot, fate = pl.col("policy_id").hash(1) % 100, pl.col("couple_id").hash(2) % 100
    rows.filter(lot >= 4).write_parquet(old)
    later = rows.filter(~lot.is_between(4, 7)).with_columns(
        alive_x=pl.col("alive_x") & (fate >= 2), alive_y=pl.col("alive_y") & (fate != 2), amount=pl.col("amount") * 1.02
    )
    later.sample(fraction=1, shuffle=True, seed=1).write_parquet(new)


def _bases(folder: Path) -> tuple[Path, Path]:
    """Markov's with expenses; and a year later, with another interest, mortality, dependence and expense."""
    old = (BASES / "markov.toml").read_text() + "\n[expenses.all]\nyearly = 30\n"
    new = old.replace('law = "makeham"', 'law = "makeham"\nforce_factor = 0.97')
    for was, now in {"2026": "2027", "0.04": "0.035", "1.241032536": "1.3", "yearly = 30": "yearly = 33"}.items():
        new = new.replace(was, now)
    paths = folder / "old.toml", folder / "new.toml"
    for path, text in zip(paths, (old, new), strict=True):
        path.write_text(text)
    return paths


def bridge(bench: Bench) -> None:
    """4,000,000 policies through a bridge in which every step changes something."""
    old, new, steps = (str(bench.path / f"{name}.parquet") for name in ("old", "new", "steps"))
    book = str(bench.book("mixed", round(_ROWS / 0.96)))
    python("-c", f"from benchmarks import change; change.write_pair({book!r}, {old!r}, {new!r})")
    (old_basis, basis), peaks = _bases(bench.path), []
    line = ["-m", "twolives", "bridge", old, new, "--old-basis", old_basis, "--basis", basis, "--out", steps]
    plain = partial(python, "-m", "twolives", "value", new, "--basis", basis, "--out", bench.path / "out.parquet")
    bench.value(bench.book("mixed", 100), "markov")
    calls = {
        "plain": plain,
        "bridge": lambda: peaks.append(peak_memory(*line)),
        "expected": lambda: peaks.append(peak_memory(*line, "--expected")),
    }
    turns = bench.in_turns(calls)
    table, results = pl.read_parquet(steps), pl.read_parquet(bench.path / "out.parquet", columns=["reserve"])
    if (table["reserve"] == 0).any() or abs(table[-1, "reserve"] / results["reserve"].sum() - 1) > 1e-9:
        raise AssertionError(f"a step changed nothing, or the closing reserve is not the plain run's:\n{table}")
    show("a plain run of the new book", f"{turns.typical('plain'):.2f} s")
    show("the bridge", f"{turns.typical('bridge'):.1f} s, {turns.ratio('bridge', 'plain'):.1f} × as long")
    show("with --expected", f"{turns.typical('expected'):.1f} s, {turns.ratio('expected', 'bridge'):.2f} × the bridge")
    show("their peak memory", f"{max(peaks):.2f} GiB")


def write_history(book: str, history: str) -> None:
    """Over five years, a tenth of the lives die and a twentieth of the policies end. Earlier deaths get dates too."""
    end = pl.date(2026, 12, 31)

    def died(life: str, seed: int) -> pl.Expr:
        ago = pl.col("couple_id").hash(seed) % 18_260
        return end - pl.duration(days=pl.when(~pl.col(f"alive_{life}")).then(ago % 3650).when(ago < 1826).then(ago))

    ended = pl.when(pl.col("policy_id").hash(3) % 20 == 0).then(pl.max_horizontal("issue_date", pl.date(2025, 6, 30)))
    rows = pl.read_parquet(book).with_columns(death_date_x=died("x", 1), death_date_y=died("y", 2), exit_date=ended)
    rows.drop("alive_x", "alive_y").write_parquet(history)


def experience(bench: Bench) -> None:
    """Five years' experience of 4,000,000 couples, with its report, against a plain valuation of them."""
    book, history, peaks = str(bench.book("mixed", round(_ROWS / 0.95))), str(bench.path / "history.parquet"), []
    python("-c", f"from benchmarks import change; change.write_history({book!r}, {history!r})")
    line = ["-m", "twolives", "experience", history, "--basis", BASES / "tables.toml", "--from", "2021-12-31"]
    line += ["--to", "2026-12-31", "--out", bench.path / "table.parquet", "--report", bench.path / "study.html"]
    bench.value(bench.book("mixed", 100), "tables")
    calls = {"plain": partial(bench.value, Path(history), "tables"), "study": lambda: peaks.append(peak_memory(*line))}
    turns = bench.in_turns(calls)
    show("a plain valuation", f"{turns.typical('plain'):.2f} s")
    show("the study", f"{turns.typical('study'):.1f} s, {turns.ratio('study', 'plain'):.2f} × as long")
    show("its peak memory", f"{max(peaks):.2f} GiB")
