"""One tidy table, written in every shape, is read as the same series."""

import calendar
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bagsim
from bagsim.errors import InputError
from bagsim.ingest import prepare
from bagsim.ingest.layouts import LAYOUTS

NAMES = ["flow", "Größe", "sea level", "p2", "p10", "x, y"]


@st.composite
def tidy_tables(draw):
    """Whole years of months, in which the first variable drives the second, with a few gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    start, years = draw(st.integers(1850, 2010)), draw(st.integers(6, 12))
    values = rng.normal(size=(12 * years, len(names)))
    values[1:, 1] += 0.8 * values[:-1, 0]
    values = (values * 10 ** draw(st.integers(0, 4))).round(2)
    values.flat[rng.choice(values.size, draw(st.integers(0, 3)))] = np.nan
    months = pd.date_range(str(start), periods=12 * years, freq="MS", name="date")
    return pd.DataFrame(values, months, names)


def as_months(tidy):
    years = pd.Index(tidy.index.year[::12], name="Year")
    months = list(calendar.month_abbr)[1:]
    each = {
        name: pd.DataFrame(tidy[name].to_numpy().reshape(-1, 12), years, months) for name in tidy
    }
    return pd.concat(each, names=["series"]).reset_index()


def as_across(tidy):
    return tidy.set_axis(tidy.index.strftime("%YM%m")).T.reset_index(names="series")


def as_long(tidy):
    return tidy.reset_index().melt("date", var_name="series")


def as_panel(tidy):
    """Each year is a unit, and each month a wave."""
    return tidy.reset_index(drop=True).assign(unit=tidy.index.year, wave=tidy.index.month)


WRITERS = {
    "tidy": lambda tidy: tidy.reset_index(),
    "months": as_months,
    "across": as_across,
    "long": as_long,
    "panel": as_panel,
}


def in_every_shape(tidy, seed, dialect, folder):
    """Each shape's file, with its rows in any order, and its tidy form."""
    for layout, write in WRITERS.items():
        path = Path(folder) / f"{layout}.csv"
        write(tidy).sample(frac=1, random_state=seed).to_csv(path, index=False, **dialect)
        yield (
            layout,
            path,
            [y for _, y in tidy.groupby(tidy.index.year)] if layout == "panel" else tidy,
        )


DIALECTS = st.sampled_from([{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "na_rep": "NA"}])


def test_every_shape_has_a_writer_here():
    assert set(WRITERS) == set(LAYOUTS)


@settings(max_examples=12)
@given(tidy_tables(), st.integers(0, 99), DIALECTS, st.booleans())
def test_every_shape_gives_the_values_and_windows_of_its_tidy_form(tidy, seed, dialect, is_told):
    with tempfile.TemporaryDirectory() as folder:
        for layout, path, plain in in_every_shape(tidy, seed, dialect, folder):
            result = prepare(path, tau_max=1, layout=layout if is_told else None)
            assert result.options.get("layout", "tidy") == layout
            expected = prepare(plain, tau_max=1, columns=result.names)
            assert set(result.names) == set(tidy)
            assert np.array_equal(result.values, expected.values, equal_nan=True)
            assert np.array_equal(result.targets, expected.targets)


@pytest.mark.filterwarnings("ignore::bagsim.errors.BagsimWarning")
@settings(max_examples=4)
@given(tidy_tables(), st.integers(0, 99), DIALECTS)
def test_every_shape_gives_the_links_and_confidences_of_its_tidy_form(tidy, seed, dialect):
    with tempfile.TemporaryDirectory() as folder:
        for _, path, plain in in_every_shape(tidy, seed, dialect, folder):
            expected = bagsim.discover(plain, tau_max=1, replicas=20, workers=1)
            result = bagsim.discover(path, tau_max=1, replicas=20, workers=1)
            result = result.sel(cause=list(tidy), effect=list(tidy))
            assert expected.graph[0, 1, 1] == "-->"
            assert result.graph.equals(expected.graph)
            assert result.confidence.equals(expected.confidence)


@pytest.mark.parametrize("layout", ["months", "long", "panel"])
def test_a_layout_that_does_not_fit_says_what_it_needs(frame, layout):
    with pytest.raises(InputError, match=f"--layout {layout} .* needs"):
        prepare(frame, tau_max=1, layout=layout)


def test_an_unknown_layout_is_refused_with_the_known_ones(noise):
    with pytest.raises(InputError, match=r"Did you mean 'panel'.* months, across, long"):
        prepare(noise(60, 2), tau_max=1, layout="panels")
