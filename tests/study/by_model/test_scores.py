from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import bagsim
from bagsim.edges import EDGES
from bagsim.report.discovery.truth import against_truth
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store import Store
from bagsim.study.summary.stored import summary_of

IN_CLASS = {
    "all": lambda i, j, lag: lag > 0 or i < j,
    "lagged": lambda i, j, lag: lag > 0 and i != j,
    "auto": lambda i, j, lag: lag > 0 and i == j,
    "contemporaneous": lambda i, j, lag: lag == 0 and i < j,
    "cross": lambda i, j, lag: i != j and (lag > 0 or i < j),
}


def by_sklearn(true, found, rank):
    tn, fp, fn, tp = metrics.confusion_matrix(true, found, labels=[False, True]).ravel()
    scores = metrics.precision_recall_fscore_support(
        true, found, average="binary", zero_division=np.nan
    )
    return {
        **{"true_positives": tp, "false_positives": fp, "false_negatives": fn},
        **dict(zip(("precision", "recall", "f1"), scores, strict=False)),
        "fpr": fp / (fp + tn) if fp + tn else np.nan,
        "auroc": metrics.roc_auc_score(true, rank) if 0 < sum(true) < len(true) else np.nan,
        "average_precision": metrics.average_precision_score(true, rank) if any(true) else np.nan,
    }


def test_scores_are_scikit_learns(two_methods):
    table = bagsim.scores(two_methods).set_index(["model", "method", "alpha", "replicas", "links"])
    assert len(table) == 8 * 2 * 2 * 3 * 5 and table.index.is_unique
    source, beyond = Store.open(two_methods).experiment.settings[1].source, 0
    for model, (alpha, replicas) in product((0, 4, 7), [(0.01, 0), (0.3, 5)]):
        result = bagsim.replay(two_methods, model, method="pc", alpha=alpha, replicas=replicas)
        truth = np.array(EDGES)[source.truth(model, 1)["graph"]]
        graph = np.dstack([result.graph, np.full((4, 4), "")])
        share = result.adjacency.values if replicas else 1.0 * (result.graph.values != "")
        rank = np.dstack([share, np.full((4, 4), -1)])
        for links, has in IN_CLASS.items():
            at = [at for at in np.ndindex(4, 4, 3) if has(*at) and (at[2] < 2 or truth[at])]
            at = tuple(np.transpose(at))
            true, near = truth[at] != "", at[2] < 2
            expected = by_sklearn(true, graph[at] != "", rank[at])
            if true.any():  # scikit-learn would find the links beyond tau_max last
                expected["average_precision"] -= (~near).sum() / len(true)
            expected["shd"] = (graph[at] != truth[at]).sum()
            expected["brier"] = metrics.brier_score_loss(true[near], rank[at][near], pos_label=True)
            row = table.loc[model, "pc", alpha, replicas, links]
            assert row[list(expected)].to_dict() == pytest.approx(expected, nan_ok=True)
            beyond += (~near).sum()
    assert beyond


def test_the_rows_add_up_to_the_summary(two_methods):
    rules, dims = ["adjacency", "majority"], ["method", "alpha", "replicas", "aggregation", "links"]
    sums = bagsim.scores(two_methods, aggregation=rules).groupby(dims).sum().to_xarray()
    precision = sums.true_positives / (sums.true_positives + sums.false_positives)
    summary = summary_of(Store.open(two_methods), rules).sortby("method")
    np.testing.assert_allclose(precision.sel(links=summary.links), summary.precision)
    np.testing.assert_allclose(precision.sel(links="cross"), summary.cross_precision)
    np.testing.assert_allclose(sums.seconds.isel(links=0, aggregation=0) / 8, summary.runtime, 1e-5)


def test_a_truth_without_lags_is_scored_by_pairs(small, new_store):
    store = new_store(small("model={family='lorenz96', variables=6, length=40}"))
    table = bagsim.scores(store.path, alpha=0.3, replicas=5).set_index(["links", "model"])
    assert table.loc["cross", ["f1", "shd", "auroc"]].isna().all(axis=None)
    result, others = bagsim.replay(store.path, 1, alpha=0.3), ~np.eye(6, dtype=bool)
    found = result.graph.isin(["-->", "o-o", "x-x"]).any("lag").values[others]
    true = result.truth.values[others] == "-->"
    assert true.sum() == 18
    assert table.f1["directed", 1] == pytest.approx(metrics.f1_score(true, found))
    assert table.shd["directed", 1] == (true != found).sum()
    verdicts = against_truth(result).verdict.value_counts()[["right", "false", "missed"]]
    assert verdicts.tolist() == table.loc["directed", 1].filter(like="tives").tolist()
    summary = summary_of(store).average_precision.sel(alpha=0.3, replicas=5)
    for links in ("pairs", "directed"):
        assert table.average_precision[links].mean() == pytest.approx(summary.sel(links=links))
    assert bagsim.leaderboard(store.path).attrs["links"] == "directed"


