import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare

LATE = list(range(25, 80))


@pytest.fixture
def late(frame):
    return pd.Series(np.arange(80) >= 25, frame.index)


DATA = {
    "frame": lambda frame, save: frame,
    "reversed frame": lambda frame, save: frame[::-1],
    "dates in a column": lambda frame, save: frame[::-1].reset_index(),
    "dates at noon": lambda frame, save: frame[::-1].shift(12, "h"),
    "file": lambda frame, save: save(frame[::-1].to_csv(date_format="%d.%m.%Y")),
    "dataset": lambda frame, save: frame[::-1].to_xarray(),
}
MASKS = {
    "series": lambda mask: mask,
    "shuffled": lambda mask: mask.sample(frac=1, random_state=0),
    "longer": lambda mask: mask.reindex(pd.date_range("2019-12-01", "2020-04-30"), fill_value=True),
    "periods": lambda mask: mask.to_period(),
    "text labels": lambda mask: mask.set_axis(mask.index.strftime("%Y-%m-%d")),
    "data array": lambda mask: mask.to_xarray(),
}


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("mask", MASKS)
def test_a_labelled_mask_is_aligned_by_its_labels(frame, late, save, data, mask):
    result = prepare(DATA[data](frame, save), tau_max=1, mask=MASKS[mask](late))
    assert result.targets.tolist() == LATE
    assert result.options["mask"] == "steps 25-79"
    assert result.warnings == ()


def test_a_mask_follows_row_numbers_and_years_too(frame, late):
    table, mask = frame.reset_index(), late.reset_index(drop=True)
    assert prepare(table[::-1], tau_max=1, mask=mask).targets.tolist() == LATE
    yearly = table.drop(columns="date").assign(year=range(1920, 2000))
    mask = late.set_axis(range(1920, 2000))[::-1]
    assert prepare(yearly, tau_max=1, mask=mask).targets.tolist() == LATE


def test_a_mask_without_labels_goes_by_position(frame, late):
    for mask in (late.to_numpy(), late.tolist(), late.reset_index(drop=True)):
        result = prepare(frame[::-1], tau_max=1, mask=mask)
        assert result.targets.tolist() == list(range(2, 55))
        assert result.warnings == ()


def test_a_mask_with_other_labels_goes_by_position_with_a_warning(frame, late):
    result = prepare(frame, tau_max=1, mask=late.shift(5, "D"))
    assert result.targets.tolist() == LATE
    assert "applied by position" in result.warnings[0]
    with pytest.raises(InputError, match="one value a row"):
        prepare(frame, tau_max=1, mask=late[5:])


def test_each_recording_aligns_its_own_mask(frame, late):
    result = prepare([frame[::-1], frame**2], tau_max=1, mask=[late, ~late[::-1]])
    assert result.targets.tolist() == [*LATE, *range(82, 105)]
    assert result.options["mask"] == "steps 25-104"
