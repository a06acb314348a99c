"""An experiment and `discover` run the same analysis, from the same declarations."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import brier_score_loss

import bagsim
from bagsim.analysis.resampling import RESAMPLINGS
from bagsim.discovery.methods import METHODS
from bagsim.graph import link_classes, to_strings
from bagsim.study.loading import load_experiment
from bagsim.study.summary.stored import summary_of, write_summary

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

SEED, TAU_MAX, MODELS = 5, 1, range(3)


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    """Three series with their true graphs, as outside data, whose seeds are `discover`'s."""
    folder, truths = tmp_path_factory.mktemp("suite"), []
    for number in MODELS:
        model = bagsim.random_model(variables=3, max_lag=1, autocorrelation=0.6, seed=number)
        series = pd.DataFrame(model.simulate(90, number)).add_prefix("X")
        series.to_csv(folder / f"{number}.csv", index=False)
        truths.append(graph := model.graph(TAU_MAX))
        links = [(f"X{i}", f"X{j}", lag) for i, j, lag in np.argwhere(graph == "-->")]
        truth = pd.DataFrame(links, columns=["cause", "effect", "lag"])
        truth.to_csv(folder / f"{number}-graph.csv", index=False)
    index = {"series": [f"{n}.csv" for n in MODELS], "truth": [f"{n}-graph.csv" for n in MODELS]}
    pd.DataFrame(index).to_csv(folder / "index.csv", index=False)
    return folder, np.array(truths) != ""


@pytest.fixture(scope="module")
def both(suite, new_store):
    """A store of the suite, and a function that gives `discover`'s result by model and B."""

    def run(discovery, bagging):
        tables = {"seed": SEED, "data": {"index": str(suite[0] / "index.csv")}}
        tables |= {"discovery": {"tau_max": TAU_MAX} | discovery, "bagging": bagging}

        def discover(model, replicas):
            options = discovery | bagging | {"replicas": replicas, "seed": SEED}
            return bagsim.discover(suite[0] / f"{model}.csv", tau_max=TAU_MAX, **options)

        return new_store(load_experiment(tables)), discover

    return run


def only_block(store):
    [block] = store.blocks(store.experiment.settings[0])
    return block


@pytest.mark.parametrize("resampling", RESAMPLINGS)
@pytest.mark.parametrize("method", METHODS)
def test_a_tiles_votes_equal_discovers(both, method, resampling):
    store, discover = both(
        {"method": method, "alpha": [0.05, 0.3]}, {"replicas": [4, 9], "resampling": resampling}
    )
    block = only_block(store)
    for place, replicas in enumerate([4, 9]):
        result = discover(1, replicas)
        votes = block.votes[1, 0, place, ..., : result.sizes["edge"]]
        np.testing.assert_array_equal(votes / replicas, result["frequency"])
    np.testing.assert_array_equal(to_strings(block.base[1, 0]), result["base_graph"])


