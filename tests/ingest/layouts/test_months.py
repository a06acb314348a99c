import calendar

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bagsim.errors import InputError
from bagsim.ingest import prepare

NAMES = list(calendar.month_abbr)[1:]
YEARS = range(1971, 2001)
SEASONS = ["".join(NAMES[(m + k) % 12][0] for k in (-1, 0, 1)) for m in range(12)]


@pytest.fixture
def series(noise):
    """Thirty years of months, of which the last three are missing."""
    values = lfilter([1], [1, -0.5], noise(360)).round(2)
    values[-3:] = np.nan
    return values


@pytest.fixture
def table(series):
    return pd.DataFrame(series.reshape(-1, 12), pd.Index(YEARS, name="Year"), NAMES)


def lines(table, gap="-99.99", width=8):
    cells = table.map(lambda value: gap if np.isnan(value) else f"{value:.2f}")
    return [
        f"{year}" + "".join(cell.rjust(width) for cell in row) for year, row in cells.iterrows()
    ]


def is_the_series(result, series):
    assert "360 steps of 1 month, from 1971-01 to 2000-12" in result.description
    assert any("monthly series" in note for note in result.notes)
    assert not any("--layout" in warning for warning in result.warnings)
    return np.array_equal(result.values, series[:, None], equal_nan=True)


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        [name.upper() + "." for name in NAMES],
        list(calendar.month_name)[1:],
        [
            "janv.",
            "févr.",
            "mars",
            "avr.",
            "mai",
            "juin",
            "juil.",
            "août",
            "sept.",
            "oct.",
            "nov.",
            "déc.",
        ],
        ["ENE", "FEB", "MAR", "ABR", "MAY", "JUN", "JUL", "AGO", "SEP", "OCT", "NOV", "DIC"],
        [name[0] for name in NAMES],
        [f"{name} (mm)" for name in NAMES],
        [f"tmax_{name.lower()}" for name in NAMES],
        list(range(1, 13)),
        [f"M{month:02}" for month in range(1, 13)],
        [f"{month}月" for month in range(1, 13)],
        [f"value{month}" for month in range(1, 13)],
        SEASONS,
        [season[:2] for season in SEASONS],
    ],
    ids=lambda names: str(names[1]),
)
@pytest.mark.parametrize("as_file", [True, False])
def test_the_months_may_go_by_any_names(table, series, save, names, as_file):
    table = table.set_axis(names, axis=1)
    assert is_the_series(prepare(save(table.to_csv()) if as_file else table, tau_max=1), series)


def with_summaries(table):
    return table.assign(Annual=table.mean(axis=1), DJF=table["Jan"], MAM=table["Apr"])


def repeating_its_header(table):
    head = "Year " + "   ".join(NAMES) + "   J-D  DJF  MAM  Year"
    rows = [f"{row}  {row[:4]}" for row in lines(with_summaries(table), "****")]
    blocks = (["", " " * 60 + "AnnMean", head, *rows[k : k + 10]] for k in (0, 10, 20))
    body = [line for block in blocks for line in block]
    return ["Index in 0.01 degrees   base period: 1951-1980", *body, head, "Example: 1 2 3"]


def with_coverage(table):
    rows = lines(table.assign(mean=table.mean(axis=1)), "NA")
    return [line for row in rows for line in (row, row[:4] + "      57" * 12)]


LISTINGS = {
    "span, code and remarks": lambda t: [
        " 1971 2000",
        *lines(t),
        "  -99.99",
        " Index from 5N-5S 170W-120W",
        " 1981 to 2010 is the base",
        *(f" remark {k}" for k in range(25)),
    ],
    "no header": lambda t: lines(t, "NA"),
    "no header, a mean": lambda t: lines(t.assign(mean=t.mean(axis=1)), "NA"),
    "a short last line": lambda t: [line.rstrip() for line in lines(t, "")],
    "no name for the year": lambda t: ["  ".join([*NAMES, "YEAR"]), *lines(t.assign(y=1.0), "NA")],
    "numbers that touch": lambda t: ["YEAR " + " ".join(NAMES), *lines(t, "-999.9", width=6)],
    "blanks before the summaries": lambda t: [
        "Rainfall",
        "Last updated 01-Oct-2000 09:12",
        " ".join(["year", *NAMES, "ann", "win", "spr"]),
        *lines(with_summaries(t), ""),
    ],
    "a header that repeats": repeating_its_header,
    "a header in a comment": lambda t: ["# Year " + " ".join(NAMES), *lines(t, "---")],
    "a line of coverage": with_coverage,
    "a title and stars": lambda t: ["Global Means", with_summaries(t).to_csv(na_rep="***")],
    "a station's columns": lambda t: [
        t.reset_index()
        .set_index([["IDC1"] * 30, [66062] * 30])
        .to_csv(index_label=["Product code", "Station Number"], na_rep="null")
    ],
    "decimal commas, a mean below": lambda t: [
        t.to_csv(sep=";", decimal=","),
        "1971-2000" + ";0,5" * 12,
        "Quelle: Amt",
    ],
    "starred years": lambda t: [t.rename({1999: "1999*", 2000: "2000**"}).to_csv(), "** Derived"],
    "newest first": lambda t: [t[::-1].to_csv()],
    "months in the alphabet's order": lambda t: [t.sort_index(axis=1).to_csv()],
    "flags": lambda t: [t.to_csv(float_format="%.2f(P)")],
    "months down and years across": lambda t: [t.T.to_csv(index_label="Month")],
}


