"""Keeps the long run of `fuzz.py` in working order, and what it has found mended."""

import contextlib
import random

import fuzz
import pytest

from twolives import BasisError, PortfolioError


@pytest.mark.parametrize("name", fuzz.PARSERS)
def test_some_damaged_input_is_read_and_the_rest_refused(name, tmp_path):
    read = 0
    for seed in range(30):
        with contextlib.suppress(BasisError, PortfolioError):
            fuzz.PARSERS[name](random.Random(f"{name} {seed}"), tmp_path)
            read += 1
    assert read > 0


def test_a_header_with_one_name_thousands_of_times_is_refused(cli, here):
    (here / "book.csv").write_text("product,status,amount,age_x,sex_x" + ",note" * 3000 + "\nannuity,x,1,65,M\n")
    assert "'note' over 500 times" in cli("check book.csv", status=3).err
