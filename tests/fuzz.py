"""Feeds damaged files and cells to our own parsers: `python tests/fuzz.py --seconds 600`.

Each case must give a result or one of our errors, and soon. A case follows from its parser's name and its seed, so
`python tests/fuzz.py xtbml --seed 123 --cases 1` repeats one.
"""

import argparse
import datetime
import itertools
import logging
import random
import re
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path
from xml.sax.saxutils import escape

import polars as pl

from twolives import BasisError, PortfolioError, load_basis
from twolives.api import execute
from twolives.basis.plausibility import basis_warnings
from twolives.io.reading import dates, numbers
from twolives.valuation.job import Job
from twolives.valuation.request import Request

PATIENCE = 10
"""Seconds of processor time, after which a case counts as hung."""
CELLS = [
    *"""0 1 -1 0.5 1e308 1e-320 1e999 nan inf -0 99999999999999999999 129 130 200 1800 2032+ 9999 97-98 110+ ≤20 <1 ²
    ٣ ① 1,5 1.000,5 1'000 3% % . - + , ; " ' age x qx qy lx Lx mx px year cohort maturity rate sex M 6M 10Y lx1950
    Row\\Column 2026-02-30 0000-00-00 31/12/99 20261231 1Jan2026 € − * ^.*$ <Y> &amp; life""".split(),  # noqa: SIM905
    *["", " ", "\t", "\n", "\r", "\0", "\ufeff", "\u00a0", "100 and over", "65 Jahre", "Table # "],
    *(piece * 5000 for piece in ("9", "1,", "a_", " ", "(")),
]
TABLES = [
    "age,qx\n60,0.1\n61,0.25\n62,0.5\n",
    "A title\n\n,Males,,Females,\nage,mx,qx,mx,qx\n97-98,0.3,0.26,0.2,0.18\n98-99,0.4,0.33,0.3,0.26\n99+,1,1,1,1\n",
    "Alter;lx1950;lx1951\n60;1000,0;1000,0\n61;900,5;910,5\n62;500;520\n",
    "Life tables\n\n Year Age mx qx lx\n 2000 60 0.3 0.3 1000\n 2000 61+ 0.6 1 700\n 2001 60 0.2 0.2 1000\n",
    "sex,age,q\nM,60,0.1\nM,61,0.2\nF,60,0.05\nF,61,0.1\n",
    "age,2025,2026,2027\n60,0.1,0.09,0.08\n61,0.2,0.19,0.18\n",
    'Table Name:,Made up\n\nTable # ,1\n"Row, Column (if applicable)->id:",Age,Duration\n\nRow\\Column,1,2\n'
    '60,0.01,0.02\n61,,0.03\n\nTable # ,2\n"Row, Column (if applicable)->id:",Age\n\nRow\\Column,1\n60,0.1\n61,0.25\n',
]
SCALES = ["age,rate\n60,0.01\n61,0.012\n", ",2020,2021,2022+\n≤ 20,0.01,0.02,0.01\n21,-0.01,0.02,0.01\n"]
CURVES = ["maturity,spot\n1,0.02\n10,3%\n30,0.03\n", "years:,0.5,1,10\n2026-12-30,2,2.1,3\n2026-12-31,2,2.2,3\n"]
PORTFOLIO = (
    "policy_id,product,status,amount,birth_date_x,age_y,sex_x,term,frequency,share_y\n"
    'a,annuity,last_survivor,"1,000.50",31/12/1960,62,M,,monthly,60%\nb,annuity,joint,200,13/01/1955,70.5,F,10,1,\n'
)
TABLE_KEYS = [
    *('column = "qx"', "column = 3", 'column = ["Females", "qx"]', "age_column = 1", 'where = { sex = "M" }'),
    *('holds = "m"', 'holds = "l"', 'holds = "p"', 'years = "birth"', 'years = "calendar"', "year = 2000"),
    *("per = 1000", 'decimal = ","', "part = 2", "select = false"),
]
SCALE_KEYS = ["improvement_column = 2", "improvement_factor = -1", 'improvement_form = "exponential"']
CURVE_KEYS = ["per = 100", "column = 2", 'row = "2026-12-31"', 'compounding = "continuous"']
LAW = '[mortality.all]\nlaw = "gompertz"\nmode = 88\ndispersion = 10\n'
RATE = "[interest]\nrate = 0.03\n"


def damaged(rng, text):
    """With a few cells, characters or lines replaced, repeated or removed."""
    for _ in range(rng.choice([1, 1, 1, 1, 2, 2, 3, 6])):
        pattern = rng.choice([r"([,;\n<>\"])", r"([,;\n<>\"])", r"(\d[\d.]*)", r"(\d[\d.]*)", r"(?<=\n)", ""])
        pieces = re.split(pattern, text)
        i, j = rng.randrange(len(pieces)), rng.randrange(len(pieces))
        pieces[i] = rng.choice([*rng.choices(CELLS, k=4), "", pieces[j], pieces[i] * 2, pieces[i] + rng.choice(CELLS)])
        text = "".join(pieces)
    return text


def write(rng, path, text):
    data = damaged(rng, text).encode(rng.choice(["utf-8"] * 8 + ["utf-8-sig", "utf-16", "cp1252"]), "replace")
    path.write_bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.03 else data)


def some(rng, keys):
    return "".join(f"{key}\n" for key in rng.sample(keys, rng.choice([0, 0, 0, 1, 1, 2])))


def load(folder, text):
    (folder / "basis.toml").write_text(f"valuation_date = 2026-12-31\n{text}")
    basis = load_basis(folder / "basis.toml")
    basis_warnings(basis)
    return basis


