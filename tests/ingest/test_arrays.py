import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tigramite.data_processing import DataFrame

from bagsim.data.recording import MAX_VALUES
from bagsim.errors import InputError
from bagsim.ingest import prepare


def test_a_clean_array_comes_back_as_it_is(noise):
    data = np.asfortranarray(noise(200, 3))
    result = prepare(data, tau_max=5)
    assert np.array_equal(result.values, data)
    assert result.values.flags.c_contiguous
    assert result.names == ("X0", "X1", "X2")
    assert result.targets.dtype == np.int64
    assert result.targets.tolist() == list(range(10, 200))
    assert result.notes == result.warnings == ()


def test_an_array_needs_no_heavy_library():
    code = (
        "import sys, numpy; from bagsim.ingest import prepare;"
        "prepare(numpy.random.rand(99, 2), tau_max=1);"
        "print({'pandas', 'scipy', 'xarray', 'tigramite'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("columns", [1, 3])
def test_the_callers_array_is_left_alone(noise, columns):
    data = noise(100, columns)
    data[5, 0] = -99
    before = data.copy()
    prepare(data, tau_max=1, missing=-99, detrend=True)
    assert np.array_equal(data, before)


@given(st.integers(0, 3), st.lists(st.integers(0, 299), max_size=8), st.integers(1, 149))
def test_targets_are_the_chosen_whole_windows_of_one_recording(tau_max, gaps, cut):
    rng = np.random.default_rng(0)
    data, mask = rng.normal(size=(150, 2)), rng.random(150) < 0.8
    data.flat[gaps] = np.nan
    result = prepare([data[:cut], data[cut:]], tau_max=tau_max, mask=[mask[:cut], mask[cut:]])
    assert result.targets.tolist() == [
        t
        for t in range(150)
        if t - 2 * tau_max >= (cut if t >= cut else 0)
        and mask[t]
        and np.isfinite(data[t - 2 * tau_max : t + 1]).all()
    ]


def test_staggered_gaps_in_six_columns_name_the_costliest(noise):
    data = noise(200, 6)
    for column in range(6):
        data[20 + 25 * column, column] = np.nan
    data[180, 4] = np.nan
    result = prepare(data, tau_max=2)
    assert len(result.targets) == 196 - 35
    (warning,) = result.warnings
    assert all(fact in warning for fact in ("35 of 196", "'X4'", "(10)"))
    assert "7 missing values" in result.description


def test_gaps_that_leave_no_window_are_refused(noise):
    data = noise(120, 6)
    for column in range(6):
        data[column * 4 :: 24, column] = np.nan
    with pytest.raises(InputError, match=r"Gaps take 116\. Column 'X\d' costs the most"):
        prepare(data, tau_max=2)


def test_two_masks_give_different_targets(noise):
    data, early = noise(200, 2), np.arange(200) < 100
    assert prepare(data, tau_max=1, mask=early).targets.tolist() == list(range(2, 100))
    assert prepare(data, tau_max=1, mask=~early).targets.tolist() == list(range(100, 200))


def test_three_segments_of_unequal_length_are_pooled(noise):
    result = prepare([noise(30, 2), noise(50, 2), noise(20, 2)], tau_max=2)
    assert result.targets.tolist() == [*range(4, 30), *range(34, 80), *range(84, 100)]
    assert "3 recordings of 20 to 50" in result.description


def test_39_rows_of_four_indices_run_with_a_warning(noise):
    result = prepare(noise(39, 4), tau_max=2)
    assert len(result.targets) == 35
    assert [warning[:15] for warning in result.warnings] == ["Only 35 windows"]


def test_values_that_numpy_masks_are_gaps(noise):
    data = np.ma.masked_array(noise(60, 2))
    data[30, 1] = np.ma.masked
    assert np.argwhere(np.isnan(prepare(data, tau_max=1).values)).tolist() == [[30, 1]]


def test_a_code_matches_in_single_precision(noise):
    data = noise(60, 2).astype(np.float32)
    data[30, 0] = -99.9
    assert np.isnan(prepare(data, tau_max=1, missing=["-99.9"]).values[30, 0])


def test_a_list_of_rows_is_one_array(noise):
    data = noise(60, 2)
    assert np.array_equal(prepare(data.tolist(), tau_max=1).values, data)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: np.column_stack([x, np.zeros(60)]), "'X3' is constant: it is 0"),
        (lambda x: np.column_stack([x, 1.8 * x[:, 1] + 32]), "'X3' duplicates 'X1'"),
        (lambda x: np.where(x == x[7, 2], np.inf, x), "'X2' is infinite at row 7"),
        (lambda x: np.tile(x[:10], 432), "1,296 columns but only 10 rows.*transposed"),
        (lambda x: x.T, "transposed"),
        (lambda x: x[:12], "too short for tau_max = 2"),
        (lambda x: x[:0], "too short"),
        (lambda x: x[:, :0], "no column of numbers"),
        (lambda x: np.ones((2100, 2001)), "limit is 2,000"),
        (lambda x: x.reshape(3, 20, 3), "list of arrays"),
        (lambda x: x * 1j, "complex"),
        (lambda x: list(x.T), "variables or recordings"),
        (lambda x: [x, x[:, :2]], "same variables"),
        (lambda x: [], "empty"),
        (lambda x: {"a": x}, "Cannot analyse a dict"),
    ],
)
def test_bad_data_is_refused(noise, make, message):
    with pytest.raises(InputError, match=message):
        prepare(make(noise(60, 3)), tau_max=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau_max": -1}, "--tau-max"),
        ({"tau_max": 1.5}, "--tau-max"),
        ({"columns": ["X01"]}, "Did you mean"),
        ({"columns": ["X0", "X0"]}, "repeats"),
        ({"months": [13]}, "from 1 to 12"),
        ({"months": [1]}, "needs dates"),
        ({"mask": np.ones(5)}, "one value a row"),
        ({"mask": np.arange(60)}, "only true and false"),
        ({"deseason": True}, "--period"),
        ({"period": 12}, "--deseason"),
        ({"decimal": ";"}, "--decimal"),
        ({"encoding": "klingon"}, "--encoding"),
    ],
)
def test_bad_options_are_refused(noise, options, message):
    with pytest.raises(InputError, match=message):
        prepare(noise(60, 3), **{"tau_max": 1, **options})