@pytest.mark.parametrize("kind", LISTINGS)
def test_a_listing_as_it_is_published_gives_its_series(table, series, save, kind):
    path = save("\n".join(LISTINGS[kind](table)) + "\n", "ocean.txt")
    result = prepare(path, tau_max=1, missing=-999.9)
    assert result.names == ("ocean",)
    assert is_the_series(result, series)


@pytest.mark.parametrize("names", [NAMES, range(1, 13), None])
def test_the_years_may_be_a_frames_plain_index(series, names):
    table = pd.DataFrame(series.reshape(-1, 12), YEARS, names)
    assert is_the_series(prepare(table, tau_max=1), series)


def test_a_workbook_may_hold_years_by_months(table, series, tmp_path):
    with_summaries(table).to_excel(tmp_path / "book.xlsx", startrow=4)
    assert is_the_series(prepare(tmp_path / "book.xlsx", tau_max=1), series)


def test_a_water_year_starts_in_the_october_before(table, series, save):
    table = table.set_axis(NAMES[9:] + NAMES[:9], axis=1).rename_axis("Water Year")
    result = prepare(save(table.to_csv()), tau_max=1)
    assert "from 1970-10 to 2000-09" in result.description
    assert np.array_equal(result.values[:, 0], series, equal_nan=True)


def test_a_year_that_is_left_out_is_a_gap(table, series):
    series[120:132] = np.nan
    assert is_the_series(prepare(table.drop(1981), tau_max=1), series)


def test_stations_are_variables_or_recordings(table, series):
    both = pd.concat({"up": table, "down": table**2}, names=["station"])
    result = prepare(both, tau_max=1)
    assert result.names == ("up", "down")
    assert np.array_equal(result.values.T, [series, series**2], equal_nan=True)
    pooled = prepare(both, tau_max=1, recordings="station")
    assert np.array_equal(pooled.values[:, 0], [*series, *series**2], equal_nan=True)
    assert "2 recordings of 360" in pooled.description


def test_tables_below_each_other_go_by_their_titles(table, series, save):
    head = "YEAR " + " ".join(NAMES)
    text = [
        "ANOMALY",
        head,
        *lines(table, "NA"),
        "",
        "DOUBLED  DATA",
        head,
        *lines(2 * table, "NA"),
    ]
    result = prepare(save("\n".join(text)), tau_max=1, columns="DOUBLED DATA")
    assert is_the_series(result, 2 * series)


def test_files_of_months_are_joined_or_pooled(table, series, save):
    paths = [save(table.to_csv(), "a.csv"), save((table**2)[5:].to_csv(), "b.csv")]
    joined = prepare(paths, tau_max=1)
    assert joined.names == ("a", "b")
    assert np.array_equal(joined.values.T, [series[60:], series[60:] ** 2], equal_nan=True)
    assert prepare(paths, tau_max=1, recordings="files").values.shape == (660, 1)


def test_a_stray_word_is_refused_with_its_line(table, save):
    table = table.astype(object)
    table.loc[1975, "Mar"] = "oops"
    with pytest.raises(InputError, match="'Mar' holds 'oops' at line 6 "):
        prepare(save(table.to_csv()), tau_max=1)


def test_a_short_line_between_single_spaces_is_refused(table, save):
    table.loc[1975, "Mar"] = np.nan
    with pytest.raises(InputError, match="12 cells at line 6 "):
        prepare(save(table.to_csv(sep=" ")), tau_max=1)


def test_a_line_whose_year_is_broken_is_named(table, save):
    result = prepare(save(table.rename({1975: "19x5"}).to_csv()), tau_max=1)
    assert "line 6 of" in result.warnings[0]


@pytest.mark.parametrize("options", [{"layout": "tidy"}, {"columns": NAMES}])
def test_the_months_stay_variables_on_request(table, options):
    result = prepare(table, tau_max=1, **options)
    assert np.array_equal(result.values, table, equal_nan=True)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: lfilter([1], [1, -0.6], x, axis=0),
        lambda x: x + 2 * x[:, :1],
        lambda x: x * 10.0 ** np.arange(12),
        lambda x: x,
    ],
    ids=["own lags", "stations", "scales", "noise"],
)
@pytest.mark.parametrize("header", [False, [f"v{k}" for k in range(1, 13)]])
def test_twelve_yearly_variables_stay_variables(noise, save, make, header):
    table = pd.DataFrame(make(noise(60, 12)).round(3), pd.Index(range(1941, 2001), name="year"))
    assert np.allclose(prepare(save(table.to_csv(header=header)), tau_max=1).values, table)


def test_a_seasonal_cycle_shows_that_unnamed_columns_are_months(noise, save):
    rain = 60 + 30 * np.sin(np.arange(12) * np.pi / 6) + 10 * noise(30, 12)
    result = prepare(save(pd.DataFrame(rain, YEARS).to_csv(header=False)), tau_max=1)
    assert np.allclose(result.values[:, 0], rain.ravel())
    assert "--layout tidy" in result.notes[-1]


def test_decimal_years_beside_twelve_variables_are_no_listing(noise, save):
    table = pd.DataFrame(noise(60, 12), (1950 + np.arange(60) / 12).round(3))
    assert np.allclose(prepare(save(table.to_csv(header=False)), tau_max=1).values, table)


def test_days_by_months_are_no_stations(noise):
    index = pd.MultiIndex.from_product([[2001, 2002], range(1, 29)], names=["Year", "Day"])
    result = prepare(pd.DataFrame(noise(56, 12), index, NAMES), tau_max=1, time="none")
    assert result.names == tuple(NAMES)
    assert "several rows for a year" in result.warnings[0]
