"""Small files of the kinds that people publish, each analysed from Python and from the shell."""

import calendar
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import bagsim
from bagsim.cli import main
from bagsim.errors import BagsimWarning
from bagsim.ingest.layouts import LAYOUTS

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


def pair(steps, names, seed=0):
    """The first series drives the second at lag 1, and each depends on its own last value."""
    shocks = np.random.default_rng(seed).normal(size=(2, steps + 50))
    cause = lfilter([1], [1, -0.5], shocks[0])
    effect = lfilter([1], [1, -0.3], 0.7 * np.roll(cause, 1) + shocks[1])
    return pd.DataFrame(np.column_stack([cause, effect])[50:].round(2), columns=names.split())


def days(steps):
    return pd.date_range("2011-03-01", periods=steps, name="date")


def months(steps):
    return pd.date_range("1991-01-01", periods=steps, freq="MS", name="date")


def write(name, text):
    Path(name).write_text(text)
    return name


def csv(table, index=True):
    return [write("data.csv", table.to_csv(index=index))]


def unnamed_months():
    return csv(pair(240, "a b").set_axis(months(240).strftime("%Y%m").rename(None)))


def small_code():
    table = 3 + 0.4 * pair(400, "a b").set_axis(days(400))
    table.iloc[np.random.default_rng(0).choice(400, 20, replace=False)] = -1.2345
    table.to_xarray().to_netcdf("data.nc", encoding={"a": {"_FillValue": -999.0}})
    return ["data.nc"]


def flux_tower():
    ends = pd.date_range("2013-01-01 00:30", periods=480, freq="30min")
    table = pair(480, "a b").set_index([ends.year, ends.day_of_year, ends.hour + ends.minute / 60])
    table.iloc[[70, 71, 150, 300], 0] = -9999
    head = "Year\tDoY\tHour\ta\tb\n-\t-\t-\tWm-2\tumolm-2s-1\n"
    return [write("data.txt", head + table.to_csv(sep="\t", header=False))]


def gauge():
    head = "# A gauge\nagency_cd\tsite_no\tdatetime\ta\ta_cd\tb\n5s\t15s\t20d\t14n\t10s\t14n\n"
    rows = pair(250, "a b").set_axis(days(250)).itertuples()
    lines = (f"ACME\t00990011\t{t:%Y-%m-%d}\t{a}\tA:e\t{b}\n" for t, a, b in rows)
    return [write("data.rdb", head + "".join(lines))]


def indices(spell):
    series = pair(720, "a b")
    series[-3:] = np.nan
    years, names = pd.Index(range(1961, 2021), name="Year"), list(calendar.month_abbr)[1:]
    tables = {k: pd.DataFrame(series[k].to_numpy().reshape(-1, 12), years, names) for k in "ab"}
    return [write(f"{name}.txt", spell(table)) for name, table in tables.items()]


def bare(table):
    return table.to_csv(sep=" ", header=False, na_rep="-99.99")


def years_as_columns():
    others = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 106))).add_prefix("Land ")
    table = pair(100, "a b").join(others).set_axis(range(1921, 2021)).T.rename_axis("Country Name")
    return csv(table.set_index(pd.Index([f"L{k}" for k in range(108)], name="Code"), append=True))


def panel():
    people = {101 + k: pair(6, "a b", seed=k).set_axis(range(1, 7)) for k in range(80)}
    return csv(pd.concat(people, names=["person", "wave"]))


def year_zero():
    time = ("time", np.arange(200.0), {"units": "days since 0000-00-00"})
    series = {name: ("time", values) for name, values in pair(200, "a b").items()}
    xr.Dataset(series, {"time": time}).to_netcdf("data.nc")
    return ["data.nc"]


def stata():
    pair(120, "a b").to_stata("data.dta", write_index=False)
    return ["data.dta"]


def dated(times):
    return csv(pair(120, "a b").assign(time=times), index=False)


def dry(wet):
    """Rain on a few of 400 days."""
    rng = np.random.default_rng(0)
    rain = np.zeros(400)
    rain[rng.choice(np.arange(10, 390), wet, replace=False)] = rng.uniform(10, 20, wet)
    flow = 10 + lfilter([1], [1, -0.5], 0.6 * np.roll(rain, 1) + rng.normal(size=400))
    return pd.DataFrame({"a": rain, "b": flow})


COUNTS = (500 + 60 * pair(300, "a b")).round()
CODE = {"missing": -99.99}

