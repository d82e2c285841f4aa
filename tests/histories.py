"""Couples with dates, whose deaths are drawn from a Markov model with known factors. Nothing here uses the package."""

import numpy as np
import polars as pl
from simulation import age_at, force_to

MARRIED, WIDOWED = {"M": 0.85, "F": 0.9}, {"M": 1.5, "F": 1.2}


def monthly_date(dates, months):
    month = dates.astype("M8[M]")
    later = month + np.asarray(months).astype("m8[M]")
    last_day = (later + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    return np.minimum(later.astype("M8[D]") + (dates - month), last_day)


def age_on(born, day):
    years = (day.astype("M8[Y]") - born.astype("M8[Y]")).astype(int)
    years = years - (monthly_date(born, 12 * years) > day)
    last, coming = monthly_date(born, 12 * years), monthly_date(born, 12 * years + 12)
    return years + (day - last) / (coming - last)


def random_couples(random, count, today):
    """A man and a woman."""
    ages = random.uniform(62, 88, count) + random.normal([[0], [-2]], 2, (2, count))
    born = np.datetime64(today) - (365.25 * ages).astype(int).astype("m8[D]")
    return pl.DataFrame(
        {"birth_date_x": born[0], "sex_x": ["M"] * count, "birth_date_y": born[1], "sex_y": ["F"] * count}
    )


def draw_deaths(random, lives, start, end):
    """With the dates of the deaths after `start`, up to `end`, on the laws of `simulation`."""
    born = lives.select("birth_date_x", "birth_date_y").to_numpy().T
    married, widowed = (np.array([[each["M"]], [each["F"]]]) for each in (MARRIED, WIDOWED))
    ages = age_on(born, np.datetime64(start))
    years = age_at(force_to(ages) + random.exponential(size=ages.shape) / married) - ages
    first = years.min(axis=0)
    alone = age_at(force_to(ages + first) + random.exponential(size=ages.shape) / widowed) - ages
    whole, part = np.divmod(ages + np.where(years > first, alone, years), 1)
    last, coming = (monthly_date(born, 12 * (whole.astype(int) + more)) for more in (0, 1))
    died = last + np.ceil(part * (coming - last).astype(int)).astype(int).astype("m8[D]")
    died = np.where(died <= np.datetime64(end), died, np.datetime64("NaT", "D"))
    return lives.with_columns(death_date_x=died[0], death_date_y=died[1])
