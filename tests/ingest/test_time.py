import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare


@pytest.fixture
def read(noise, save):
    """Prepare a file of two variables beside the given columns."""

    def run(columns, /, **options):
        table = pd.DataFrame(columns)
        table[["a", "b"]] = noise(len(table), 2)
        return prepare(save(table.to_csv(index=False)), tau_max=1, **options)

    return run


def time_line(result):
    assert result.names[-2:] == ("a", "b")
    assert len(result.names) == 2
    return result.description.split("\n")[1]


DAYS = pd.date_range("2020-01-01", periods=60)
HOURS = pd.date_range("2020-01-12", periods=60, freq="h")
MONTHS = pd.date_range("1965-01-01", periods=60, freq="MS")


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%Y%m%d", "%Y%j"),
        *("%d %b %Y", "%d-%b-%y", "%A, %B %d, %Y", "%Y-%m-%dT12:00:00Z", "%Y年%m月%d日"),
    ],
)
def test_days_are_read_in_any_usual_spelling(read, form):
    result = read({"date": DAYS.strftime(form)})
    assert time_line(result) == "Time: 60 steps of 1 day, from 2020-01-01 to 2020-02-29"


@pytest.mark.parametrize(
    "columns",
    [
        {"when": MONTHS},
        {"when": MONTHS + pd.offsets.MonthEnd()},
        {"when": MONTHS + pd.offsets.BMonthEnd()},
        {"when": MONTHS.strftime("%Y-%m")},
        {"when": MONTHS.strftime("%YM%m")},
        {"when": MONTHS.strftime("%b-%y")},
        {"when": MONTHS.strftime("%B %Y")},
        {"when": MONTHS.strftime("15/%m/%y")},
        {"date": MONTHS.strftime("%Y%m")},
        {"time": np.round(1965 + (np.arange(60) + 0.5) / 12, 2)},
        {"Year": MONTHS.year, "Month": MONTHS.month},
        {"YR": MONTHS.year, "MON": MONTHS.strftime("%b")},
        {"": MONTHS.strftime("%Y%m")},
        {"sasdate": MONTHS.strftime("%Y%m")},
        {"ym": MONTHS.strftime("%Y%m"), "ymd": MONTHS.strftime("%Y%m%d")},
        {"Date": MONTHS.strftime("%Y.%m")},
        {"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")},
        {"SEAS": [("DJFMAMJJASONDJ")[k % 12 :][:3] for k in range(60)], "YR": MONTHS.year},
        {"ano": MONTHS.year, "mes": MONTHS.strftime("%b").str.replace("Jan", "Enero")},
        {"c0": MONTHS.year, "c1": MONTHS.month},
    ],
)
def test_calendar_months_are_regular(read, columns):
    assert time_line(read(columns)) == "Time: 60 steps of 1 month, from 1965-01 to 1969-12"


