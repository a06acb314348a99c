import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare


def test_files_join_on_the_time_they_share(frame, save):
    early = save(frame[["rain"]][:70].to_csv(), "early.csv")
    late = save(frame[["flow", "wind"]][:4:-1].to_csv(date_format="%d.%m.%Y 12:00"), "late.csv")
    result = prepare([early, late], tau_max=1)
    assert result.names == ("rain", "flow", "wind")
    assert np.array_equal(result.values, frame[5:70])
    assert "from 2020-01-06 to 2020-03-10" in result.description


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        (None, ("up.rain", "up.flow", "down.rain", "down.flow")),
        (["flow"], ("up", "down")),
        (["down.flow", "up.rain"], ("flow", "rain")),
    ],
)
def test_clashing_names_take_the_files_name(frame, save, columns, names):
    table = frame[["rain", "flow"]]
    paths = [save(table.to_csv(), "up.csv"), save((table**2).to_csv(), "down.csv")]
    assert prepare(paths, tau_max=1, columns=columns).names == names


def test_a_mask_may_come_in_its_own_file(frame, save):
    mask = pd.DataFrame({"wet": np.arange(80) >= 50}, index=frame.index)
    paths = [save(frame.to_csv()), save(mask.to_csv(), "mask.csv")]
    assert prepare(paths, tau_max=1, mask="wet").targets.tolist() == list(range(50, 80))


def test_files_that_follow_each_other_are_pooled_on_request(frame, save):
    paths = [save(frame[:50].to_csv(), "a.csv"), save(frame[50:].iloc[:, ::-1].to_csv(), "b.csv")]
    with pytest.raises(InputError, match=r"share no time.*--recordings files"):
        prepare(paths, tau_max=1)
    result = prepare(paths, tau_max=1, recordings="files")
    assert np.array_equal(result.values, frame)
    assert result.targets.tolist() == [*range(2, 50), *range(52, 80)]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda frame: frame[::2].to_csv(), "do not match"),
        (lambda frame: frame.to_csv(index=False), "none was read from"),
    ],
)
def test_files_whose_times_differ_are_refused(frame, save, other, message):
    with pytest.raises(InputError, match=message):
        prepare([save(frame.to_csv()), save(other(frame), "other.csv")], tau_max=1)


@pytest.mark.parametrize("steps", [("YS", "YE", "YS-JUL"), ("QS", "QE", "QS-FEB")])
def test_years_or_quarters_that_are_dated_differently_are_joined(frame, save, steps):
    paths = [
        save(frame[name].set_axis(pd.date_range("1901", periods=80, freq=step))[k:].to_csv(), name)
        for k, (name, step) in enumerate(zip(frame, steps, strict=True))
    ]
    assert np.array_equal(prepare(paths, tau_max=1).values, frame[2:])
