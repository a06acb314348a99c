import json
import logging
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bagsim
from bagsim import BagsimError, BagsimWarning, BudgetError, InputError
from bagsim.edges import EDGES

pytestmark = pytest.mark.filterwarnings("error")
discover = partial(bagsim.discover, tau_max=2, replicas=20)


@pytest.fixture(scope="module")
def series():
    model = bagsim.random_model(variables=4, autocorrelation=0.6, max_lag=2, seed=3)
    return model.simulate(150)


def fixed(*links):
    """A plug-in that always finds these lag-0 links: (cause, edge, effect, the mirrored edge)."""

    def plugin(windows, alpha):
        graph = np.full((windows.shape[2], windows.shape[2], 3), "", "<U3")
        for cause, edge, effect, mirrored in links:
            graph[cause, effect, 0], graph[effect, cause, 0] = edge, mirrored
        return graph

    return plugin


class TestResult:
    def test_a_long_series_gives_the_true_graph(self):
        model = bagsim.random_model(variables=4, autocorrelation=0.6, max_lag=2, seed=1)
        result = discover(model.simulate(20_000), alpha=1e-5)
        assert np.array_equal(result["graph"], model.graph(2))
        assert result["confidence"].min() > 0.8

    def test_it_has_the_promised_dims_and_consistent_numbers(self, series):
        result = discover(series)
        assert result["graph"].dims == result["base_graph"].dims == ("cause", "effect", "lag")
        assert result["frequency"].dims == ("cause", "effect", "lag", "edge")
        assert result["edge"].values.tolist() == ["", "-->", "<--", "o-o", "x-x"]
        assert np.allclose(result["frequency"].sum("edge"), 1)
        assert np.allclose(result["adjacency"], result["frequency"][..., 1:].sum("edge"))
        share = result["frequency"].max("edge")
        assert np.array_equal(result["confidence"], share)
        assert np.allclose(result["confidence_se"] ** 2, share * (1 - share) / 20)

    def test_each_of_several_alphas_gives_what_it_gives_alone(self, series):
        together = discover(series, alpha=[0.3, 0.001])
        assert together["graph"].dims == ("alpha", "cause", "effect", "lag")
        for alpha in (0.3, 0.001):
            xr.testing.assert_equal(
                together.sel(alpha=alpha, drop=True), discover(series, alpha=alpha)
            )

    def test_no_replicas_give_the_base_graph_and_no_confidence(self, series):
        result = discover(series, replicas=0)
        assert np.array_equal(result["graph"], discover(series)["base_graph"])
        assert result["confidence"].isnull().all()

    def test_the_seed_changes_the_replicas_and_not_the_base_graph(self, series):
        first, second = discover(series), discover(series, seed=1)
        assert first["base_graph"].equals(second["base_graph"])
        assert not first["frequency"].equals(second["frequency"])

    def test_changing_one_result_leaves_the_next_alone(self, series):
        first = discover(series)
        kept = first.copy(deep=True)
        first["confidence"][:] = 7
        first["graph"].attrs["note"] = first["lag"].attrs["units"] = first.attrs["seed"] = "mine"
        xr.testing.assert_identical(discover(series), kept)

    def test_arrays_frames_and_xarray_objects_agree(self, series):
        frame = pd.DataFrame(series, columns=["X0", "X1", "X2", "X3"]).rename_axis("time")
        for data in (frame, frame.to_xarray(), frame.to_xarray().to_dataarray()):
            xr.testing.assert_identical(discover(data), discover(series))

    def test_units_and_offsets_change_nothing(self, series):
        odd = series * [1e9, 1e-9, 1, 1] + [0, 0, 1e6, 0]
        xr.testing.assert_allclose(discover(odd), discover(series))


