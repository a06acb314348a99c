"""`links`, `plot`, `write_report` and `to_tigramite`, on Datasets as users come to hold them."""

import io
import json

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bagsim
from bagsim import BagsimWarning, InputError
from bagsim.cli import main
from bagsim.report.study.figures import FIGURES

CALIBRATION = (
    "kind=calibration",
    "calibration.reference_samples=4",
    "calibration.bagged_samples=2",
)


@pytest.fixture(scope="module")
def frame():
    """a → c ← b at lag 0, with b's sign negative, and c → d at lag 2."""
    a, b, c, d = np.random.default_rng(1).normal(size=(4, 400))
    c += a - b
    d[2:] += 0.6 * c[:-2]
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": d})


@pytest.fixture(scope="module")
def result(frame):
    return bagsim.discover(frame, tau_max=2, alpha=1e-4, replicas=20)


@pytest.fixture(scope="module")
def benchmark(small, new_store):
    return bagsim.open_results(new_store(small("model.length=50,60")).path)


@pytest.fixture(scope="module")
def calibration(small, new_store):
    return bagsim.open_results(new_store(small(*CALIBRATION)).path)


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("bagsim.report.study.figures.report_pictures", lambda study: [])
    monkeypatch.setattr("bagsim.report.discovery.figures.FIGURES", {})


def rows(result):
    return [f"{k.cause}{k.edge}{k.effect}@{k.lag}" for k in bagsim.links(result).itertuples()]


def through_netcdf(dataset, folder, engine="netcdf4"):
    dataset.to_netcdf(folder / "saved.nc", engine=engine)
    return xr.load_dataset(folder / "saved.nc", engine=engine)


class TestLinks:
    def test_it_is_the_csv_of_the_command_line(self, frame, tmp_path, capsys):
        frame.to_csv(tmp_path / "data.csv", index=False)
        main(f"discover {tmp_path}/data.csv --tau-max 2 --alpha 0.2,0.01 --format csv".split())
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out)).fillna({"base_edge": ""})
        table = bagsim.links(bagsim.discover(frame, tau_max=2, alpha=[0.2, 0.01]))
        pd.testing.assert_frame_equal(table, printed, check_dtype=False, rtol=1e-5)

    def test_near_misses_follow_the_links(self, result):
        changed = result.copy(deep=True)
        changed["adjacency"].loc["d", "a", 1] = 0.3
        table = bagsim.links(changed, near_misses=True)
        assert table["edge"].tolist() == ["-->", "-->", "-->", ""]
        assert table.iloc[-1][["cause", "effect", "lag", "adjacency"]].tolist() == [
            "d",
            "a",
            1,
            0.3,
        ]

    @pytest.mark.parametrize(
        ("select", "expected"),
        [
            (lambda r: r, "a-->c@0 b-->c@0 c-->d@2"),
            (lambda r: r.transpose("lag", "edge", "effect", "cause"), "a-->c@0 b-->c@0 c-->d@2"),
            (lambda r: r.sel(cause=list("dcba"), lag=[2, 0, 1]), "a-->c@0 b-->c@0 c-->d@2"),
            (lambda r: r.sel(lag=slice(1, None)), "c-->d@2"),
            (lambda r: r.sel(lag=0), "a-->c@0 b-->c@0"),
            (lambda r: r.sel(effect="a"), "a-->c@0"),
            (lambda r: r.sel(cause="c", effect="d", lag=2), "c-->d@2"),
            (lambda r: r.sel(cause=["b", "c"], effect=["b", "c"]), "b-->c@0"),
            (lambda r: r.where(r.strength > 0), "a-->c@0 c-->d@2"),
            (lambda r: r.where(r.strength < 0, drop=True), "b-->c@0"),
            (lambda r: r[["graph", "strength"]].chunk(), "a-->c@0 b-->c@0 c-->d@2"),
        ],
    )
    def test_a_selection_keeps_each_link_with_its_numbers(self, result, select, expected):
        assert sorted(rows(select(result))) == expected.split()
        for link in bagsim.links(select(result)).itertuples():
            assert link.strength == result["strength"].loc[link.cause, link.effect, link.lag]

    @pytest.mark.parametrize(
        ("select", "message"),
        [
            (lambda r: r.sel(lag=1, drop=True), "lost its `lag` labels"),
            (lambda r: r.isel(cause=[0, 0]), "empty or repeated"),
            (lambda r: xr.concat([r, r], "season"), "further dim, `season`"),
            (lambda r: r[["confidence"]], "no variable `graph`"),
            (lambda r: r["graph"], "of type DataArray"),
        ],
    )
    def test_what_cannot_be_placed_is_refused(self, result, select, message):
        with pytest.raises(InputError, match=message):
            bagsim.links(select(result))

    @pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
    def test_a_saved_result_gives_the_same(self, result, tmp_path, engine):
        for saved in (through_netcdf(result, tmp_path, engine), tmp_path / "saved.nc"):
            pd.testing.assert_frame_equal(bagsim.links(saved), bagsim.links(result))


