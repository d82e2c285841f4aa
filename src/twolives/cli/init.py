"""Defines the command `init`, which drafts a basis for an extract of policies."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import printable, say
from twolives.errors import UsageError

if TYPE_CHECKING:
    from twolives.portfolio.drafting.draft import Draft


def _show_open_points(draft: "Draft") -> None:
    """Print the guesses that a draft makes, and then what the user has still to supply or decide."""
    guesses = draft.of_kind("guess")
    if guesses:
        say("\nGuessed, for you to check:")
        for entry in guesses:
            say(printable(f"  [{entry.table}] {', '.join(entry.lines)}"))
    say("\nStill to do:")
    for entry in draft.of_kind("missing", "question"):
        place = f"[{entry.table}] " if entry.table else ""
        say(printable(f"  {place}{entry.reason}"))


def init(
    extract: Annotated[str, typer.Argument(metavar="EXTRACT", help="A portfolio: CSV, .xlsx, Parquet or Arrow.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The basis to write. It must not exist yet.")] = Path(
        "basis.toml"
    ),
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet with the policies.")] = None,
) -> None:
    """Write a first basis for an extract, with each guess marked and what is still missing named."""
    options.start_arrow_without_pandas()
    from twolives.io.files.staging import write_whole
    from twolives.portfolio.drafting.extract import SAMPLE_ROWS
    from twolives.portfolio.drafting.proposal import propose

    if out.exists() or out.is_symlink():
        raise UsageError(f"{out} exists already, and init overwrites nothing: give another name with --out")
    if not out.parent.is_dir():
        raise UsageError(f"{out}: there is no folder {out.parent}")
    draft, sample = propose(extract, sheet)
    noun = "rows" if sample.rows > 1 else "row"
    source = f"{sample.rows:,} {noun} of {Path(sample.partition.name).name}"
    if sample.rows == SAMPLE_ROWS:
        source = f"the first {source}"
    text = draft.text(f"A basis drafted by twolives init from {source}.")
    write_whole(out, text.encode())
    say(printable(f"Wrote {out} from {source}."))
    _show_open_points(draft)
    next_step = f"run: twolives check {extract} --basis {out}"
    if draft.of_kind("question"):
        next_step = f"delete its line draft = true and {next_step}"
    say("\n" + printable(f"Settle these in {out}, then {next_step}"))
