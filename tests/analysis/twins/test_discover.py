"""`probability` and `alpha="auto"`, as a user meets them."""

import json
import logging
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bagsim
from bagsim import InputError
from bagsim.analysis import analyse, twins
from bagsim.cli import main
from bagsim.graph import link_classes

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
discover = partial(bagsim.discover, tau_max=2, replicas=20, workers=1)


@pytest.fixture(scope="module")
def model():
    return bagsim.random_model(variables=4, autocorrelation=0.6, max_lag=2, seed=3)


@pytest.fixture(scope="module")
def series(model):
    return model.simulate(150)


@pytest.fixture(scope="module")
def result(series):
    return discover(series, probability=True)


def correlated(windows, alpha, edge="-->"):
    """A plug-in."""
    count, lags, variables = windows.shape
    r = np.corrcoef(windows.reshape(count, -1).T)[:, :variables].reshape(lags, variables, -1)
    graph = np.where(np.abs(r[:3].transpose(1, 2, 0)) > 0.3, edge, "")
    graph[..., 0] = ""
    return graph


def test_every_link_has_one_and_nothing_else_changes(series, result):
    chance = result["probability"]
    assert chance.dims == ("cause", "effect", "lag") and chance.attrs["long_name"]
    assert np.array_equal(chance[..., 0], chance[..., 0].T)
    assert not chance.values[..., 0].diagonal().any()
    for links in link_classes(4, 2)[1:]:
        rising = chance.values[links][np.argsort(result["adjacency"].values[links])]
        assert rising[0] > 0 and (np.diff(rising) >= 0).all() and rising[-1] < 1
    added = ["probability", "probability_se", "pair_probability"]
    xr.testing.assert_equal(result.drop_vars(added), discover(series))


def test_it_follows_the_seed_and_not_the_workers(series, result):
    xr.testing.assert_identical(discover(series, probability=True, workers=2), result)
    assert not discover(series, probability=True, seed=1)["probability"].equals(result.probability)


def test_each_of_several_alphas_gets_what_it_gets_alone(series, result):
    both = discover(series, probability=True, alpha=[0.2, 0.01])
    xr.testing.assert_equal(both.sel(alpha=0.01, drop=True), result)
    drawn = [bagsim.plot(one, "reliability").axes[0].lines[2] for one in (both, result)]
    assert np.array_equal(*(line.get_xydata() for line in drawn))


@pytest.mark.parametrize("options", [{"probability": True}, {"replicas": 0}, {"replicas": 30}])
def test_the_chosen_alpha_gives_the_same_result_when_it_is_passed(series, options):
    calls = []
    chosen = discover(series, alpha="auto", progress=lambda *call: calls.append(call), **options)
    xr.testing.assert_equal(chosen, discover(series, alpha=chosen.attrs["alpha"], **options))
    assert "alpha" not in chosen.dims
    assert f"a precision of {chosen.attrs['expected_precision']:.2f}" in chosen.attrs["notes"]
    assert calls == sorted(calls) and {total for _, total in calls} == {calls[-1][0]}


def test_known_links_are_certain(series):
    known = {"require": ["X0->X1@2", "X2-X3@0"], "forbid": ["X1->X0", "X0-X2@0"]}
    chance = discover(series, probability=True, alpha="auto", **known)["probability"].values
    assert chance[0, 1, 2] == chance[2, 3, 0] == chance[3, 2, 0] == 1
    assert not chance[1, 0, 1:].any() and chance[0, 2, 0] == chance[2, 0, 0] == 0
    assert 0 < chance[1, 0, 0] < 1  # the other direction is still open