def test_to_tigramite_places_a_selection_by_its_labels(result):
    whole = bagsim.to_tigramite(result)
    lagged = bagsim.to_tigramite(result.sel(lag=slice(1, None)))
    assert np.argwhere(lagged["graph"] != "").tolist() == [[2, 3, 2]]
    assert lagged["val_matrix"][2, 3, 2] == whole["val_matrix"][2, 3, 2] > 0
    turned = bagsim.to_tigramite(result.sel(cause=list("dcba")))
    assert turned["var_names"] == list("dcba")
    for key in ("graph", "val_matrix", "link_frequency"):
        assert np.array_equal(turned[key][::-1, ::-1], whole[key])


def test_every_variable_has_a_long_name(result):
    assert all(variable.attrs["long_name"] for variable in result.data_vars.values())


class TestPlot:
    def test_the_graph_shows_each_links_sign_without_colour(self, result):
        settings = dict(matplotlib.rcParams.copy())
        figure = bagsim.plot(result)
        lines = [line for line in figure.axes[0].lines if line.get_gid() == "link"]
        assert isinstance(figure, Figure) and figure.canvas.manager is None
        assert [line.is_dashed() for line in lines] == [False, True, False]
        assert [text.get_text() for text in figure.legends[0].texts][:2] == ["positive", "negative"]
        assert dict(matplotlib.rcParams.copy()) == settings

    def test_frequencies_show_the_selected_lags(self, result):
        [ax] = [ax for ax in bagsim.plot(result, "frequencies", lag=2).axes if ax.images]
        assert ax.get_title() == "lag 2"
        assert np.array_equal(ax.images[0].get_array(), result["adjacency"].sel(lag=2))

    def test_of_several_alphas_it_names_the_one_that_it_shows(self, frame):
        result = bagsim.discover(frame, tau_max=1, alpha=[0.5, 0.02], replicas=0)
        assert bagsim.plot(result).get_suptitle() == "α = 0.02"
        with pytest.raises(InputError, match=r"needs .* replicas"):
            bagsim.plot(result, "frequencies")
        with pytest.raises(InputError, match=r"no alpha = 0\.1\. Choose from: 0\.5, 0\.02"):
            bagsim.plot(result, alpha=0.1)

    def test_a_saved_selection_of_a_benchmark_gives_its_own_curve(self, benchmark, tmp_path):
        part = benchmark.sel(length=60, replicas=5, aggregation="majority", links="all")
        figure = bagsim.plot(through_netcdf(part, tmp_path))
        [curve] = figure.axes[0].containers
        assert curve.get_label() == "bagged, B = 5" and "T = 60" in figure.get_suptitle()
        np.testing.assert_equal(curve[0].get_xydata().T, [part.recall, part.precision])

    def test_a_calibration_gives_the_links_of_the_selected_replicas(self, calibration):
        ax = bagsim.plot(calibration, alpha=0.3, replicas=2).axes[-1]
        [drawn] = [line for line in ax.lines if line.get_marker() == "."]
        cell = calibration.sel(alpha=0.3, replicas=2, links="any_lag", presence="absent")
        np.testing.assert_allclose(drawn.get_xydata().mean(0), [cell.reference, cell.confidence])

    def test_away_from_its_store_it_gives_means_and_says_so(self, calibration, tmp_path):
        with pytest.warns(BagsimWarning, match="shows their means"):
            ax = bagsim.plot(through_netcdf(calibration, tmp_path)).axes[0]
        cell = calibration.sel(alpha=0.01, replicas=5, links="all")
        expected = [cell.reference_profile, cell.confidence_profile]
        np.testing.assert_equal(ax.containers[0][0].get_xydata().T, expected)

    def test_a_figure_of_another_kind_is_refused_with_those_that_there_are(self, result, benchmark):
        with pytest.raises(InputError, match="Choose from: graph, effects, frequencies"):
            bagsim.plot(result, "pr_curves")
        with pytest.raises(InputError, match="figure of a benchmark 'scatter'"):
            bagsim.plot(benchmark, "scatter")

    @pytest.mark.slow
    @pytest.mark.parametrize("name", FIGURES)
    def test_every_figure_of_the_table_is_drawn(self, name, benchmark, small, new_store):
        for kind in FIGURES[name].kinds:
            summary = benchmark
            if kind.name == "calibration":
                summary = new_store(small(*CALIBRATION, "model.length=50,60")).path
            if name == "pairs":
                summary = new_store(small("distortions.stride=2", "model.length=50,60")).path
            figure = bagsim.plot(summary, name, length=60)
            ticks = [label.get_text() for ax in figure.axes for label in ax.get_xticklabels()]
            assert "T = 60" in figure.get_suptitle() or set(ticks) == {"60"}


