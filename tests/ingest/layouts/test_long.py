import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare
from bagsim.ingest.layouts import long as long_form

SORTED = ["flow", "rain", "wind"]


@pytest.fixture
def long(frame):
    table = frame.reset_index().melt("date", var_name="key")
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


def is_pivoted(result, frame, names=SORTED):
    assert result.names == tuple(names)
    assert any("long form" in note for note in result.notes)
    assert result.warnings == ()
    return np.array_equal(result.values, frame[SORTED])


def step(table):
    return (table["date"] - table["date"].min()).dt.days


def with_time(table, **columns):
    return table.assign(**columns).drop(columns="date")


def as_an_office_writes_it(table):
    return pd.DataFrame(
        {
            "DATAFLOW": "ESTAT:X(1.0)",
            "LAST UPDATE": "12/06/24 23:00:00",
            "freq": "A",
            "geo": table["key"],
            "Area Code": table["key"].map({"rain": 4, "flow": 8, "wind": 12}),
            "Year Code": 1940 + step(table),
            "TIME_PERIOD": 1940 + step(table),
            "OBS_VALUE": table["value"],
            "OBS_FLAG": np.where(table["value"] > 1, "p", None),
            "UNIT_MULT": 6,
        }
    )


TABLES = {
    "plain": lambda t: t,
    "in another order": lambda t: t[["value", "key", "date"]],
    "with a shuffled index": lambda t: t.sort_values("value"),
    "indexed by time and key": lambda t: t.set_index(["date", "key"]),
    "with stray spaces": lambda t: t.assign(key=t["key"].mask(t["value"] > 1, t["key"] + " ")),
    "with categories": lambda t: t.astype({"key": "category"}),
    "day first": lambda t: t.assign(date=t["date"].dt.strftime("%d/%m/%y")),
    "digits": lambda t: with_time(t, when=t["date"].dt.strftime("%Y%m%d").astype(int)),
    "parts": lambda t: with_time(t, year=2020, month=t["date"].dt.month, day=t["date"].dt.day),
    "steps": lambda t: with_time(t, step=step(t)),
    "unnamed steps": lambda t: with_time(t, k=step(t)),
    "seconds": lambda t: with_time(t, t=step(t) / 4),
    "decimal years": lambda t: with_time(t, time=(2000 + step(t) / 12).round(3)),
    "years and periods": lambda t: with_time(
        t, year=2000 + step(t) // 12, period=(step(t) % 12 + 1).map("M{:02}".format)
    ),
    "units and places": lambda t: t.assign(unit=t["key"].str[0], lat=t["key"].map(len) + 0.5),
    "an office's": as_an_office_writes_it,
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("as_file", [True, False])
def test_each_key_becomes_a_variable(long, frame, save, kind, as_file):
    table = TABLES[kind](long)
    assert is_pivoted(prepare(save(table.to_csv()) if as_file else table, tau_max=1), frame)


def test_a_file_needs_no_header(long, frame, save):
    assert is_pivoted(prepare(save(long.to_csv(index=False, header=False)), tau_max=1), frame)


@pytest.mark.parametrize("names", [["2", "10", "11"], ["Q", "min", "time"], ["p9", "p10", "p11"]])
def test_keys_may_be_numbers_or_sound_like_time(long, frame, save, names):
    table = long.replace({"key": dict(zip(SORTED, names, strict=True))})
    result = prepare(save(table.to_csv(index=False)), tau_max=1, columns=names)
    assert is_pivoted(result, frame, names)


def test_rows_that_are_left_out_are_gaps(long, frame):
    result = prepare(long[(long["date"] != "2020-01-10") & (long["value"] < 2)], tau_max=1)
    frame.loc["2020-01-10"] = np.nan
    assert np.array_equal(result.values, frame[SORTED].where(frame < 2), equal_nan=True)


def test_trading_days_are_sorted_and_then_taken_as_consecutive(long, frame):
    table = long.assign(date=pd.bdate_range("2020", periods=80)[step(long)])
    assert is_pivoted(prepare(table, tau_max=1, time="none"), frame)


def test_two_keys_combine_unless_one_tells_recordings_apart(long, frame):
    table = pd.concat(
        [long.assign(site="a"), long.assign(site="b", value=np.sin(3 * long["value"]))]
    )
    assert prepare(table, tau_max=1).names[:3] == ("flow.a", "flow.b", "rain.a")
    pooled = prepare(table, tau_max=1, recordings="site")
    assert is_pivoted(pooled, pd.concat([frame, np.sin(3 * frame)]))
    assert pooled.targets.tolist() == [*range(2, 80), *range(82, 160)]


def test_recordings_keeps_its_meaning(long):
    result = prepare(long.sort_values(["key", "date"]), tau_max=1, recordings="key")
    assert (result.names, len(result.targets)) == (("value",), 3 * 78)


def test_of_several_values_one_may_be_picked(long, frame):
    table = long.rename(columns={"value": "close"}).assign(volume=long["value"] ** 2)
    assert prepare(table, tau_max=1, layout="long").names[:2] == ("flow.close", "flow.volume")
    assert is_pivoted(prepare(table, tau_max=1, layout="long", columns="close"), frame)


def test_numbers_beside_the_value_are_named(long, frame):
    result = prepare(long.assign(error=long["value"] ** 2), tau_max=1)
    assert np.array_equal(result.values, frame[SORTED])
    assert "though they hold numbers: 'error'" in result.warnings[0]


def test_a_mask_may_go_with_the_rows_the_times_or_a_key(long, frame):
    late = long["date"] >= "2020-01-26"
    by_day = pd.Series(np.arange(80) >= 25, frame.index)
    as_key = pd.DataFrame({"date": frame.index, "key": "late", "value": by_day.to_numpy(float)})
    for table, mask in [
        (long, late[::-1]),
        (long, late.to_numpy()),
        (long, by_day[::-1]),
        (long, by_day.to_numpy()),
        (long.assign(late=late), "late"),
        (pd.concat([long, as_key]), "late"),
    ]:
        result = prepare(table, tau_max=1, mask=mask)
        assert is_pivoted(result, frame)
        assert result.targets.tolist() == list(range(25, 80))


def test_a_long_file_joins_a_tidy_one(long, frame, save):
    paths = [save(long.to_csv(index=False)), save((frame[["rain"]] ** 2).to_csv(), "squared.csv")]
    result = prepare(paths, tau_max=1, columns=["wind", "squared"])
    assert np.allclose(result.values.T, [frame["wind"], frame["rain"] ** 2])


def test_a_repeated_row_is_refused_with_both_lines(long, save):
    with pytest.raises(InputError, match=r"two rows for 'key .* line 7 .* line 242 "):
        prepare(save(pd.concat([long, long[5:6]]).to_csv(index=False)), tau_max=1)


def test_too_many_keys_are_refused_before_anything_is_moved(noise, monkeypatch):
    times = pd.date_range("2020", periods=12).repeat(2001)
    table = pd.DataFrame({"date": times, "key": [f"k{k}" for k in range(2001)] * 12})
    monkeypatch.setattr(long_form, "_sorted_rows", None)
    with pytest.raises(InputError, match=r"2,001 series .* limit is 2,000"):
        prepare(table.assign(value=noise(len(table))), tau_max=1)


def test_one_repeated_time_makes_no_key_of_a_count(frame):
    table = frame.assign(count=np.arange(80) % 7, state=["on", "off"] * 40)
    with pytest.raises(InputError, match="2020-01-10 is repeated"):
        prepare(table.rename({pd.Timestamp("2020-01-11"): pd.Timestamp("2020-01-10")}), tau_max=1)


def test_a_misspelt_key_is_named_with_its_line(frame, save):
    table = frame.reset_index().melt("date", var_name="site")
    table.loc[5, "site"] = "Rain"
    with pytest.raises(InputError, match=r"'Rain' at line 7 .*misspelt"):
        prepare(save(table.to_csv(index=False)), tau_max=1)