# The files, the options, and words that bagsim must say of them.
CASES = {
    "unnamed YYYYMM": (
        unnamed_months,
        {},
        "240 steps of 1 month, from 1991-01 to 2010-12\nGaps: none",
    ),
    "a small code": (small_code, {"missing": -1.2345}, "Gaps: 40 missing values"),
    "a flux tower": (flux_tower, {"missing": -9999}, "480 steps of 30 minutes"),
    "rdb": (gauge, {}, "as codes: 'agency_cd', 'site_no', 'a_cd'"),
    "years by months": (lambda: indices(pd.DataFrame.to_csv), {}, "2020-12\nGaps: 6 missing"),
    "a listing": (
        lambda: indices(lambda table: f" 1961 2020\n{bare(table)}  -99.99\n  An index\n"),
        CODE,
        "from 1961-01 to 2020-12\nGaps: 6 missing",
    ),
    "a bare listing": (lambda: indices(bare), CODE, "from 1961-01 to 2020-12\nGaps: 6 missing"),
    "years as columns": (years_as_columns, {"columns": "a,b"}, "108 series of 100 steps"),
    "long": (
        lambda: csv(pair(250, "a b").set_axis(days(250)).rename_axis(columns="symbol").stack()),
        {},
        "250 steps of 1 day",
    ),
    "a panel": (panel, {}, "Windows: 320 usable"),
    "year zero": (year_zero, {}, "'days since 0000-00-00', give no dates"),
    "Stata": (stata, {}, "120 steps, one a row"),
    "day numbers": (
        lambda: dated((months(120) - pd.Timestamp("1899-12-30")).days),
        {},
        "120 steps of 1 month, from 1991-01",
    ),
    "day first": (lambda: dated(months(120).strftime("%d/%m/%Y")), {}, "day first"),
    "dropped columns": (
        lambda: csv(pair(200, "a b").assign(load=["low", "high"] * 100, site="north", spare=None)),
        {},
        "as text: 'load', 'site'",
    ),
}


def analysed(data, **options):
    """The links between different variables, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = bagsim.discover(data, **{"tau_max": 1, "replicas": 10, "workers": 1, **options})
    assert all(each.category in (BagsimWarning, DeprecationWarning) for each in caught), caught
    links = bagsim.links(result).query("cause != effect")[["cause", "effect", "lag"]]
    said = [str(each.message) for each in caught if each.category is BagsimWarning]
    return result, set(links.itertuples(index=False, name=None)), said


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    import netCDF4  # noqa: F401  (its import warns, which is none of the analyses' doing)

    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("case", CASES)
def test_both_fronts_find_the_link_and_say_the_same(case, capsys):
    make, options, words = CASES[case]
    files = make()
    keywords = {k: v.split(",") if k == "columns" else v for k, v in options.items()}
    result, links, said = analysed(files, **keywords)
    assert ("a", "b", 1) in links

    flags = [f"--{keyword}={value}" for keyword, value in options.items()]
    assert main(["discover", *files, "--tau-max=1", "--replicas=10", "--format=json", *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["warnings"] == said
    assert all(note in str(result.attrs["notes"]) for note in printed["notes"])
    assert words in "\n".join([printed["description"], *printed["notes"], *said])


def test_a_small_code_gets_the_advice_that_finds_the_link():
    assert any("--missing -1.2345 " in warning for warning in analysed(small_code())[2])


@pytest.mark.parametrize("wet", [40, 2])
def test_a_mostly_dry_series_goes_unweighted_with_a_warning(wet):
    _, links, said = analysed(dry(wet), test="parcorr_wls", replicas=20)
    assert links == {("a", "b", 1)}
    assert any("'a' can stay at zero" in warning for warning in said)
    assert not any("'b'" in warning for warning in said)


def test_counts_under_a_test_for_categories_get_advice_that_works():
    *_, (warning,) = analysed(COUNTS, test="gsquared", replicas=0)
    assert f"'a' ({COUNTS['a'][2:].nunique()}), 'b'" in warning
    terciles = COUNTS.apply(pd.qcut, q=3, labels=False)
    for data, test in [(terciles, "gsquared"), (COUNTS, "parcorr")]:
        assert analysed(data, test=test, replicas=0)[1:] == ({("a", "b", 1)}, [])


def test_help_names_every_layout(capsys):
    main(["discover", "--help"])
    after = capsys.readouterr().out.partition("--layout")[2].partition("--")[0]
    assert all(layout in after for layout in LAYOUTS)
