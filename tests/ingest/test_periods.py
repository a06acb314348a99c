"""Numbered parts of a year, in each spelling and each shape of table."""

import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare

ROMAN = ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]
QUARTERS = ["{y}K{p}", "{y}-T{p}", "T{p} {y}", "{y}KW0{p}", "{y}-{r}", "{y}:{p}", "{p}Q{y}"]
SPELLINGS = [
    *((spelling, 4) for spelling in (*QUARTERS, "{y} Qtr {p}", "{p}. Quartal {y}")),
    *((spelling, 2) for spelling in ("{y}H{p}", "{y}-S{p}", "{y} {p}. Halbjahr")),
    *((spelling, 12) for spelling in ("{y}:{p:02}", "{r}/{y}")),
]
SPANS = {
    2: "6 months, from 2000-01 to 2029-07",
    4: "3 months, from 2000-01 to 2014-10",
    12: "1 month, from 2000-01 to 2004-12",
}
LAYOUTS = {
    "tidy": lambda table: table.to_csv(index=False),
    "across": lambda table: table.set_index("period").T.to_csv(),
    "long": lambda table: table.melt("period").sample(frac=1, random_state=0).to_csv(index=False),
}


def labels(spelling, parts):
    steps = (divmod(step, parts) for step in range(60))
    return [spelling.format(y=2000 + y, p=p + 1, r=ROMAN[p + 1]) for y, p in steps]


@pytest.fixture
def table(noise):
    values = pd.DataFrame(noise(60, 2).round(3), columns=["a", "b"])
    return lambda periods: pd.concat([pd.Series(periods, name="period"), values], axis=1)


@pytest.mark.parametrize("shape", LAYOUTS)
@pytest.mark.parametrize(("spelling", "parts"), SPELLINGS)
def test_parts_of_a_year_are_consecutive_steps(table, save, spelling, parts, shape):
    tidy = table(labels(spelling, parts))
    read = prepare(save(LAYOUTS[shape](tidy)), tau_max=1)
    np.testing.assert_array_equal(read.values, tidy[["a", "b"]])
    assert f"60 steps of {SPANS[parts]}" in read.description


def test_so_are_quarters_written_as_tenths(table):
    read = prepare(table([float(label) for label in labels("{y}.{p}", 4)]), tau_max=1)
    assert read.names == ("a", "b")
    assert f"60 steps of {SPANS[4]}" in read.description


def test_kw_beyond_four_counts_weeks(table):
    weeks = pd.date_range("2020-01-06", periods=60, freq="7D").strftime("%G KW %V")
    read = prepare(table(weeks), tau_max=1)
    assert "60 steps of 7 days, from 2020-01-06 to 2021-02-22" in read.description


def test_a_fifth_quarter_is_refused(table):
    with pytest.raises(InputError, match="Cannot read '2000K5'"):
        prepare(table(labels("{y}K{p}", 5)), tau_max=1)


def test_dates_come_before_the_half_year_that_they_lie_in(table):
    days = pd.date_range("2020-06-01", periods=60)
    read = prepare(table(np.where(days.month < 7, "2020H1", "2020H2")).assign(day=days), tau_max=1)
    assert "60 steps of 1 day, from 2020-06-01" in read.description