@pytest.mark.parametrize(
    "columns",
    [
        {"when": HOURS},
        {"when": HOURS.strftime("%m/%d/%Y %I:%M %p")},
        {"when": (HOURS + pd.Timedelta("1h")).strftime("%Y-%m-%dT%H:%M+01:00")},
        {"date": HOURS.strftime("%d.%m.%Y"), "time": HOURS.strftime("%H:%M")},
        {"date": HOURS.date, "hour": HOURS.hour},
        {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
        {"timestamp": HOURS.as_unit("s").astype(int)},
    ],
)
def test_hours_are_read_from_one_column_or_several(read, columns):
    span = "from 2020-01-12 00:00:00 to 2020-01-14 11:00:00"
    assert time_line(read(columns)) == f"Time: 60 steps of 1 hour, {span}"


TENS = pd.date_range("2012-12-31 12:00", periods=300, freq="10min")
YEAR, DOY, HOUR = TENS.year, TENS.day_of_year, TENS.hour + TENS.minute / 60


@pytest.mark.parametrize(
    ("columns", "time"),
    [
        ({"Year": YEAR, "DoY": DOY, "Hour": HOUR}, None),
        ({"year": YEAR, "day_of_year": DOY, "hour": HOUR.round(2)}, None),
        ({"Year": YEAR, "Julian Day": DOY, "Time": TENS.strftime("%H%M")}, None),
        ({"Year": YEAR, "JDay": DOY, "Time": TENS.strftime("%H:%M")}, None),
        ({"Year": YEAR, "DOY": DOY, "Hour": TENS.hour, "Minute": TENS.minute}, None),
        ({"Year": YEAR, "DOY": (DOY + HOUR / 24).round(4)}, None),
        ({"Year": YEAR, "Month": TENS.month, "DoY": DOY, "Day": TENS.day, "Hour": HOUR}, None),
        ({"date": TENS.date, "Hour": HOUR}, None),
        ({"c0": YEAR, "c1": DOY, "c2": HOUR}, None),
        ({"h": HOUR, "d": DOY, "y": YEAR}, ["y", "d", "h"]),
        (
            {
                "TIMESTAMP_START": TENS.strftime("%Y%m%d%H%M"),
                "TIMESTAMP_END": TENS.shift().strftime("%Y%m%d%H%M"),
            },
            None,
        ),
    ],
)
def test_a_flux_towers_times_are_read(read, columns, time):
    span = "from 2012-12-31 12:00:00 to 2013-01-02 13:50:00"
    assert time_line(read(columns, time=time)) == f"Time: 300 steps of 10 minutes, {span}"


@pytest.mark.parametrize(
    ("columns", "step"),
    [
        ({"when": pd.period_range("1990Q1", periods=60, freq="Q")}, "3 months"),
        ({"when": pd.date_range("2020-01-06", periods=60, freq="7D").strftime("%G-W%V")}, "7 days"),
        ({"yq": [10 * y + q for y in range(1990, 2005) for q in (1, 2, 3, 4)]}, "3 months"),
        ({"year": range(1950, 2010)}, "1 year"),
        ({"t": np.arange(60) * 0.1}, "0.1"),
        ({"Zeit [s]": np.round(np.arange(60) / 4, 2)}, "0.25"),
        ({"時間": np.arange(60) * 5}, "5"),
        ({"clock": HOURS.strftime("%H:%M")}, "3600 s"),
    ],
)
def test_other_steps_are_found(read, columns, step):
    assert f"60 steps of {step}," in time_line(read(columns))


@pytest.mark.parametrize("name", ["T", "travel time", "index", "min", "Q"])
def test_a_variable_with_a_timely_name_stays_a_variable(read, noise, name):
    assert read({name: noise(60)}).names == (name, "a", "b")


def test_calendar_columns_beside_the_date_are_no_variables(read):
    result = read({"date": MONTHS, "year": MONTHS.year, "month": MONTHS.month, "t": range(60)})
    assert result.names == ("a", "b")
    assert "as time: 'year', 'month', 't'" in result.notes[-1]


def test_time_cannot_be_picked_as_a_variable(read):
    with pytest.raises(InputError, match="'date' is the time"):
        read({"date": DAYS}, columns=["date", "a"])


def test_columns_of_any_name_can_be_named_as_time(read):
    result = read({"m": MONTHS.month, "j": MONTHS.year}, time=["j", "m"])
    assert "from 1965-01 to 1969-12" in time_line(result)


def test_rows_newest_first_are_put_in_order(frame):
    result = prepare(frame[::-1], tau_max=1)
    assert np.array_equal(result.values, frame)
    assert "newest first" in result.notes[-1]


def test_shuffled_rows_are_sorted_with_a_warning(frame):
    result = prepare(frame.sample(frac=1, random_state=0), tau_max=1)
    assert np.array_equal(result.values, frame)
    assert "out of order" in result.warnings[0]


@pytest.mark.parametrize("dated", [True, False])
def test_skipped_steps_become_gaps(frame, dated):
    frame = frame if dated else frame.reset_index(drop=True)
    result = prepare(frame.drop(frame.index[[30, 31]]), tau_max=1)
    frame.iloc[[30, 31]] = np.nan
    assert np.array_equal(result.values, frame, equal_nan=True)
    assert result.targets.tolist() == [*range(2, 30), *range(34, 80)]
    assert "Gaps: 2 skipped steps" in result.description


def test_an_index_that_starts_over_is_refused(frame):
    half = frame.reset_index(drop=True)
    with pytest.raises(InputError, match="does not rise"):
        prepare(pd.concat([half, half + 1]), tau_max=1)


def test_trading_days_can_be_taken_as_consecutive(frame):
    frame.index = pd.bdate_range("2020-01-01", periods=80)
    with pytest.raises(InputError, match="--time none"):
        prepare(frame, tau_max=3)
    assert np.array_equal(prepare(frame, tau_max=3, time="none").values, frame)


@pytest.mark.parametrize("as_text", [True, False])
@pytest.mark.parametrize(("freq", "step"), [("h", "1 hour"), ("D", "1 day")])
def test_a_change_of_clocks_leaves_no_gap(frame, save, freq, step, as_text):
    frame.index = pd.date_range("2020-10-24", periods=80, freq=freq, tz="Europe/Berlin")
    result = prepare(save(frame.to_csv()) if as_text else frame, tau_max=1)
    assert f"80 steps of {step}" in result.description


def test_a_loggers_jitter_is_tolerated(read):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(0, 3, 60), unit="s")
    assert time_line(read({"when": HOURS + jitter})).startswith("Time: 60 steps")


