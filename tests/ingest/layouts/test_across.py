import csv

import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare

YEARS = pd.date_range("1981", periods=30, freq="YS")
MONTHS = pd.date_range("2001", periods=30, freq="MS")
QUARTERS = pd.period_range("2001", periods=30, freq="Q")
DAYS = pd.date_range("2020-01-22", periods=30)
LANDS = ("Aland", "Bland, Rep.", "Cland")


@pytest.fixture
def values(noise):
    values = (100 + 10 * noise(3, 30)).round(1)
    values[1, 0] = values[2, :4] = np.nan
    return values


@pytest.fixture
def table(values):
    labels = {"Country Name": LANDS, "Country Code": ["AAA", "BBB", "CCC"], "Indicator": "GDP"}
    return pd.DataFrame(values, pd.MultiIndex.from_frame(pd.DataFrame(labels)), YEARS.year)


def is_turned(result, values, names=LANDS):
    assert result.names == names
    assert not any("--layout" in warning for warning in result.warnings)
    assert any("across the columns" in note for note in result.notes)
    return np.array_equal(result.values.T, values, equal_nan=True)


@pytest.mark.parametrize(
    ("labels", "time"),
    [
        *(
            (YEARS.strftime(form), "1 year, from 1981-01")
            for form in ("%Y", "%Y.0", "X%Y", "FY %Y", "%Y [YR%Y]", "pop_%Y", "%Y年", "%Y-01-01")
        ),
        ([f"{y}/{(y + 1) % 100:02}" for y in YEARS.year], "1 year, from 1981-01"),
        ([f"{y}-{(y + 1) % 100:02}" for y in YEARS.year], "1 year, from 1981-01"),
        ([*YEARS.year[:-2], "2009 (p)", "2010*"], "1 year, from 1981-01"),
        (pd.date_range("2001", periods=30, freq="15min").strftime("%H:%M"), "900 s"),
        (range(1875, 2025, 5), "5 years, from 1875-01"),
        *(
            (MONTHS.strftime(form), "1 month, from 2001-01")
            for form in ("%Y-%m", "%YM%m", "%Y%m", "%b-%y", "%B %Y", "%Y %b", "X%Y.%m", "%d/%m/%Y")
        ),
        *(
            (QUARTERS.strftime(form), "3 months, from 2001-01")
            for form in ("%YQ%q", "%Y-Q%q", "Q%q %Y", "%Y_q%q")
        ),
        ([f"{y}-S{s}" for y in range(2001, 2016) for s in (1, 2)], "6 months, from 2001-01"),
        *(
            (DAYS.strftime(form), "1 day, from 2020-01-22")
            for form in ("%m/%d/%y", "X%m.%d.%y", "%Y%m%d", "%Y-%m-%d 00:00:00")
        ),
        (pd.date_range("2020-01-06", periods=30, freq="7D").strftime("%G-W%V"), "7 days"),
        *(
            ([form.format(k) for k in range(1, 31)], "1, from 1")
            for form in ("t{}", "Week {}", "{}")
        ),
    ],
    ids=lambda value: str(value[-1]) if not isinstance(value, str) else "",
)
def test_the_times_may_be_spelled_in_any_way(table, values, save, labels, time):
    result = prepare(save(table.set_axis(labels, axis=1).to_csv()), tau_max=1)
    assert is_turned(result, values)
    assert f"30 steps of {time}" in result.description


def quoted_with_titles(table):
    text = table.to_csv(quoting=csv.QUOTE_ALL, lineterminator=",\r\n")
    return (
        '\ufeff"Data Source","Indicators",\r\n\r\n"Last Updated Date","2024-06-28",\r\n\r\n' + text
    )


def with_flag_columns(table):
    table = table.add_prefix("Y")
    flags = pd.DataFrame("A", table.index, table.columns + "F")
    return pd.concat([table, flags], axis=1).sort_index(axis=1).to_csv()


FILES = {
    "quoted, with titles": quoted_with_titles,
    "dots and a footer": lambda t: (
        t.to_csv(na_rep="..") + ",,\n" * 3 + "From database: X,,\nAs of 1/2/24\n"
    ),
    "more remarks than rows": lambda t: t.to_csv(sep=";") + "See the notes, as of May\n" * 9,
    "newest first": lambda t: t.iloc[:, ::-1].to_csv(),
    "decimal commas": lambda t: t.to_csv(sep=";", decimal=","),
    "coordinates before": lambda t: (
        t.reset_index().assign(Lat=[1.5, 2.5, 3.5]).set_index("Lat").to_csv()
    ),
    "numbered rows": lambda t: t.reset_index().to_csv(),
    "a mean after": lambda t: t.assign(Mean=t.mean(axis=1)).to_csv(),
    "a column of flags for each year": with_flag_columns,
}


@pytest.mark.parametrize("kind", FILES)
def test_a_table_as_offices_publish_it_is_turned(table, values, save, kind):
    assert is_turned(prepare(save(FILES[kind](table)), tau_max=1), values)


