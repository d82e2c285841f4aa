import argparse
import platform
import tempfile
from pathlib import Path

from benchmarks import change, command, earlier, library, pricing
from benchmarks.measure import Bench
from twolives.cores import available_threads

PARTS = {
    "peers": library.against_peers,
    "families": library.families,
    "bereavement": library.bereavement,
    "floor": command.floor,
    "contracts": command.contracts,
    "night": command.night,
    "scheme": command.scheme,
    "quotes": pricing.quotes,
    "one-quote": pricing.one_quote,
    "schedules": pricing.schedules,
    "ledger": command.ledger,
    "memory": command.memory,
    "bridge": change.bridge,
    "experience": change.experience,
    "uncertainty": command.uncertainty,
    "scenarios": command.scenarios,
    "scale": command.scale,
    "start": command.start,
    "processors": command.processors,
    "earlier": earlier.beside,
}

parser = argparse.ArgumentParser("python -m benchmarks", description="Run these parts of the benchmark, or all.")
parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
parser.add_argument("--rounds", type=int, default=5, metavar="N", help="turns for each side (default: 5)")
parser.add_argument("--size", type=float, default=1, metavar="FACTOR", help="times each large book's rows (default: 1)")
own = parser.add_argument_group("the part earlier, which runs only with --commit")
own.add_argument("--commit", help="the commit to time beside the working tree")
own.add_argument("--only", action="append", choices=earlier.CASES, help="time this case; can be repeated")
own.add_argument("--avx2", action="store_true", help="compile both for AVX2, and not for this processor")
given = parser.parse_args()
chosen = given.parts or [name for name in PARTS if name != "earlier" or given.commit]
if unknown := set(chosen) - set(PARTS):
    parser.error(f"there is no part {min(unknown)!r}")
if "earlier" in chosen and not given.commit:
    parser.error("the part earlier needs --commit")
if "earlier" not in chosen and (given.commit or given.only or given.avx2):
    parser.error("--commit, --only and --avx2 are for the part earlier")
if given.rounds < 1 or not 0 < given.size < float("inf"):
    parser.error("--rounds and --size must be above 0")

print(f"{platform.machine()}, {available_threads()} cores, Python {platform.python_version()}")
print(f"Medians of {given.rounds} turn(s)" + f", on books of {given.size:g} × the usual rows" * (given.size != 1))
with tempfile.TemporaryDirectory() as scratch:
    bench = Bench(Path(scratch), given.rounds, given.size)
    for name in chosen:
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        options = {"commit": given.commit, "only": given.only or (), "avx2": given.avx2} if name == "earlier" else {}
        PARTS[name](bench, **options)