def test_dates_that_read_two_ways_need_the_format(read):
    columns = {"date": pd.date_range("1965", periods=60, freq="YS-JUL").strftime("%d/%m/%Y")}
    with pytest.raises(InputError, match=r"'01/07/1965' at line 2 .*--date-format %d/%m/%Y"):
        read(columns)
    assert "1 year, from 1965-07" in time_line(read(columns, date_format="%d/%m/%Y"))


@pytest.mark.parametrize(("form", "first"), [("%d/%m/%Y", "day"), ("%m-%d-%Y", "month")])
@pytest.mark.parametrize(("freq", "step"), [("MS", "1 month"), ("QS", "3 months")])
def test_the_only_regular_reading_is_taken_with_a_note(read, form, first, freq, step):
    result = read({"date": pd.date_range("1965", periods=60, freq=freq).strftime(form)})
    assert f"60 steps of {step}, from 1965-01" in time_line(result)
    assert f"{first} first" in result.notes[-1]


def test_the_hours_of_a_few_days_settle_the_order_of_day_and_month(read):
    hours = pd.date_range("2020-03-02", periods=72, freq="h")
    assert "1 hour, from 2020-03-02" in time_line(read({"date": hours.strftime("%d/%m/%Y %H:%M")}))


def test_years_with_the_end_of_each_half_hour_run_into_the_next(read):
    hours = np.arange(1, 97) / 2
    result = read({"Year": 1998, "DoY": 364 + hours // 24, "Hour": hours % 24})
    assert "30 minutes, from 1998-12-30 00:30:00 to 1999-01-01 00:00:00" in time_line(result)


def test_a_day_of_the_year_and_hours_of_sun_may_be_variables(read):
    draws = np.random.default_rng(0).uniform(1, 24, 60)
    assert read({"year": range(1950, 2010), "DOY": (draws * 9).round()}).names[0] == "DOY"
    assert read({"date": DAYS, "hr": draws}).names[0] == "hr"


@pytest.mark.parametrize("name", ["time", "Tag", "when", ""])
@pytest.mark.parametrize(
    ("dates", "step"),
    [
        (MONTHS, "1 month, from 1965-01"),
        (MONTHS + pd.offsets.MonthEnd(), "1 month, from 1965-01"),
        (pd.date_range("1901", periods=60, freq="YS"), "1 year, from 1901-01"),
        (DAYS, "1 day, from 2020-01-01"),
        (HOURS, "1 hour, from 2020-01-12"),
    ],
)
def test_a_spreadsheets_days_are_dates_under_any_name(read, name, dates, step):
    result = read({name: (dates - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")})
    is_row_number = not name and "from 2020" in step
    assert f"60 steps of {'' if is_row_number else step}" in time_line(result)


@pytest.mark.parametrize("name", ["step", "sample", "time [s]", "MJD"])
def test_a_count_of_something_else_is_no_spreadsheets_day(read, name):
    assert "from 40000 to 40059" in time_line(read({name: range(40_000, 40_060)}))


def test_counts_that_only_partly_look_like_days_stay_counts(noise):
    parts = [pd.DataFrame({"time": range(k, k + 60), "a": noise(60)}) for k in (0, 40_000)]
    assert "120 steps of 1, in 2 recordings" in prepare(parts, tau_max=1).description


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (DAYS.insert(10, DAYS[9]), r"2020-01-10 is repeated, at line 11 .* line 12 .*--recordings"),
        (HOURS.insert(10, HOURS[9] + pd.Timedelta("20min")), r"irregular.*line 12 .*--time none"),
        (DAYS.insert(10, pd.NaT), "empty at line 12"),
        (HOURS.insert(60, pd.Timestamp("9020-01-01")), "passes the limit"),
        (["early", "late"] * 30, "--date-format"),
    ],
)
def test_bad_times_are_refused(read, times, message):
    with pytest.raises(InputError, match=message):
        read({"time": times})


def test_months_pick_targets_while_lags_reach_outside(read):
    result = read({"date": MONTHS}, months=[12, 1, 2])
    assert result.targets.tolist() == [t for t in range(2, 60) if t % 12 in (11, 0, 1)]
    assert not np.isnan(result.values).any()


def test_a_mask_column_follows_its_rows(frame):
    result = prepare(frame.assign(wet=np.arange(80) >= 50)[::-1], tau_max=1, mask="wet")
    assert result.names == ("rain", "flow", "wind")
    assert result.targets.tolist() == list(range(50, 80))


def test_a_column_tells_recordings_apart(read):
    columns = {"site": ["x"] * 40 + ["y"] * 20, "date": DAYS[:40].append(DAYS[:20])}
    result = read(columns, recordings="site")
    assert result.targets.tolist() == [*range(2, 40), *range(42, 60)]


def test_recordings_must_share_their_step(frame):
    with pytest.raises(InputError, match="share one time step"):
        prepare([frame, frame[::2]], tau_max=1)


@pytest.mark.parametrize(
    ("form", "given"), [("%G%V", None), ("%G%V", "%G%V"), ("%G-%V", "%Y-%V"), ("%Y%U", "%Y%U")]
)
def test_weeks_may_be_digits_after_the_year(read, form, given):
    first = "2015-06-07" if "%U" in form else "2015-06-01"
    weeks = pd.date_range(first, periods=60, freq="7D").strftime(form)
    assert f"60 steps of 7 days, from {first}" in time_line(read({"w": weeks}, date_format=given))


def test_weeks_start_on_sunday_if_2014_has_53(read):
    weeks = [*range(201430, 201454), *range(201501, 201553), *range(201601, 201605)]
    assert "80 steps of 7 days, from 2014-07-20" in time_line(read({"epiweek": weeks}))


@pytest.mark.parametrize(("days", "count"), [(7, 52), (8, 46), (16, 23)])
def test_steps_may_start_anew_each_year(read, days, count):
    steps = np.delete(np.arange(3, 203), 70)
    dates = [
        pd.Timestamp(2000 + k // count, 1, 1) + pd.Timedelta(days=k % count * days) for k in steps
    ]
    result = read({"date": dates})
    assert np.flatnonzero(np.isnan(result.values[:, 0])).tolist() == [70]
    assert len(result.values) == 200


def test_years_that_are_dated_in_january_stay_years(read):
    assert "60 steps of 1 year" in time_line(
        read({"date": [f"{1950 + k}-01-15" for k in range(60)]})
    )


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata", "America/Lima"])
def test_a_local_months_start_may_be_given_in_utc(read, zone):
    starts = pd.date_range("2001", periods=150, freq="MS", tz=zone).tz_convert("UTC")
    result = read({"date": starts.strftime("%Y-%m-%dT%H:%MZ")}, months=1)
    assert result.targets.tolist() == list(range(12, 150, 12))


@pytest.mark.parametrize("clock", ["", "T00:00Z", "T23:59:59Z", " 23:00"])
def test_month_ends_stay_in_their_months(read, clock):
    ends = pd.date_range("2001", periods=150, freq="ME").strftime(f"%Y-%m-%d{clock}")
    result = read({"date": ends}, months=1)
    assert result.targets.tolist() == list(range(12, 150, 12))
    assert any("time zone" in warning for warning in result.warnings) == (clock == " 23:00")