class TestPrecision:
    @pytest.mark.parametrize(
        "draw",
        [
            {"replicas": 1},
            {"resampling": "subsample", "subsample": 0.8},
            {"resampling": "blocks", "block_length": 20},
        ],
    )
    def test_the_strengths_interval_does_not_depend_on_the_draw(self, draw):
        x, noise = np.random.default_rng(0).normal(size=(2, 300))
        data, names = np.column_stack([x, x + noise]), ["strength_low", "strength_high"]
        usual = discover(data, tau_max=0)[names]
        assert usual["strength_low"][0, 1] < 0.5**0.5 < usual["strength_high"][0, 1]
        xr.testing.assert_equal(discover(data, tau_max=0, **draw)[names], usual)

    def test_few_replicas_claim_no_standard_error(self, series):
        for replicas in (1, 9):
            assert discover(series, replicas=replicas)["confidence_se"].isnull().all()
        ten = discover(series, replicas=10)
        share = ten["confidence"].where(ten["confidence"] < 1)
        np.testing.assert_allclose(ten["confidence_se"], np.sqrt(share * (1 - share) / 10))


class TestAttrs:
    @pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
    def test_they_hold_all_that_shaped_the_result_and_can_be_saved(self, series, tmp_path, engine):
        with pytest.warns(BagsimWarning, match="no link from 'X0' to 'X2'"):
            result = discover(
                series, forbid=iter(["X0->X1"]), require=[("X2", "X3", np.int64(1))], seed=2**70,
                resampling="blocks", max_tests=10**5, detrend=True, mask=np.arange(150) >= 20,
                columns=["X0", "X1", "X2", "X3"],
            )  # fmt: skip
        result.to_netcdf(tmp_path / "result.nc", engine=engine)
        attrs = xr.load_dataset(tmp_path / "result.nc").attrs
        assert json.loads(attrs["forbid"]) == ["X0->X1"]
        assert json.loads(attrs["require"]) == [["X2", "X3", 1]]
        assert (attrs["block_length"], attrs["max_tests"], attrs["detrend"]) == (5, 10**5, 1)
        assert (attrs["mask"], int(attrs["seed"])) == ("steps 20-149", 2**70)
        assert result["adjacency"].sel(cause="X0", effect="X1", lag=[1, 2]).max() == 0

    def test_the_options_of_a_test_are_kept(self, series):
        options = {"recycle_residuals": True}
        result = discover(series, replicas=0, test="robust_parcorr", test_options=options)
        assert json.loads(result.attrs["test_options"]) == options

    def test_an_option_without_effect_is_not_recorded_as_used(self, series):
        with pytest.warns(BagsimWarning, match="--test .* and --max-tests .* have no effect"):
            attrs = discover(series, method=fixed(), test="gpdc", max_tests=5).attrs
        assert attrs["test"] == "none" and "max_tests" not in attrs


class TestPagEdges:
    def test_they_are_voted_on_and_reach_tigramites_form(self, series):
        result = discover(series, method=fixed((0, "o->", 1, "<-o"), (2, "<->", 3, "<->")))
        assert tuple(result["edge"].values) == EDGES
        assert result["frequency"].sel(cause="X1", effect="X0", lag=0, edge="<-o") == 1
        graph = bagsim.to_tigramite(result)["graph"]
        assert graph[[0, 1, 2], [1, 0, 3], 0].tolist() == ["o->", "<-o", "<->"]

    def test_lpcmci_finds_a_hidden_common_cause(self):
        hidden, a, b, c, d = np.random.default_rng(0).normal(size=(5, 1000))
        data = np.column_stack([a, a + hidden + b, d + hidden + c, d])
        result = discover(data, tau_max=0, method="lpcmci", alpha=1e-4, replicas=5)
        assert result["graph"].values[[0, 1, 3], [1, 2, 2], 0].tolist() == ["o->", "<->", "o->"]