def test_packed_labels_flags_and_colons_are_read(values, save):
    rows = [["freq,unit,geo\\TIME_PERIOD", *(f"{year} " for year in YEARS.year)]]
    for geo, row, flag in zip(("AT", "BE", "CZ"), values, ("", "p", "bep"), strict=True):
        rows.append([f"A,PC,{geo}", *(": c" if np.isnan(v) else f"{v} {flag}" for v in row)])
    path = save("\n".join("\t".join(row) for row in rows), "estat.tsv")
    assert is_turned(prepare(path, tau_max=1), values, ("AT", "BE", "CZ"))


def test_a_workbook_with_a_subheading_and_a_legend_is_turned(values, tmp_path):
    rows = [["Dataset:", "Output"], [], ["TIME", *map(str, YEARS.year)], ["GEO (Labels)"]]
    rows += [[name, *row] for name, row in zip(LANDS, values, strict=True)]
    rows += [[], ["Special value"], [":", "not available"]]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Output"]}).to_excel(book, sheet_name="Summary")
        pd.DataFrame(map(pd.Series, rows)).to_excel(
            book, sheet_name="Sheet 1", header=False, index=False
        )
    assert is_turned(prepare(tmp_path / "book.xlsx", tau_max=1), values)


@pytest.mark.parametrize(
    ("parts", "step"),
    [(["Q1", "Q2", "Q3", "Q4"], 3), (["I", "II", "III", "IV"], 3), (MONTHS[:12].strftime("%b"), 1)],
)
@pytest.mark.parametrize("is_merged", [True, False])
def test_years_may_stand_above_their_parts(table, values, save, parts, step, is_merged):
    years, within = np.divmod(np.arange(30), len(parts))
    upper = np.where(is_merged & (within > 0), "", (2001 + years).astype(str))
    head = f"Name,Code,What,{','.join(upper)}\n,,,{','.join(np.array(parts)[within])}\n"
    result = prepare(save(head + table.to_csv(header=False)), tau_max=1)
    assert is_turned(result, values)
    assert f"30 steps of {step} month" in result.description


def test_a_table_without_a_header_is_turned_on_request(table, values, save):
    result = prepare(save(table.to_csv(header=False)), tau_max=1, layout="across")
    assert is_turned(result, values)


def test_naming_a_time_column_has_no_effect(table):
    assert prepare(table, tau_max=1, time="year").warnings[0].startswith("--time (time= in")


def test_a_transposed_frame_is_turned_back(frame):
    assert is_turned(prepare(frame.T, tau_max=1), frame.T, tuple(frame))


def test_thousands_of_days_across_are_no_variables(noise, save):
    table = pd.DataFrame(noise(2, 1100), ["a", "b"], pd.date_range("2001", periods=1100).date)
    assert np.allclose(prepare(save(table.to_csv()), tau_max=1).values.T, table)


def test_series_may_be_picked_by_any_of_their_labels(table, values):
    result = prepare(table, tau_max=1, columns=["CCC", "AAA"])
    assert is_turned(result, values[[2, 0]], ("CCC", "AAA"))


def test_labels_combine_and_one_may_tell_recordings_apart(noise):
    index = pd.MultiIndex.from_product([["A", "B"], ["gdp", "debt"]], names=["land", "what"])
    table = pd.DataFrame(noise(4, 30), index, YEARS.year)
    assert is_turned(prepare(table, tau_max=1), table, ("A.gdp", "A.debt", "B.gdp", "B.debt"))
    pooled = prepare(table, tau_max=1, recordings="land")
    assert is_turned(pooled, np.hstack([table.loc["A"], table.loc["B"]]), ("gdp", "debt"))


def test_an_empty_series_is_named(table, save):
    table.iloc[0] = np.nan
    assert "as empty: 'Aland'" in prepare(save(table.to_csv()), tau_max=1).warnings[0]


def test_a_stray_word_is_refused_with_its_line_and_year(table, save):
    table = table.astype(object)
    table.iloc[2, 4] = "12k"
    with pytest.raises(InputError, match="'1985' holds '12k' at line 4 "):
        prepare(save(table.to_csv()), tau_max=1)


def test_an_array_is_turned_on_request(noise):
    values = noise(3, 600)
    assert is_turned(prepare(values, tau_max=1, layout="across"), values, ("X0", "X1", "X2"))


@pytest.mark.parametrize("time", [DAYS, pd.Index(range(1950, 1980), name="year")])
def test_gauges_that_are_numbered_like_years_stay_variables(noise, save, time):
    table = pd.DataFrame(noise(30, 8).round(3), time, range(2001, 2009))
    result = prepare(save(table.to_csv()), tau_max=1)
    assert np.array_equal(result.values, table)
    assert not any("--layout" in warning for warning in result.warnings)


def test_numbered_sensors_beside_a_label_stay_variables(noise):
    table = pd.DataFrame(noise(60, 8)).add_prefix("T").assign(label=[f"r{k}" for k in range(60)])
    assert prepare(table, tau_max=1).values.shape == (60, 8)
