import json

import numpy as np
import pytest
import xarray as xr

from bagsim.errors import InputError
from bagsim.ingest import prepare

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

GIVEN = {
    "sheet": "Sheet1",
    "header": 1,
    "encoding": "utf-8",
    "decimal": ".",
    "date_format": "%Y-%m-%d",
    "missing": "broken",
    "recordings": "files",
}


def workbook(frame, save):
    path = save("", "data.xlsx")
    frame.to_excel(path)
    return path


INPUTS = {
    "array": (lambda frame, save: frame.to_numpy(), set()),
    "arrays": (lambda frame, save: [frame.to_numpy(), frame.to_numpy()], {"recordings"}),
    "frame": (lambda frame, save: frame, set()),
    "dataset": (lambda frame, save: frame.to_xarray(), set()),
    "frame of text": (
        lambda frame, save: frame.reset_index().astype(str),
        {"decimal", "date_format", "missing"},
    ),
    "text": (
        lambda frame, save: save(frame.to_csv()),
        {"header", "encoding", "decimal", "date_format", "missing"},
    ),
    "workbook": (workbook, {"sheet", "header", "missing"}),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_an_option_is_recorded_if_it_is_used_and_warned_of_if_not(frame, save, kind):
    make, used = INPUTS[kind]
    result = prepare(make(frame, save), tau_max=1, **GIVEN)
    warned = {key for key in GIVEN if f"({key}= in Python) has no effect" in str(result.warnings)}
    assert warned == set(GIVEN) - used
    assert set(result.options) & set(GIVEN) == used
    assert np.array_equal(result.values[:80], frame)


def test_a_date_format_is_idle_when_time_is_ignored(frame, save):
    result = prepare(save(frame.to_csv()), tau_max=1, time="none", date_format="%Y-%m-%d")
    assert result.warnings[0].startswith("--date-format")


@pytest.mark.parametrize("keyword", ["detrend", "deseason"])
@pytest.mark.parametrize("value", ["no", "False", "off", "0", "constant", 2, ["rain"], np.nan])
def test_a_switch_takes_no_other_word_for_true(frame, keyword, value):
    with pytest.raises(InputError, match=f"--{keyword} .* takes True or False"):
        prepare(frame, tau_max=1, **{keyword: value})


@pytest.mark.parametrize(
    ("value", "meant"),
    [(1, True), (np.True_, True), ("yes", True), ("linear", True), (0, False), (None, False)],
)
def test_a_switch_takes_what_can_only_mean_true_or_false(frame, value, meant):
    result = prepare(frame, tau_max=1, detrend=value)
    assert np.array_equal(result.values, prepare(frame, tau_max=1, detrend=meant).values)
    assert result.options["detrend"] == meant


@pytest.mark.parametrize("keyword", ["date_format", "encoding"])
def test_an_option_that_takes_text_takes_no_number(frame, keyword):
    with pytest.raises(InputError, match="takes text, not 8"):
        prepare(frame, tau_max=1, **{keyword: 8})


def test_the_options_are_recorded_in_a_form_that_any_file_holds(frame, tmp_path):
    options = prepare(
        frame,
        tau_max=1,
        columns=["wind", "rain"],
        missing=[-9, -99.9],
        months=[1, 3],
        mask=(np.arange(80) < 70) | (np.arange(80) == 75),
        deseason=True,
        period=np.int64(7),
    ).options
    assert json.loads(json.dumps(options)) == {
        "columns": ["wind", "rain"],
        "missing": ["-9", "-99.9"],
        "months": [1, 3],
        "mask": "steps 0-69, 75",
        "detrend": 0,
        "deseason": 1,
        "period": 7,
    }
    xr.Dataset(attrs=options).to_netcdf(tmp_path / "result.nc")
    xr.Dataset(attrs=options).to_zarr(tmp_path / "result.zarr", consolidated=False)
    stored = xr.load_dataset(tmp_path / "result.nc").attrs
    assert {key: np.asarray(value).tolist() for key, value in stored.items()} == options
    assert xr.open_zarr(tmp_path / "result.zarr", consolidated=False).attrs == options


@pytest.mark.parametrize("keyword", ["detrnd", "remarks"])
def test_only_declared_options_are_taken(frame, keyword):
    with pytest.raises(InputError, match=keyword):
        prepare(frame, tau_max=1, **{keyword: True})
