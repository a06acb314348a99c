"""The options that prepare a series, against pandas."""

import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare


def frame(rows, freq="D", start="2011-03-02", seed=0):
    index = pd.date_range(start, periods=rows, freq=freq)
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, 2)), index, ["a", "b"])


def values(data, **options):
    return prepare(data, tau_max=1, **options).values


def same(found, expected):
    np.testing.assert_allclose(found, np.asarray(expected), atol=1e-12)


@pytest.mark.parametrize(
    ("freq", "step", "in_pandas"),
    [
        ("7min", "1h", "1h"),
        ("13h", "1D", "1D"),
        ("h", pd.Timedelta("3h"), "3h"),
        ("D", "5 days", "5D"),
        ("D", "W", "W-SUN"),
        ("3D", "1M", "MS"),
        ("MS", "1Q", "QS"),
        ("ME", "Y", "YS"),
        ("100ms", "0.5s", "500ms"),
    ],
)
def test_resampling_takes_the_means_that_pandas_takes(freq, step, in_pandas):
    data = frame(400, freq).drop(frame(400, freq).index[100:130])
    data.iloc[::9, 0] = np.nan
    same(values(data, resample=step), data.resample(in_pandas).mean())


def test_plain_numbers_and_rows_are_resampled_by_a_number():
    data = frame(90).reset_index(drop=True)
    means = data.to_numpy().reshape(30, 3, 2).mean(axis=1)
    same(values(data.to_numpy(), resample=3), means)
    same(values(data.assign(time=np.arange(90) / 10), resample=0.3), means)


def test_a_resampled_step_is_a_target_if_all_its_rows_are():
    mask = np.arange(90) != 31
    found = prepare(frame(90), tau_max=0, resample="3D", mask=mask)
    assert set(range(30)) - set(found.targets) == {10}


def test_files_with_different_steps_are_joined_once_resampled(tmp_path):
    paths = [tmp_path / "hourly.csv", tmp_path / "daily.csv"]
    parts = [frame(24 * 40, "h")[["a"]], frame(39, start="2011-03-03")[["b"]]]
    for part, path in zip(parts, paths, strict=True):
        part.to_csv(path, index_label="date")
    with pytest.raises(InputError, match="--resample 1D"):
        values(paths)
    joined = parts[0].resample("1D").mean().join(parts[1], how="inner")
    same(values(paths, resample="1D"), joined)


@pytest.mark.parametrize("step", ["10m", "0D", "-1D", "soon", "", True, 3, "1h", "1.5M", "9" * 30])
def test_a_step_that_does_not_fit_is_refused(step):
    with pytest.raises(InputError, match="--resample"):
        values(frame(100), resample=step)


def test_differences_are_taken_within_recordings_and_of_the_named_columns():
    one, other = frame(40), frame(30, seed=1)
    same(values([one, other], difference=True), pd.concat([one.diff()[1:], other.diff()[1:]]))
    same(values(one, difference=["b"]), one.assign(b=one["b"].diff())[1:])
    with pytest.raises(InputError, match="'c'"):
        values(one, difference=["c"])


def test_differences_keep_their_dates():
    data = frame(240, "MS")
    found = prepare(data, tau_max=0, difference=True, months=1)
    same(found.values[found.targets], data.diff()[data.index.month == 1])


def test_centring_removes_each_recordings_mean():
    parts = [frame(50, seed=k) + 10 * k for k in range(3)]
    same(values(parts, centre=True), pd.concat([part - part.mean() for part in parts]))


@pytest.mark.parametrize(("start", "by"), [("2011-03-0{}", "time"), ("201{}-03-01", "step")])
def test_the_shared_course_is_matched_by_time_only_where_times_overlap(start, by):
    parts = [frame(50, start=start.format(1 + k // 2), seed=k) for k in range(6)]
    whole = pd.concat(parts)
    keys = whole.index if by == "time" else np.tile(np.arange(50), 6)
    same(values(parts, remove_course=True), whole - whole.groupby(keys).transform("mean"))


def test_a_course_needs_several_recordings_and_something_besides():
    with pytest.raises(InputError, match="several recordings"):
        values(frame(50), remove_course=True)
    parts = [frame(50, seed=k).assign(b=frame(50)["b"]) for k in range(6)]
    with pytest.raises(InputError, match="'b' is the same in every recording"):
        values(parts, remove_course=True)


def test_standardising_divides_by_each_months_spread():
    data = frame(240, "MS")
    months = data.groupby(data.index.month)
    expected = (data - months.transform("mean")) / months.transform("std", ddof=0)
    same(values(data, deseason="standardise"), expected)
    with pytest.raises(InputError, match="more whole cycles"):
        values(data[:36], deseason="standardise")


def test_standardising_daily_data_follows_a_smooth_spread():
    plain = frame(3000)
    season = np.cos(2 * np.pi * np.arange(3000) / 365.2425)[:, None]
    found = values(plain * np.exp(1.2 * season) + 5 * season, deseason="standardise")
    assert np.corrcoef(found[:, 0], plain["a"])[0, 1] > 0.98


@pytest.mark.parametrize(
    ("freq", "stretch", "first", "last"),
    [
        ("D", "2011-04", "2011-04-01", "2011-04-30"),
        ("D", "2011-04-03 .. 2011Q2", "2011-04-03", "2011-06-30"),
        ("D", "2011-12-24..", "2011-12-24", None),
        ("h", "..2011-03-03", None, "2011-03-03 23:00"),
        ("h", pd.Timestamp("2011-03-03 05:00"), "2011-03-03 05:00", "2011-03-03 05:00"),
        ("ME", "2012-02-29..2013", "2012-02-01", "2013-12-31"),
    ],
)
def test_an_excluded_stretch_acts_as_gaps_without_their_warning(freq, stretch, first, last):
    data = frame(400, freq)
    gapped = data.copy()
    gapped.loc[first:last] = np.nan
    found = prepare(data, tau_max=2, exclude=stretch, detrend=True)
    expected = prepare(gapped, tau_max=2, detrend=True)
    same(found.values, expected.values)
    same(found.targets, expected.targets)
    assert found.warnings == ()


def test_without_times_rows_are_excluded_by_their_number():
    found = prepare(frame(80).to_numpy(), tau_max=1, exclude=["10..12", 30], difference=True)
    assert np.flatnonzero(np.isnan(found.values[:, 0])).tolist() == [9, 10, 11, 12, 29, 30]
    assert found.warnings == ()


@pytest.mark.parametrize("stretch", ["1999", "2011-05..2011-04", "May", "..", "", "2011-13", "3/4"])
def test_a_stretch_that_is_unreadable_or_empty_is_refused(stretch):
    with pytest.raises(InputError, match="--exclude"):
        values(frame(100), exclude=stretch)