def test_too_many_values_are_refused_before_they_are_copied():
    huge = np.broadcast_to(0.0, (MAX_VALUES, 2))
    with pytest.raises(InputError, match="limit is 100,000,000 values"):
        prepare(huge, tau_max=1)


def test_a_tigramite_frame_keeps_names_mask_flag_and_data_sets(noise):
    data = {0: noise(40, 2), 1: noise(30, 2)}
    data[0][20, 1] = 999.0
    mask = {key: np.zeros(values.shape, dtype=bool) for key, values in data.items()}
    mask[1][:10] = True
    frame = DataFrame(
        data, mask=mask, missing_flag=999.0, var_names=["a", "b"], analysis_mode="multiple"
    )
    result = prepare(frame, tau_max=1)
    assert result.names == ("a", "b")
    assert result.targets.tolist() == [*range(2, 20), *range(23, 40), *range(50, 70)]


def test_a_tigramite_mask_that_differs_by_variable_is_flagged(noise):
    mask = np.zeros((80, 2), dtype=bool)
    mask[:10, 0] = True
    result = prepare(DataFrame(noise(80, 2), mask=mask), tau_max=1)
    assert result.targets[0] == 10
    assert "differs between variables" in result.warnings[0]


def test_what_a_tigramite_frame_loses_is_said(noise):
    values, marks = noise(80, 2), np.zeros((80, 2), dtype=bool)
    silent = prepare(DataFrame(values, mask=marks, data_type=marks.astype(int)), tau_max=1)
    assert not silent.notes + silent.warnings
    marks[9] = True
    frame = DataFrame(values, mask=marks, data_type=np.tile([0, 1], (80, 1)), var_names=["a", "b"])
    result = prepare(frame, tau_max=1)
    assert "missing_flag" in result.notes[0]
    assert "marks 'b' as" in result.warnings[0]
