"""A list for `method`, `test` or `tau_max`: each choice equals the call with that choice alone."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bagsim
from bagsim import InputError
from bagsim.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

LINKS = [(0, 1, 1, 0.6), (1, 2, 2, 0.6), (0, 0, 1, 0.5)]
SERIES = bagsim.Model(LINKS, [1.0] * 3, [False] * 3, [0, 1, 2]).simulate(200)


def any_edge(windows, alpha, lag=1):
    graph = np.full((3, 3, windows.shape[1] // 2 + 1), "", object)
    graph[0, 1, lag] = "<->"
    return graph


def found(**options):
    return bagsim.discover(SERIES, **{"tau_max": 2, "replicas": 20} | options)


@pytest.fixture(scope="module")
def result():
    return found(method=["boss", any_edge], tau_max=[2, 1])


@pytest.mark.parametrize(("method", "label"), [("boss", "boss"), (any_edge, "any_edge")])
@pytest.mark.parametrize("tau_max", [1, 2])
def test_a_choice_equals_the_call_with_it_alone(result, method, label, tau_max):
    alone, part = (
        found(method=method, tau_max=tau_max),
        result.sel(base_method=label, tau_max=tau_max),
    )
    for key in alone:
        xr.testing.assert_equal(part[key].sel(alone[key].coords).variable, alone[key].variable)
    pd.testing.assert_frame_equal(bagsim.links(part), bagsim.links(alone))
    assert bagsim.to_tigramite(part)["graph"].shape == alone.graph.shape


def test_what_a_choice_lacks_is_empty(result):
    assert result.graph.dims == ("method", "tau_max", "cause", "effect", "lag")
    beyond = result.sel(tau_max=1, lag=2)
    assert (beyond.graph == "").all() and beyond.frequency.isnull().all()
    assert result.frequency.sel(base_method="boss", tau_max=2, edge="<->").max() == 0
    assert "For τmax = 1: tau_max = 1 looks too short" in result.warnings


def test_the_table_and_the_figure_hold_every_choice(result, tmp_path):
    result.to_netcdf(tmp_path / "saved.nc")
    table = bagsim.links(tmp_path / "saved.nc")
    assert table.query("lag == 2")[["method", "tau_max", "cause"]].values.tolist() == [
        ["boss", 2, "X1"]
    ]
    [ax] = bagsim.plot(result).axes
    assert ax.get_yticklabels()[0].get_text() == "X0 → X1, lag 1" and len(ax.patches) == len(table)
    np.testing.assert_array_equal(
        ax.images[0].get_array()[0], result.adjacency[:, :, 0, 1, 1].values.flat
    )
    with pytest.raises(InputError, match="one choice"):
        bagsim.plot(result, "graph")


def test_an_option_goes_to_the_methods_that_take_it():
    both = found(method=["var", any_edge], method_options={"lag": 2}, replicas=0)
    assert both.graph.sel(base_method="any_edge")[0, 1, 2] == "<->"
    with pytest.raises(InputError, match="lags"):
        found(method=["var", any_edge], method_options={"lags": 2})


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": []}, "method"),
        ({"tau_max": [1, 1]}, "tau_max"),
        ({"tau_max": [1, -1]}, "tau_max"),
        ({"method": [lambda w, a: 0, lambda w, a: 1]}, "one name"),
        ({"method": ["boss", "var"], "test": ["parcorr", "spline"]}, "For var, spline"),
        ({"method": ["boss", "lpcmci"], "effects": 2}, "For lpcmci: .* PAG"),
    ],
)
def test_a_choice_that_cannot_run_is_refused_before_any_has_run(options, named):
    with pytest.raises(InputError, match=named):
        found(**options, progress=lambda done, total: pytest.fail("It has begun."))


def test_the_flags_take_lists(tmp_path, capsys):
    np.save(file := tmp_path / "series.npy", SERIES)
    flags = ["--tau-max", "1,2", "--method", "boss,var", "--replicas", "20", "--effects", "2"]
    assert main(["discover", str(file), *flags, "--format", "csv", "-o", str(tmp_path / "o")]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = bagsim.links(found(tau_max=[1, 2], method=["boss", "var"], effects=2))
    for table in (printed, bagsim.links(tmp_path / "o")):
        pd.testing.assert_frame_equal(table.iloc[:, :7], expected.iloc[:, :7], check_dtype=False)
        np.testing.assert_allclose(table.direct_effect, expected.direct_effect, rtol=1e-5)
    page = (tmp_path / "o" / "index.html").read_text()
    assert "--tau-max 1,2" in page and "X0 → X1 → X2" not in page and "X1 → X2 (+0." in page
    assert main(["discover", str(file), "--tau-max", "1,x"]) == 2