def test_twins_have_the_windows_that_gaps_masks_and_recordings_leave(series, monkeypatch):
    seen, run = [], analyse.run_replicas
    monkeypatch.setattr(analyse, "run_replicas", lambda *args: seen.append(args[0]) or run(*args))
    table = pd.DataFrame(series).assign(site=np.arange(150) // 75, use=np.arange(150) % 5 > 0)
    table.iloc[30, 1] = np.nan
    found = discover(table, probability=True, mask="use", recordings="site")
    seen = [one for one in seen if one.seed.spawn_key]  # the others are the data themselves
    assert np.isfinite(found["probability"]).all() and len(seen) == twins.TWINS
    assert {len(one.windows) for one in seen} == {found.attrs["windows"]}
    assert not np.isin(seen[0].windows.times, range(30, 35)).any()


@pytest.mark.parametrize("options", [{"tau_max": 0}, {"method": "boss", "test": "spline"}])
def test_other_analyses_get_one_too(series, options):
    found = discover(series, probability=True, **options)
    chance, share = found["probability"].values.ravel(), found["adjacency"].values.ravel()
    assert chance[share > 0.9].mean() > chance[share < 0.1].mean() + 0.3


def test_a_plug_in_that_is_sure_of_false_links_gets_low_ones(model, series):
    found = discover(series, probability=True, method=correlated)
    sure = found["adjacency"].values > 0.9
    true = (model.graph(2) != "")[sure].mean()
    assert true < 0.6 and found["probability"].values[sure].mean() == pytest.approx(true, abs=0.15)


def test_a_method_that_never_looks_at_lag_0_says_so(series):
    assert "no lag-0 link" in discover(series, probability=True, method="var").attrs["warnings"]


def test_a_slow_analysis_gives_an_estimate_first(series, monkeypatch, caplog):
    def stop(done, total):
        raise KeyboardInterrupt

    monkeypatch.setattr("bagsim.api.single.LONG_SECONDS", 0)
    with caplog.at_level(logging.WARNING, "bagsim"), pytest.raises(KeyboardInterrupt):
        discover(series, probability=True, method=correlated, progress=stop)
    assert "This may take" in caplog.text


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (np.copy, {"method": "lpcmci"}, "allows hidden causes"),
        (np.copy, {"method": partial(correlated, edge="<->")}, "plug-in allows hidden causes"),
        (np.sign, {"test": "gsquared"}, "is for categories"),
        (np.copy, {"replicas": 0}, "with 0 replicas"),
        (np.copy, {"alpha": ["auto", 0.1]}, "cannot stand in a list"),
        (np.copy, {"alpha": "best"}, "or 'auto'"),
        (lambda x: x[:40], {}, "takes 40 windows, and there are 36"),
        (lambda x: np.c_[x[1:], x[:-1, 0]], {}, "'X4' follows exactly"),
    ],
)
def test_what_twins_cannot_imitate_is_refused(series, change, options, words):
    with pytest.raises(InputError, match=words):
        discover(change(series), probability=True, **options)


def test_a_saved_result_keeps_it_in_tables_and_figures(result, tmp_path):
    result.to_netcdf(tmp_path / "saved.nc")
    table = bagsim.links(tmp_path / "saved.nc", near_misses=True)
    for row in table.itertuples():
        assert row.probability == result["probability"].loc[row.cause, row.effect, row.lag]
    assert (table["probability"] >= 0.5).sum() == (result.probability >= 0.5).values[
        link_classes(4, 2)[0]
    ].sum()
    [bins] = json.loads(result.attrs["twin_reliability"])
    line = bagsim.plot(tmp_path / "saved.nc", "reliability").axes[0].lines[2]
    assert list(line.get_ydata()) == bins["probability"]["true"]
    weakest = table.query("cause != effect and edge != ''").nsmallest(1, "probability").iloc[0]
    labels = [text.get_text() for text in bagsim.plot(result).axes[0].texts]
    assert f"{weakest.lag}: {weakest.probability:.0%}" in labels


@pytest.mark.slow
def test_the_command_line_prints_and_writes_it(series, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", series)
    words = "discover x.npy --tau-max 2 --replicas 20 --alpha auto --probability -o out"
    assert main(words.split()) == 0
    out, err = capsys.readouterr()
    expected = discover(series, alpha="auto", probability=True)
    assert "probability" in out and f"α = {expected.attrs['alpha']:g} was chosen" in err
    column = bagsim.links(expected)["probability"].tolist()
    assert pd.read_csv("out/links.csv")["probability"].tolist() == pytest.approx(column, 1e-5)
    document = json.loads((tmp_path / "out/result.json").read_text())
    assert [link["probability"] for link in document["links"]] == column
    assert "--alpha auto" in document["command"] and "--probability" in document["command"]
    assert "Reliability in the twins" in bagsim.write_report("out", "again").read_text()


@pytest.mark.slow
def test_it_is_nearer_the_truth_than_the_share():
    errors, cross = np.zeros(2), link_classes(5, 5)[1::2].any(axis=0)
    for seed in range(500, 560):
        model = bagsim.random_model(variables=5, seed=seed)
        found = discover(model.simulate(200, seed), tau_max=5, replicas=50, probability=True)
        claims = np.array([found[key].values[cross] for key in ("adjacency", "probability")])
        errors += ((claims - (model.graph(5)[cross] != "")) ** 2).sum(axis=1)
    assert errors[1] < errors[0]


@pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
@pytest.mark.parametrize("coefficient", [0.0, 0.6])
def test_the_expected_precision_is_warned_of_where_no_link_exceeds_chance(coefficient):
    series = np.random.default_rng(3).normal(size=(200, 4))
    series[1:, 1] += coefficient * series[:-1, 0]
    attrs = bagsim.discover(series, tau_max=2, alpha="auto", replicas=20).attrs
    is_promised = "expected_precision" in attrs and "than chance" not in attrs["warnings"]
    assert is_promised == bool(coefficient)
