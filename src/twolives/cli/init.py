"""The command `init`."""

from pathlib import Path
from typing import Annotated

import typer

from twolives.cli import options
from twolives.cli.terminal import printable, say
from twolives.errors import UsageError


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
    draft, read = propose(extract, sheet)
    source = f"{'the first ' * (read.rows == SAMPLE_ROWS)}{read.rows:,} row{'s' * (read.rows > 1)}"
    source += f" of {Path(read.partition.name).name}"
    text = draft.text(f"A basis drafted by twolives init from {source}.")
    write_whole(out, text.encode())
    say(printable(f"Wrote {out} from {source}."))
    if guesses := draft.of_kind("guess"):
        say("\nGuessed, for you to check:")
        for entry in guesses:
            say(printable(f"  [{entry.table}] {', '.join(entry.lines)}"))
    say("\nStill to do:")
    for entry in draft.of_kind("missing", "doubt"):
        say(printable(f"  {f'[{entry.table}] ' * bool(entry.table)}{entry.reason}"))
    release = "delete its line draft = true and " * bool(draft.of_kind("doubt"))
    say("\n" + printable(f"Settle these in {out}, then {release}run: twolives check {extract} --basis {out}"))
