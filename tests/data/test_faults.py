"""Each fault is named with its columns and time, alone, and its remedy gives the true graph."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bagsim
from bagsim.errors import InputError
from bagsim.ingest import prepare

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

STEPS = np.arange(480)


def sound(seed=0, length=480, freq="D"):
    """a drives b at lag 1. c and d are unrelated."""
    values = lfilter([1], [1, -0.5], np.random.default_rng(seed).normal(size=(4, length + 50))).T
    values[:, 1] += lfilter([0, 0.7], [1, -0.5], values[:, 0])
    index = pd.date_range("2001-01-01", periods=length, freq=freq)
    return pd.DataFrame(values[50:].round(2), index, list("abcd"))


def added(table, columns, change):
    return table.assign(**{name: table[name] + change for name in columns})


def seasonal():
    season = np.cos(STEPS * np.pi / 6)
    return sound(freq="MS").mul(np.exp(1.2 * season), axis=0).add(5 * season, axis=0)


BUMP = 6 * np.exp(-(((np.arange(40)[:, None] - [20, 24, 18, 22]) / 2) ** 2))
# The data, the options, what the one warning must name, and the option that it advises.
FAULTS = {
    "wild": (
        sound().assign(b=lambda t: t["b"].mask(STEPS == 31, 1455)),
        {},
        "'b'.*02-01",
        "missing",
    ),
    "shock": (
        added(sound(freq="QS"), "abcd", 12 * (STEPS == 77) - 15 * (STEPS == 78)),
        {},
        "'a', 'b', 'c', 'd'.*2020Q2.*2020Q3",
        "exclude",
    ),
    "late shift": (added(sound(), "cd", 6 * (STEPS >= 424)), {}, "'c', 'd'.*2002-03-01", "exclude"),
    "early shift": (added(sound(), "b", -25 * (STEPS >= 59)), {}, "'b' .*2001-03-01", "exclude"),
    "shift under a trend": (
        added(sound(), "cd", 6 * (STEPS >= 243) + STEPS / 30),
        {"detrend": True},
        "'c', 'd'.*2001-09-01",
        "exclude",
    ),
    "totals": ((100 + 10 * sound()).round().cumsum(), {}, "running totals", "difference"),
    "copy": (
        sound().assign(d=lambda t: 3 * t["a"].shift(2).fillna(0)),
        {},
        "'d'.*'a' 2",
        "columns",
    ),
    "levels": ([sound(k, 40) + 2 * np.sin(k) for k in range(20)], {}, "levels of 'a'", "centre"),
    "course": ([sound(k, 40) + BUMP for k in range(20)], {}, "course in 'a'", "remove_course"),
    "spread": (seasonal(), {"deseason": True}, "spread of 'a'", "deseason"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_alone_and_its_remedy_gives_the_true_graph(fault):
    data, options, named, remedy = FAULTS[fault]
    options = {"tau_max": 2, "alpha": 0.001, "replicas": 20, **options}
    (warning,) = bagsim.discover(data, **options).attrs["warnings"].splitlines()
    assert re.search(named, warning)
    value = ast.literal_eval(re.search(rf"\({remedy}=(.+?)\)", warning)[1])
    links = bagsim.links(bagsim.discover(data, **options | {remedy: value}))
    assert links.query("cause != effect")[["cause", "effect", "lag"]].values.tolist() == [
        ["a", "b", 1]
    ]


def test_a_wild_value_within_the_range_of_a_slow_series_is_found():
    table = sound() / 10 + 20 * np.sin(STEPS / 10)[:, None] * [1, 0, 0, 0]
    table.iloc[100, 0] += 15
    assert "'a' has a wild value" in prepare(table, tau_max=1).warnings[0]


@pytest.mark.parametrize("options", [{"resample": "2D"}, {"detrend": True}])
def test_a_wild_value_that_was_changed_is_named_by_its_time_alone(options):
    table = added(sound(), "c", 300 * (STEPS == 30))
    (warning,) = prepare(table, tau_max=1, **options).warnings
    assert "--exclude 2001-01-31" in warning
    assert "--missing" not in warning


@pytest.mark.parametrize("option", ["centre", "detrend"])
def test_short_recordings_are_too_short_to_treat_one_by_one(option):
    panel = np.split(sound(length=1800).to_numpy(), 300)[::3]
    assert prepare(panel, tau_max=1).warnings == ()
    (warning,) = prepare(panel, tau_max=1, **{option: True}).warnings
    assert f"too short to {option}" in warning


@pytest.mark.parametrize(("freq", "kept", "step"), [("MS", "QS", "1Q"), ("D", "MS", "1M")])
def test_a_coarser_column_is_named_however_it_is_filled_in(freq, kept, step):
    table = sound(freq=freq)
    table["b"] = table["b"].asfreq(kept)
    with pytest.raises(InputError, match=f"'b' only every.*--resample {step}"):
        prepare(table, tau_max=2)
    assert f"--resample {step}" in prepare(table, tau_max=2, keep_gaps=True).warnings[0]
    for filled in (table.interpolate().round(4), table.ffill()):
        warning = prepare(filled, tau_max=2).warnings[0]
        assert re.search(f"'b' look interpolated.*--resample {step}", warning)


def test_lines_across_irregular_gaps_are_named_with_a_time():
    table = sound()
    table.loc[np.random.default_rng(0).random(480) < 0.4, "c"] = np.nan
    (warning,) = prepare(table.interpolate().dropna(), tau_max=1).warnings
    assert re.search("'c' look interpolated.* at 2001-01", warning)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.lognormal(size=(300, 5)),
        lambda rng: rng.standard_t(3, (300, 5)),
        lambda rng: rng.poisson(0.3, (300, 5)),
        lambda rng: lfilter([1], [1, -0.9], rng.normal(size=(5, 300))).T.round(),
        lambda rng: bagsim.random_model(variables=5, seed=rng.integers(10**6)).simulate(200),
    ],
)
def test_sound_series_seldom_get_a_warning(make):
    samples = (make(np.random.default_rng([7, k])) for k in range(40))
    assert sum(bool(prepare(sample, tau_max=2).warnings) for sample in samples) <= 4