def as_table(rng, folder):
    load(folder, f'{RATE}[mortality.M]\ntable = "file"\n{some(rng, TABLE_KEYS)}')


def as_scale(rng, folder):
    load(folder, f'{RATE}{LAW}improvement = "file"\nbase_year = 2020\n{some(rng, SCALE_KEYS)}')


def table(rng, folder):
    write(rng, folder / "file", rng.choice(TABLES))
    as_table(rng, folder)


def scale(rng, folder):
    write(rng, folder / "file", rng.choice(SCALES))
    as_scale(rng, folder)


def curve(rng, folder):
    write(rng, folder / "file", rng.choice(CURVES))
    load(folder, f'{LAW}[interest]\ncurve = "file"\n{some(rng, CURVE_KEYS)}')


def xtbml(rng, folder):
    def row(keys):
        return "<Axis>" + "".join(f'<Y t="{key}">0.{i + 1}</Y>\n' for i, key in enumerate(keys)) + "</Axis>"

    def part(axes, inner=None):
        ages = range(60, 66)
        values = "".join(f'<Axis t="{age}">{row(inner)}</Axis>\n' for age in ages) if inner else row(ages)
        about = "".join(f'<AxisDef id="{axis}"/>' for axis in axes.split())
        about += rng.choice(["", "", "<TableDescription>q[x-t]+t</TableDescription>"])
        return f"<Table><MetaData>{about}</MetaData><Values>{values}</Values></Table>\n"

    parts = rng.choice([part("Age"), part("Age Duration", [1, 2]) + part("Age"), part("Age Year", [2020, 2021])])
    comments = rng.choice(["", "negative for a decrease in mortality", "arctan [(t − 2001)/t(1/2)] where t(1/2) = 100"])
    text = f"<XTbML><ContentClassification><Comments>{comments}</Comments></ContentClassification>{parts}</XTbML>"
    if rng.random() < 0.7:  # most damage to the markup stops at the XML parser
        text = re.sub(
            r'(?<=")[^"<>]+(?=">)|(?<=>)[^<>\n]+',
            lambda m: escape(damaged(rng, m[0])) if rng.random() < 0.05 else m[0],
            text,
        )
        (folder / "file").write_text(text, encoding="utf-8")
    else:
        write(rng, folder / "file", text)
    rng.choice([as_table, as_table, as_scale])(rng, folder)


def portfolio(rng, folder):
    write(rng, folder / "book.csv", PORTFOLIO)
    execute(Job(folder / "book.csv", load(folder, RATE + LAW), Request(threads=1), in_memory=False, valuing=False))


def number(rng, _):
    """A sound cell also keeps its value, whatever stands beside it."""
    value, decimal = round(rng.uniform(-1, 1) * 10 ** rng.randrange(9), 2), rng.choice(".,")
    marks = {".": decimal, ",": rng.choice(["", " ", "'", "," if decimal == "." else "."])}
    sound = f"{value:,.2f}".translate(str.maketrans(marks))
    cells = numbers.tidy(pl.Series([sound, *(damaged(rng, sound) for _ in range(30))]))
    evidence = numbers.mark_evidence(cells)
    numbers.decide_mark(evidence, evidence, False)
    assert numbers.parse_numbers(cells, decimal)[0] == value, sound


def date(rng, _):
    """A sound cell also keeps its value, whatever stands beside it."""
    day = datetime.date(1930, 1, 1) + datetime.timedelta(rng.randrange(36500))
    form = rng.choice(["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%d%b%Y", "%B %d, %Y", "%F 00:00"])
    sound = day.strftime(form)
    cells = numbers.tidy(pl.Series([sound, *(damaged(rng, sound) for _ in range(30))]))
    evidence = dates.order_evidence(cells)
    dates.decide_order(evidence, evidence)
    assert dates.parse_dates(cells, "mdy" if form.startswith("%m") else "dmy", 1930)[0] == day, sound


PARSERS = {parser.__name__: parser for parser in (table, scale, curve, xtbml, portfolio, number, date)}


class Hung(BaseException):
    pass


def give_up(*_):
    raise Hung(f"no answer in {PATIENCE} seconds")


def outcome(name, seed, folder, seen):
    """A fault's traceback is printed the first time that it arises at its line."""
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        PARSERS[name](random.Random(f"{name} {seed}"), folder)
    except (BasisError, PortfolioError):
        return "refused"
    except (Exception, Hung, pl.exceptions.PanicException) as error:
        frames = traceback.extract_tb(error.__traceback__)
        if (place := (frames[-1].filename, frames[-1].lineno)) not in seen:
            seen.add(place)
            print(f"{name} --seed {seed}: {error!r:.300}\n{''.join(traceback.format_list(frames[-4:]))}", flush=True)
        return "failed"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "read"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", help=f"some of {', '.join(PARSERS)}; by default all")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--cases", type=int, help="how many seeds, at most")
    parser.add_argument("--seconds", type=float, default=600)
    args = parser.parse_args()
    if unknown := set(args.parsers) - set(PARSERS):
        parser.error(f"there is no parser {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    signal.signal(signal.SIGPROF, give_up)
    counts, seen, end = {name: Counter() for name in args.parsers or PARSERS}, set(), time.monotonic() + args.seconds
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.islice(itertools.count(args.seed), args.cases):
            for name, count in counts.items():
                count[outcome(name, seed, Path(folder), seen)] += 1
            if time.monotonic() > end:
                break
    for name, count in counts.items():
        print(f"{name}: {count['read']} read, {count['refused']} refused, {count['failed']} failed")
    return int(bool(seen))


if __name__ == "__main__":
    sys.exit(main())