class TestWarnings:
    triangle = staticmethod(fixed(*((i, "-->", (i + 1) % 3, "<--") for i in range(3))))

    def test_a_cycle_is_named(self, series):
        with pytest.warns(BagsimWarning, match="cycle at lag 0 among 'X0', 'X1', 'X2'[.]"):
            discover(series, method=self.triangle)

    @pytest.mark.parametrize("rule", ["acyclic", "shd"])
    def test_these_rules_break_it(self, series, rule):
        with pytest.warns(BagsimWarning, match=r"\(100%\), but the graph lacks it"):
            result = discover(series, method=self.triangle, aggregation=rule)
        assert (result["graph"] == "-->").sum() == 2

    def test_without_replicas_the_cycle_is_named_and_the_rule_is_said_to_do_nothing(self, series):
        with pytest.warns(BagsimWarning) as caught:
            result = discover(series, method=self.triangle, replicas=0, aggregation="acyclic")
        idle, cycle = (str(one.message) for one in caught)
        assert "--aggregation" in idle and "no effect" in idle
        assert "cycle at lag 0 among 'X0', 'X1', 'X2'" in cycle and "shd" not in cycle
        assert result.attrs["aggregation"] == "none"

    def test_an_arrow_that_shd_forces_is_named_with_its_votes(self, series):
        graphs = iter([fixed((1, "-->", 0, "<--"))] * 3 + [fixed((0, "o-o", 1, "o-o"))] * 18)
        with pytest.warns(BagsimWarning, match=r"'X1' --> 'X0' \(votes: 2 to 18 for o-o\)"):
            discover(series, method=lambda w, alpha: next(graphs)(w, alpha), aggregation="shd")

    def test_shd_keeps_a_required_link_that_would_close_a_cycle(self):
        model = bagsim.random_model(
            variables=5, seed=104, contemporaneous=0.8, cross_links=10, max_lag=1
        )
        options = {"tau_max": 1, "alpha": 0.05, "replicas": 30, "aggregation": "shd"}
        with warnings.catch_warnings(action="ignore"):
            result = discover(model.simulate(200, 104), require=["X2-X4@0"], **options)
        assert result["graph"].sel(cause="X2", effect="X4", lag=0) == "o-o"

    @pytest.mark.parametrize(
        ("kind", "key", "too_much", "advised"),
        [("subsample", "subsample", 0.85, 0.632), ("blocks", "block_length", 30, 29)],
    )
    def test_replicas_that_hardly_differ_are_named(self, series, kind, key, too_much, advised):
        with pytest.warns(BagsimWarning, match=f"hardly differ.* Lower {key} to {advised}"):
            discover(series, resampling=kind, **{key: too_much})
        discover(series, resampling=kind, **{key: advised})

    def test_a_variable_that_is_explained_exactly_is_counted(self, series):
        data = np.column_stack([series[1:], series[:-1, 0] + series[:-1, 1]])
        with pytest.warns(BagsimWarning, match="In 21 of 21 runs, conditions explained"):
            assert discover(data).attrs["degenerate_runs"] == 21

    def test_warnings_about_the_data_point_at_the_callers_line(self, series):
        with pytest.warns(BagsimWarning, match="Only 36 windows") as caught:
            discover(series[:40], replicas=0)
        assert caught[0].filename == __file__

    def test_a_long_gpdc_is_announced_before_it_starts(self, caplog):
        def give_up(done, total):
            raise KeyboardInterrupt

        data = np.random.default_rng(0).normal(size=(5004, 3))
        with caplog.at_level(logging.WARNING), pytest.raises(KeyboardInterrupt):
            discover(data, test="gpdc", replicas=10_000, progress=give_up)
        assert "on 5,000 windows. GPDC's time grows with the cube" in caplog.text