def test_the_probability_is_discovers_and_is_scored_against_the_truth(both, suite):
    store, discover = both({"alpha": [0.05, 0.2], "probability": True}, {"replicas": [5, 12]})
    summary = summary_of(store)
    assert store.attributes["bagsim_format"] == 3
    for place, replicas in enumerate([5, 12]):
        chances = np.array([discover(model, replicas)["probability"] for model in MODELS])
        stored = only_block(store).further["probability"][:, 0, place]
        np.testing.assert_allclose(stored, chances, atol=1e-6)
        links = link_classes(3, TAU_MAX)[0]
        claimed, true = chances[:, 1][:, links].ravel(), suite[1][:, links].ravel()
        scores = summary.sel(alpha=0.2, replicas=replicas, links="all")
        assert scores.probability_brier == pytest.approx(brier_score_loss(true, claimed), abs=1e-5)
        gaps = pd.Series(claimed - true).groupby(np.minimum(claimed * 10 // 1, 9)).sum()
        assert scores.probability_ece == pytest.approx(gaps.abs().sum() / len(true), abs=1e-5)
    assert summary.probability_brier.sel(replicas=0).isnull().all()
    for name in ("true_fraction", "share_count", "ranking_pr_auc", "held_out_ece", "ece_se"):
        assert summary[f"probability_{name}"].dims == summary[name].dims


def test_alpha_is_chosen_as_discover_chooses_it_for_each_number_of_replicas(both):
    store, discover = both({"alpha": "auto"}, {"replicas": [3, 8]})
    write_summary(store)
    summary, block = bagsim.open_results(store.path).sel(alpha="auto"), only_block(store)
    for place, replicas in enumerate([0, 3, 8]):
        results = [discover(model, replicas) for model in MODELS]
        for name, attr in (("chosen_alpha", "alpha"), ("expected_recall", "expected_recall")):
            mean = np.mean([result.attrs[attr] for result in results])
            assert summary[name].sel(replicas=replicas) == pytest.approx(mean)
        if replicas:
            shares = block.votes[:, 0, place - 1, 0] / replicas
            np.testing.assert_array_equal(shares, [result["frequency"] for result in results])
        else:
            graphs = to_strings(block.base[:, 0, 0])
            np.testing.assert_array_equal(graphs, [result["graph"] for result in results])


def test_a_case_without_probability_has_no_scores_of_it(small, new_store):
    cases = ("cases.plain.discovery.engine=auto", "cases.twins.discovery.probability=true")
    brier = summary_of(new_store(small(*cases))).probability_brier.sel(replicas=5, links="all")
    assert brier.notnull().all("alpha").values.tolist() == [False, True]


def test_known_links_hold_in_an_experiment(small, new_store):
    store = new_store(small('discovery.forbid=["X0->X0"]', 'discovery.require=["X1->X2@1"]'))
    absent = only_block(store).votes[:, 0, -1, ..., 0]
    assert (absent[..., 0, 0, 1] == 5).all() and (absent[..., 1, 2, 1] == 0).all()


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        (["discovery.probability=true", "discovery.method=lpcmci"], "hidden causes"),
        (["discovery.probability=true", "bagging.replicas=0"], "replicas"),
        (["discovery.probability=true", "kind=calibration"], "probability"),
        (["discovery.alpha=auto", "bagging.aggregation=majority,shd"], "aggregation"),
        (["discovery.alpha=auto", "model.length=30"], "40 windows"),
        (['discovery.forbid=["X7->X0"]'], "X7"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_run(small, tmp_path, overrides, named):
    with pytest.raises(bagsim.InputError, match=named):
        bagsim.run(small(*overrides).tables(), tmp_path / "store", workers=1)
    assert not (tmp_path / "store").exists()


TOY_OPTION = """    toy: int = declare(1, help="A toy.", limits={"ge": 1}, table="bagging")\n"""
TOY_TALLY = """    Tally(
        "toy_edges",
        "toy times the edges between a pair",
        ("cause", "effect"),
        lambda replicas: replicas.spec.toy * (replicas.graphs > 0).sum(axis=(0, 3)),
    ),
"""
TOY_PROGRAM = """
import bagsim
from bagsim.cli import main

if __name__ == "__main__":
    main(["simulate", "-o", "series.csv"])
    bagsim.discover("series.csv", tau_max=1, replicas=6, toy=3).to_netcdf("keyword.nc")
    assert main("discover series.csv --tau-max 1 --replicas 6 --toy 3 -o flag".split()) == 0
    assert main("discover series.csv --tau-max 1 --toy 0".split()) == 2
    assert main("run toy.toml --workers 1".split()) == 0
"""
TOY_EXPERIMENT = """
models = 2
model = {variables = 3, length = 60}
discovery = {tau_max = 1, alpha = 0.1}
bagging = {replicas = 6, toy = [1, 3]}
"""


@pytest.mark.slow
def test_one_declaration_adds_an_option_and_one_record_a_tally(tmp_path):
    package = shutil.copytree(Path(bagsim.__file__).parent, tmp_path / "bagsim")
    for file, before, added in (
        ("spec.py", "    seed: int = declare(", TOY_OPTION),
        ("tallies.py", ")\nTALLIES = ", TOY_TALLY),
    ):
        path = package / "analysis" / file
        path.write_text(path.read_text("utf-8").replace(before, added + before), "utf-8")
    (tmp_path / "toy.toml").write_text(TOY_EXPERIMENT)
    (tmp_path / "program.py").write_text(TOY_PROGRAM)
    subprocess.run([sys.executable, "program.py"], cwd=tmp_path, check=True)

    keyword = xr.load_dataset(tmp_path / "keyword.nc")
    flag = xr.open_zarr(tmp_path / "flag/result.zarr", consolidated=False, chunks=None)
    for result in (keyword, flag):
        assert result.attrs["toy"] == 3 and result["toy_edges"].long_name.startswith("toy times")
        np.testing.assert_allclose(result["toy_edges"], 3 * result["adjacency"].sum("lag"))
    assert "--toy 3" in flag.attrs["command"]
    attributes = json.loads((tmp_path / "toy.zarr/zarr.json").read_text())["attributes"]
    assert attributes["experiment"]["bagging"]["toy"] == [1, 3]
    for setting, toy in enumerate([1, 3]):
        stored = xr.open_zarr(tmp_path / "toy.zarr", group=f"bagged/{setting}", consolidated=False)
        edges = stored["votes"].isel(edge=slice(1, None)).sum(["lag", "edge"])
        assert edges.any() and (stored["toy_edges"] == toy * edges).all()


@pytest.mark.slow
def test_an_experiment_with_twins_runs_reports_and_resumes(small, tmp_path):
    tables = small("discovery.alpha=auto", "discovery.probability=true", "models=2").tables()
    bagsim.run(tables, tmp_path / "store", workers=1)
    summary = bagsim.run(tables, tmp_path / "store", workers=1, overrides={"models": 3})
    assert (summary.models == 3).all()
    bagsim.write_report(tmp_path / "store", tmp_path / "report")
    assert "F1" in (tmp_path / "report/index.html").read_text("utf-8")
