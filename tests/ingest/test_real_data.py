import pytest

from bagsim.ingest import prepare

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


def test_the_danube_gauges_join_under_their_files_names(real_data):
    result = prepare(sorted(real_data.glob("danube/*.csv")), tau_max=2, columns=["Mittelwert"])
    assert result.names == ("data_dillingen", "data_kempten", "data_lenggries")
    assert result.values[:3, 1].tolist() == [12.2, 12.4, 12.3]
    assert len(result.targets) == 1091
    assert "1,095 steps of 1 day, from 2017-01-01 to 2019-12-31" in result.description
    assert result.warnings == ()


def test_the_arctic_files_give_four_variables_with_a_seasonal_cycle(real_data):
    paths = sorted(real_data.glob("arctic/*.nc"))
    result = prepare(paths, tau_max=2)
    assert result.names == ("sic", "uwnd", "np_slp", "ural_slp")
    assert "840 steps of 1 month" in result.description
    assert "seasonal cycle in 'sic', 'uwnd', 'np_slp', 'ural_slp'" in result.warnings[0]
    (warning,) = prepare(paths, tau_max=2, deseason=True, detrend=True).warnings
    assert "--deseason standardise" in warning  # winters vary far more than summers
    assert prepare(paths, tau_max=2, deseason="standardise", detrend=True).warnings == ()


def test_us_macro_runs_by_quarters_with_trends_and_a_collinear_triple(real_data):
    result = prepare(real_data / "us_macro/macrodata.csv", tau_max=2)
    warnings = "\n".join(result.warnings)
    assert result.values.shape == (203, 12)
    assert result.notes == ("Time is read from 'year', 'quarter'.",)
    assert "trend in 'realgdp'" in warnings
    assert "Columns 'tbilrate', 'infl', 'realint' are nearly collinear" in warnings


def test_enso_is_monthly_and_nearly_collinear(real_data):
    result = prepare(real_data / "enso/enso_data.csv", tau_max=2)
    assert result.values.shape == (472, 8)
    assert "of 1 month, from 1982-01" in result.description
    assert "nearly collinear" in result.warnings[-1]