class TestWriteReport:
    def test_a_result_comes_back_whole_from_its_folder(self, result, tmp_path, undrawn):
        assert bagsim.write_report(result, tmp_path / "a") == tmp_path / "a" / "index.html"
        stored = xr.open_zarr(tmp_path / "a" / "result.zarr")
        xr.testing.assert_equal(stored, result)
        assert stored["strength"].attrs == result["strength"].attrs
        bagsim.write_report(stored, tmp_path / "b")
        first, second = (json.loads((tmp_path / f / "result.json").read_text()) for f in "ab")
        assert first == second and first["settings"]["replicas"] == 20
        assert rows(tmp_path / "b") == rows(result)
        with pytest.raises(InputError, match="overwrite=True"):
            bagsim.write_report(result, tmp_path / "a")

    def test_a_selected_summary_gets_its_own_numbers(self, benchmark, tmp_path, undrawn):
        part = benchmark.sel(length=60, alpha=0.3, replicas=[0, 2])
        page = bagsim.write_report(through_netcdf(part, tmp_path), tmp_path / "report")
        scores = pd.read_csv(page.with_name("scores.csv")).query("links == 'all'")
        assert scores[["length", "alpha", "replicas"]].values.tolist() == [
            [60, 0.3, 0],
            [60, 0.3, 2],
        ]
        assert scores.f1.tolist() == pytest.approx(
            part.f1.sel(links="all").values.ravel(), rel=1e-5
        )
        with pytest.raises(InputError, match="holds another report"):
            bagsim.write_report(benchmark, page.parent)

    def test_a_store_is_scored_by_the_rule_that_is_named(self, calibration, tmp_path, undrawn):
        page = bagsim.write_report(calibration.encoding["source"], tmp_path, aggregation="shd")
        assert set(pd.read_csv(page.with_name("scores.csv")).aggregation) == {"shd"}
        with pytest.raises(InputError, match="path of a store"):
            bagsim.write_report(calibration, tmp_path, aggregation="shd")
