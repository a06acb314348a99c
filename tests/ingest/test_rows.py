"""The direction of time, and which rows make a recording."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bagsim.errors import InputError
from bagsim.ingest import prepare

STEPS = np.arange(80)
AGES = 12_000 - 20 * STEPS
WORKDAYS = pd.bdate_range("2019-11-04", periods=80)
MONTHS = pd.date_range("2001", periods=80, freq="MS")


@pytest.fixture
def plain(frame):
    return frame.reset_index(drop=True)


@pytest.fixture
def read(plain, save):
    """Prepare a file with these columns first, whose rows are in the given order."""

    def run(columns, order=slice(None, None, -1), /, **options):
        table = pd.concat([pd.DataFrame(columns), plain], axis=1).iloc[order]
        return prepare(save(table.to_csv(index=False)), tau_max=1, **options)

    return run


@pytest.mark.parametrize(
    "columns",
    [
        {"date": WORKDAYS},
        {"date": WORKDAYS.where(STEPS != 9)},
        {"date": WORKDAYS.where(STEPS != 9, pd.Timestamp("1999-01-01"))},
        {"date": [f"01/07/{1900 + k}" for k in STEPS]},
        {"year": MONTHS.year, "month": MONTHS.month},
        {"time": STEPS**2},
        {"years BP": AGES},
    ],
)
def test_times_that_are_ignored_still_put_the_oldest_row_first(read, plain, columns):
    for order in (slice(None), slice(None, None, -1)):
        result = read(columns, order, time="none")
        assert np.array_equal(result.values, plain)
        assert any("newest first" in note for note in result.notes) == bool(order.step)


def test_shuffled_dates_are_sorted_though_time_is_ignored(read, plain):
    result = read({"date": WORKDAYS}, np.random.default_rng(0).permutation(80), time="none")
    assert np.array_equal(result.values, plain)


def test_a_frame_that_the_user_turned_round_stays_so(plain):
    assert np.array_equal(prepare(plain[::-1], tau_max=1, time="none").values, plain[::-1])


def test_the_years_in_an_unknown_spelling_give_the_order(read, plain):
    result = read({"okres": [f"{day.year} miesiąc {day.month}" for day in MONTHS]})
    assert np.array_equal(result.values, plain)


@pytest.mark.parametrize(
    "names",
    [
        "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
        "janv févr mars avr mai juin juil août sept oct nov déc",
        "ENE FEB MAR ABR MAY JUN JUL AGO SEP OCT NOV DIC",
    ],
)
@pytest.mark.parametrize("form", ["{year}{month}", "{year}-{month}", "{month} {year}"])
def test_months_are_read_by_name_on_either_side_of_the_year(read, plain, names, form):
    cells = [form.format(year=day.year, month=names.split()[day.month - 1]) for day in MONTHS]
    result = read({"period": cells})
    assert np.array_equal(result.values, plain)
    assert "80 steps of 1 month, from 2001-01" in result.description


@pytest.mark.parametrize(
    "name", ["Age (yr BP)", "year (BP)", "calBP", "age_ka", "Age [Ma]", "years ago", "Jahre v. H."]
)
def test_an_age_runs_from_old_to_young(read, plain, name):
    for ages in (AGES, 2100 - STEPS, -AGES):
        result = read({name: ages})
        assert np.array_equal(result.values, plain)
        assert not result.warnings


def test_an_age_outranks_a_depth_and_may_be_uneven(read, plain):
    ages = np.sort(np.random.default_rng(0).uniform(0, 99, 80))[::-1]
    assert np.array_equal(read({"depth": 80 - STEPS, "age_ka": ages}).values[:, 1:], plain)


def test_units_may_say_that_time_is_an_age(plain, save):
    dataset = xr.Dataset({"rain": ("time", plain["rain"])}, {"time": ("time", AGES)})
    dataset["time"].attrs["units"] = "years before 1950"
    assert np.array_equal(prepare(dataset, tau_max=1).values, plain[["rain"]])
    text = "time,a,b,c\nyr BP,mm,m3/s,m/s\n" + plain.set_axis(AGES).to_csv(header=False)
    assert np.array_equal(prepare(save(text), tau_max=1).values, plain)


def test_a_bare_age_is_in_doubt_until_it_has_a_sign(read, plain):
    assert "--time -age" in read({"age": AGES}).warnings[0]
    for time, values in (("-age", plain), ("+age", plain[::-1])):
        result = read({"age": AGES}, time=time)
        assert np.array_equal(result.values, values)
        assert not result.warnings


def test_a_variable_that_speaks_of_the_past_is_no_age(read):
    result = read({"date": MONTHS, "sales 2 years ago": STEPS**1.5, "BP": STEPS**2.5})
    assert len(result.names) == 5


@pytest.mark.parametrize("files", [1, 2])
def test_empty_weekends_are_named_and_then_passed_over(plain, save, files):
    table = plain.set_axis(WORKDAYS).asfreq("D").rename_axis("date")
    table.iloc[9, 0] = plain.iloc[7, 0] = np.nan
    parts = [table] if files == 1 else [table[["rain"]], table[["flow", "wind"]]]
    paths = [save(part.to_csv(), f"{k}.csv") for k, part in enumerate(parts)]
    with pytest.raises(InputError, match=r"weekends.*--time none") as refusal:
        prepare(paths, tau_max=3)
    assert "rain" not in str(refusal.value)
    assert np.array_equal(prepare(paths, tau_max=3, time="none").values, plain, equal_nan=True)


def test_a_column_is_not_blamed_for_skipped_days(plain):
    plain.iloc[7, 0] = np.nan
    (warning, *_) = prepare(plain.set_axis(WORKDAYS), tau_max=1).warnings
    assert "--time none" in warning
    assert "rain" not in warning


@pytest.mark.parametrize("names", [("person", "day", "beep"), ("vp", "tagnr", "signal")])
def test_several_columns_name_a_recording(read, plain, names):
    columns = dict(zip(names, (STEPS // 20, STEPS // 5 % 4 + 1, STEPS % 5 + 1), strict=True))
    for recordings in (names[:2], list(names[:2]), ",".join(names[:2])):
        result = read(columns, slice(None), recordings=recordings)
        assert np.array_equal(result.values, plain)
        assert result.targets.tolist() == STEPS[STEPS % 5 >= 2].tolist()
    missed = read(columns, STEPS != 2, recordings=names[:2])
    assert missed.targets.tolist() == STEPS[STEPS % 5 >= 2][3:].tolist()


def test_counts_within_labels_get_advice(read):
    columns = {"vp": STEPS // 20, "tagnr": STEPS // 5 % 4, "signal": STEPS % 5}
    assert "--recordings vp,tagnr" in read(columns, STEPS % 17 != 0).warnings[0]


def test_one_name_may_hold_a_comma_or_stand_in_a_list(plain):
    table = plain.assign(**{"site, year": np.repeat(["x", "y"], 40)})
    for recordings in ("site, year", ["site, year"]):
        result = prepare(table, tau_max=1, recordings=recordings)
        assert len(result.targets) == 76
        assert result.options["recordings"] == "site, year"


def test_several_dimensions_may_name_a_recording(noise):
    array = xr.DataArray(noise(2, 3, 20, 2), dims=["model", "member", "time", "variable"])
    result = prepare(array, tau_max=1, recordings=["model", "member"])
    assert np.array_equal(result.values, array.values.reshape(-1, 2))
    assert len(result.targets) == 6 * 18


@pytest.mark.parametrize("between", ["", "\n", "Time,rain,flow,wind\n"])
def test_a_time_that_starts_again_begins_a_recording(plain, save, between):
    runs = [plain[:30], plain[30:45], plain[45:]]
    blocks = [run.set_axis(np.arange(len(run)) / 2).to_csv(header=False) for run in runs]
    result = prepare(save("Time,rain,flow,wind\n" + between.join(blocks)), tau_max=1)
    assert np.array_equal(result.values, plain)
    assert result.targets.tolist() == np.delete(STEPS, [0, 1, 30, 31, 45, 46]).tolist()


def test_rows_that_overlap_or_are_pasted_twice_are_no_runs(plain):
    timed = plain.assign(time=STEPS)
    for table in (pd.concat([timed, timed]), pd.concat([timed[:50], timed[45:]])):
        with pytest.raises(InputError, match="repeated"):
            prepare(table.reset_index(drop=True), tau_max=1)
