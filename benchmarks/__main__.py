import argparse
import platform
import tempfile
from pathlib import Path

from benchmarks import command, library
from benchmarks.measure import Folder
from twolives.cores import available_threads

PARTS = {
    "peers": library.against_peers,
    "families": library.families,
    "floor": command.floor,
    "scale": command.scale,
    "start": command.start,
    "processors": command.processors,
}

parser = argparse.ArgumentParser("python -m benchmarks", description="Run these parts of the benchmark, or all.")
parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"there is no part {min(unknown)!r}")
print(f"{platform.machine()}, {available_threads()} cores, Python {platform.python_version()}")
with tempfile.TemporaryDirectory() as scratch:
    for name in chosen:
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        PARTS[name](Folder(Path(scratch)))