@pytest.mark.parametrize(("method", "links"), [("lagged", "cross"), ("lagless", "directed")])
def test_a_method_that_gives_scores_is_ranked_by_them(generated, small, new_store, method, links):
    store = new_store(small(f"discovery.method=scoring:{method}", "model.variables=5")).path
    table = bagsim.scores(store, alpha=0.3, links=links).set_index(["model", "replicas"])
    for replicas, name in ((0, "score"), (5, "mean_score")):
        result = bagsim.replay(store, 2, alpha=0.3, replicas=replicas)
        rank, true, counted = result[name].values, result.truth.values != "", ~np.eye(5, dtype=bool)
        if links == "cross":
            rank[..., 0] = np.maximum(rank[..., 0], rank[..., 0].T)
            counted = np.dstack([np.triu(counted), counted])
        true, rank, row = true[counted], rank[counted], table.loc[2, replicas]
        assert len(set(rank)) == len(rank)
        assert row.auroc == pytest.approx(metrics.roc_auc_score(true, rank))
        assert row.average_precision == pytest.approx(metrics.average_precision_score(true, rank))
    assert bagsim.leaderboard(store, "auroc").attrs["links"] == links


def test_a_method_that_gives_scores_needs_no_replicas(generated, small, new_store):
    method = "discovery.method=scoring:lagged"
    alone, bagged = (new_store(small(method, *more)).path for more in (["bagging.replicas=0"], []))
    expected = bagsim.scores(bagged, replicas=0)
    for store in (alone, [alone]):
        np.testing.assert_array_equal(bagsim.scores(store)["auroc"], expected["auroc"])
    np.testing.assert_array_equal(
        *(bagsim.replay(store, 1, alpha=0.3, replicas=0).score for store in (alone, bagged))
    )


def test_a_model_without_true_or_found_links_has_no_ratio(small, new_store):
    empty = ["model.cross_links=0", "model.autocorrelation=0", "discovery.alpha=1e-12"]
    store = new_store(small(*empty))
    table = bagsim.scores(store.path, links="cross")
    assert table[["precision", "recall", "f1", "auroc", "average_precision"]].isna().all(axis=None)
    assert (table[["shd", "fpr", "brier"]] == 0).all(axis=None)
    with pytest.raises(bagsim.InputError, match="f1"):
        bagsim.leaderboard(store.path)


def test_failed_runs_are_nan_and_those_not_yet_run_are_left_out(generated, new_store):
    store = new_store(generated("model.options.fault='raises on odd'"), filled=False)
    with pytest.warns(bagsim.BagsimWarning, match="unfinished"):
        assert bagsim.scores(store.path).empty
    for tile in store.pending():
        if 0 in tile.models or 2 in tile.models:
            compute_tile(store, tile)
    with pytest.warns(bagsim.BagsimWarning) as caught:
        table = bagsim.scores(store.path)
    assert "unfinished" in str(caught[0].message) and "diverged" in str(caught[1].message)
    assert set(table.model) == {0, 1, 2, 3} and 0 < table.failed.mean() < 1
    pd.testing.assert_series_equal(table.shd.isna(), table.failed, check_names=False)


def test_the_users_metric_gets_each_result_and_its_truth(two_methods):
    def hits(result, truth):
        count = ((result.graph.values != "") & (truth.values != ""))[..., 1].sum()
        truth.values[:] = result.graph.values[:] = ""  # this must not reach the next metric
        return count

    own = {"hits": hits, "again": hits}
    table = bagsim.scores(two_methods, metrics=own, method="pc", replicas=[0, 5])
    table = table[table.links.isin(["lagged", "auto"])].groupby(["model", "alpha", "replicas"])
    assert table.hits.first().tolist() == table.true_positives.sum().tolist()
    assert table.again.first().tolist() == table.hits.first().tolist()


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"metrics": {"f1": len}}, "'f1'"),
        ({"metrics": {"own": 3}}, "function"),
        ({"metrics": {"own": lambda result, truth: "high"}}, "'own'.*model = 0.*ValueError"),
        ({"metod": "pc"}, "'method'"),
        ({"alpha": 0.02}, "0.01, 0.3"),
        ({"links": "pairs"}, "cross"),
        ({"replicas": []}, "empty"),
    ],
)
def test_bad_input_is_named(two_methods, keywords, named):
    with pytest.raises(bagsim.BagsimError, match=named):
        bagsim.scores(two_methods, **keywords)


def test_a_calibration_is_refused(small, new_store):
    with pytest.raises(bagsim.InputError, match="calibration"):
        bagsim.scores(new_store(small("kind=calibration"), filled=False).path)
