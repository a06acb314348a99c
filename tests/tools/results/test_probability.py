"""The probability study reads from a store what `discover` and the summary give."""

import shutil

import numpy as np
import pandas as pd
import pytest

import bagsim
from bagsim.study.loading import load_experiment
from tools.results.evidence import cross_scores
from tools.results.runs import PUBLISHED, Run
from tools.results.studies.probability import links_of, reliability_scores

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")


def test_the_errors_are_of_supported_links_and_the_brier_scores_of_all():
    claims = {"adjacency": [0, 0.1, 0.1, 1], "probability": [0.1, 0.5, 0.5, 0.8]}
    scores = reliability_scores(pd.DataFrame(claims | {"true": [False, False, True, True]}))
    del scores["error: by chance"]
    assert scores == pytest.approx(
        {
            "links": 3,
            "error: adjacency": 2 * 0.4 / 3,
            "error: probability": 0.2 / 3,
            "Brier: adjacency": (0.01 + 0.81) / 4,
            "Brier: probability": (0.01 + 0.25 + 0.25 + 0.04) / 4,
        }
    )


def test_the_error_by_chance_is_what_exact_probabilities_get():
    rng = np.random.default_rng(0)
    links = pd.DataFrame({"adjacency": 1.0, "probability": rng.random(400)})
    drawn = (links.assign(true=rng.random(400) < links["probability"]) for _ in range(100))
    mean = pd.DataFrame(map(reliability_scores, drawn)).mean()
    assert mean["error: by chance"] == pytest.approx(mean["error: probability"], rel=0.1)


def test_the_cross_links_are_the_summarys_lagged_and_contemporaneous_ones(small, new_store):
    store = new_store(
        small("discovery.probability=true", "discovery.alpha=0.3", "bagging.replicas=5")
    )
    run, [setting] = Run("quickstart", store), store.experiment.settings
    cell = run.summary.sel(replicas=run.largest, links=["lagged", "contemporaneous"]).squeeze()
    counts, links = cell.share_count.sum("share"), links_of(run, setting)
    scores = reliability_scores(links)
    assert len(links) == counts.sum()
    for claim, name in (("adjacency", "brier"), ("probability", "probability_brier")):
        expected = np.average(cell[name], weights=counts)
        assert scores[f"Brier: {claim}"] == pytest.approx(expected, abs=1e-5)
    true = (cell.share_count * cell.true_fraction).sum("share")
    recall = cross_scores(run, setting)["recall"][-1, 0, 0]
    assert recall == pytest.approx(np.average(cell.recall, weights=true))


def test_a_pair_has_the_highest_claim_among_its_links_and_needs_only_the_store(
    index, new_store, tmp_path
):
    folder = shutil.copytree(index.parent, tmp_path / "suites")
    changes = [f"data.index='{folder / index.name}'", "bagging.replicas=5"]
    store = new_store(load_experiment(PUBLISHED / "probability-suites.toml", changes))
    shutil.rmtree(folder)

    run = Run("probability-suites", store)
    assert run.scale == "2 + 2 data sets, B = 5, α = 0.01"
    assert run.reductions == ["B = 5 instead of 100"]
    links = links_of(run, store.experiment.settings[0])[:3]
    result = bagsim.discover(index.parent / "0.csv", tau_max=2, replicas=5, probability=True)
    assert links["true"].tolist() == [True, False, False]
    for claim in ("adjacency", "probability"):
        highest = [
            max(result[claim].loc[a, b].max(), result[claim].loc[b, a].max())
            for a, b in ("AB", "AC", "BC")
        ]
        np.testing.assert_allclose(links[claim], highest, atol=1e-6)