class TestRefusals:
    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"alpha": 0}, "alpha = 0"),
            ({"alpha": [0.1, 1]}, "alpha = 1"),
            ({"alpha": [0.1, 0.1]}, "0.1 twice"),
            ({"tau_max": 71}, "too short for tau_max = 71"),
            ({"replicas": 2.5}, "replicas = 2.5"),
            ({"replica": 5}, "Did you mean 'replicas'"),
            ({"pc_alpha": 0.1}, "Did you mean 'alpha'"),
            ({"aggregation": "mean"}, "majority, adjacency, acyclic, shd"),
            ({"subsample": 0.5}, "resampling='subsample'"),
            ({"resampling": "blocks", "block_length": 74}, "73 or less"),
            ({"workers": 0}, "workers = 0"),
            ({"progress": True}, "progress = True"),
        ],
    )
    def test_a_bad_option_is_named(self, series, options, message):
        with pytest.raises(InputError, match=message):
            discover(series, **options)

    def test_a_size_that_cannot_fit_is_refused_with_the_estimate(self):
        data = np.random.default_rng(0).normal(size=(3000, 200))
        with pytest.raises(InputError, match=r"200 variables with tau_max = 1000 .* [\d,.]+ GB"):
            discover(data, tau_max=1000)

    def test_past_the_budget_the_message_names_alpha_and_the_option(self, series):
        discover(series, alpha=0.01, max_tests=300)
        with pytest.raises(BudgetError, match=r"alpha = 0\.99 .* 300 .* max_tests"):
            discover(series, alpha=[0.01, 0.99], max_tests=300)

    def test_a_plug_ins_exception_is_reported_with_its_place(self, series):
        with pytest.raises(BagsimError, match=r"ZeroDivisionError.*test_discovery\.py") as caught:
            discover(series, method=lambda windows, alpha: 1 // 0)
        assert isinstance(caught.value.__cause__, ZeroDivisionError)

    def test_to_tigramite_asks_for_one_alpha(self, series):
        result = discover(series, alpha=[0.01, 0.1])
        with pytest.raises(InputError, match="Pick one"):
            bagsim.to_tigramite(result)
        assert bagsim.to_tigramite(result.sel(alpha=0.1))["val_matrix"].shape == (4, 4, 3)


def test_tigramites_frame_gives_tigramites_graph_under_its_mask_flag_and_data_sets(series):
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    sets = {0: series[:90].copy(), 1: series[90:].copy()}
    sets[0][40] = 999.0
    masks = {key: np.indices(values.shape)[0] % 4 == 0 for key, values in sets.items()}
    frame = DataFrame(
        sets,
        mask=masks,
        missing_flag=999.0,
        var_names=list("abcd"),
        analysis_mode="multiple",
        remove_missing_upto_maxlag=True,
    )
    theirs = PCMCI(frame, ParCorr(mask_type="y")).run_pcmciplus(tau_max=2, pc_alpha=0.2)
    warnings.filterwarnings("ignore", "tau_max = 2 looks too short")  # one of the chance alarms
    with pytest.warns(BagsimWarning, match="touch a gap"):
        ours = bagsim.to_tigramite(discover(frame, alpha=0.2, replicas=0))
    assert ours["var_names"] == list("abcd")
    assert np.array_equal(ours["graph"], theirs["graph"])


def test_the_danube_as_a_frame_has_kempten_drive_dillingen(real_data):
    files = sorted(real_data.glob("danube/*.csv"))
    tables = (pd.read_csv(file, sep=";", decimal=",", skiprows=10) for file in files)
    frame = pd.concat([table["Mittelwert"] for table in tables], axis=1, keys=list("DKL"))
    with pytest.warns(BagsimWarning, match="look nonlinear"):
        result = discover(frame, replicas=2000).sel(lag=0)
    assert result["base_graph"].values.tolist() == [
        ["", "<--", "x-x"],
        ["-->", "", "x-x"],
        ["x-x", "x-x", ""],
    ]
    assert result["graph"].sel(cause="K", effect="D") == "-->"
    assert result["confidence"].sel(cause="K", effect="D") == pytest.approx(0.90, abs=0.03)
    assert result["confidence"].sel(cause="D", effect="L") == pytest.approx(0.46, abs=0.04)
