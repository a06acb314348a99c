"""A benchmark's summary against plain loops over edge strings."""

import tracemalloc
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from bagsim.analysis.rules import RULES
from bagsim.edges import EDGES
from bagsim.errors import InputError
from bagsim.graph import MIRRORED
from bagsim.study.experiment import Experiment
from bagsim.study.loading import load_experiment
from bagsim.study.store.block import Block
from bagsim.study.summary import summarise
from bagsim.study.summary.pooling import resampling_weights

MODELS, ALPHAS, SIZES, NAMES = 24, [0.01, 0.1, 0.5], [0, 3, 10], ["majority", "adjacency"]
EXPERIMENT = Experiment.of(
    {
        "models": MODELS,
        "model": {"variables": 3, "max_lag": 2},
        "discovery": {"tau_max": 1, "alpha": ALPHAS},
        "bagging": {"replicas": SIZES, "aggregation": NAMES},
    }
)
IN_CLASS = {
    "all": lambda i, j, lag: lag > 0 or i < j,
    "lagged": lambda i, j, lag: lag > 0 and i != j,
    "auto": lambda i, j, lag: lag > 0 and i == j,
    "contemporaneous": lambda i, j, lag: lag == 0 and i < j,
}


def symmetric(graphs):
    upper = graphs[..., 0] * np.triu(np.ones(graphs.shape[-3:-1], np.uint8), 1)
    graphs[..., 0] = upper + MIRRORED[np.swapaxes(upper, -1, -2)]
    return graphs


def noisy_block(seed=0):
    """PAGs that find more as α rises. Some cells failed, and others were never run."""
    rng = np.random.default_rng(seed)

    def edges(shape, share):
        return (rng.integers(1, 10, shape) * (rng.random(shape) < share)).astype(np.uint8)

    truth = symmetric(edges((MODELS, 3, 3, 3), 0.4))
    shape, rising = (MODELS, 1, 11, 3, 3, 3, 2), np.reshape([0.2, 0.45, 0.7], (3, 1, 1, 1))
    copied = rng.random(shape) < rising
    runs = symmetric(np.where(copied, truth[:, None, None, None, ..., :2], edges(shape, rising)))
    votes = np.eye(len(EDGES), dtype=np.int32)[runs[:, :, 1:]].cumsum(axis=2)[:, :, [2, 9]]
    base_done, done = np.ones((MODELS, 1, 3), bool), np.ones((MODELS, 1, 2, 3), bool)
    base_done[:3, 0, 2] = done[2:6, 0, :, 2] = done[-4:, 0, 1] = False
    failed = ~done & (np.arange(MODELS) < 6)[:, None, None, None]
    base, votes[~done] = runs[:, :, 0] * base_done[..., None, None, None], 0
    return Block(
        *(range(MODELS), truth, base, base_done, ~base_done),
        *(rng.random(base_done.shape) * base_done, 0 * base_done),
        *(votes, done, failed, rng.random(done.shape) * done, 0 * done),
    )


BLOCK = noisy_block()


@pytest.fixture(scope="module")
def summary():
    return summarise(EXPERIMENT, lambda setting: [BLOCK])


def finished(size, a):
    done = BLOCK.done[:, 0, SIZES.index(size) - 1, a] if size else BLOCK.base_done[:, 0, a]
    return set(np.flatnonzero(done))


def tally(model, size, a, rule, links):
    votes = BLOCK.votes[model, 0, SIZES.index(size) - 1, a]
    graph, count = RULES[rule](votes) if size else BLOCK.base[model, 0, a], Counter()
    for i, j, lag in np.ndindex(3, 3, 3):
        true, found = (
            EDGES[BLOCK.truth[model, i, j, lag]],
            EDGES[graph[i, j, lag] if lag < 2 else 0],
        )
        if IN_CLASS[links](i, j, lag) and (true or lag < 2):
            count[("t" if bool(true) == bool(found) else "f") + ("p" if found else "n")] += 1
        if lag == 0 and i != j:  # the mark at i
            count["found"] += bool(found)
            count["true"] += bool(true)
            count["right"] += bool(found) and found[:1] == true[:1]
            count["x"] += found[:1] == "x"
    return count


def pooled(models, *where, weights=(1,) * MODELS):
    c = Counter()
    for model in models:
        c.update({key: weights[model] * value for key, value in tally(model, *where).items()})
    with np.errstate(invalid="ignore"):
        c = {key: np.float64(c[key]) for key in "tp fp fn tn found true right x".split()}  # noqa: SIM905
        return {
            "precision": c["tp"] / (c["tp"] + c["fp"]),
            "recall": c["tp"] / (c["tp"] + c["fn"]),
            "f1": 2 * c["tp"] / (2 * c["tp"] + c["fp"] + c["fn"]),
            "fpr": c["fp"] / (c["fp"] + c["tn"]),
            "orientation_precision": c["right"] / c["found"],
            "orientation_recall": c["right"] / c["true"],
            "conflicts": c["x"] / c["found"],
        }


def area(points, kind=""):
    points = [(point[f"{kind}recall"], point[f"{kind}precision"]) for point in points]
    ends = sorted({recall for recall, _ in points} - {0})
    heights = [max(p for recall, p in points if recall >= end) for end in ends]
    return sum(np.diff([0, *ends]) * heights)


@pytest.mark.parametrize("links", IN_CLASS)
def test_scores_and_paired_gains_pool_the_models_that_are_done(summary, links):
    for a, size, rule in ((a, s, r) for a in range(3) for s in SIZES for r in NAMES):
        cell = summary.sel(alpha=ALPHAS[a], replicas=size, aggregation=rule, links=links)
        own = finished(size, a)
        both = own & finished(0, a)
        paired, base = pooled(both, size, a, rule, links), pooled(both, 0, a, rule, links)
        assert (cell.models, cell.paired_models) == (len(own), len(both))
        for name, expected in pooled(own, size, a, rule, links).items():
            assert cell[name].item() == pytest.approx(expected)
            assert cell[f"{name}_gain"].item() == pytest.approx(paired[name] - base[name])


@pytest.mark.parametrize("kind", ["", "orientation_"])
def test_areas_and_their_gains_follow_from_the_pooled_points(summary, kind):
    def curve(size, rule, partner):
        models = [finished(size, a) & finished(partner, a) for a in range(3)]
        return area([pooled(models[a], size, a, rule, "all") for a in range(3)], kind)

    cell = summary.sel(replicas=10, aggregation="adjacency", links="all")
    own = curve(10, "adjacency", 10)
    gain = curve(10, "adjacency", 0) - curve(0, "adjacency", 10)
    assert cell[f"{kind}pr_auc"].item() == pytest.approx(own)
    assert cell[f"{kind}pr_auc_gain"].item() == pytest.approx(gain)
    difference = own - curve(10, "majority", 10)
    assert cell[f"{kind}pr_auc_vs_majority"].item() == pytest.approx(difference)


def test_the_papers_area_spans_the_recalls_of_all_settings_and_matched_precision_those_of_one():
    tables = EXPERIMENT.tables()
    tables["model"]["length"] = [100, 200]
    blocks = [BLOCK, noisy_block(seed=1)]
    swept = summarise(Experiment.of(tables), lambda setting: [blocks[setting.index]])
    swept = swept.sel(links="all")

    def shared(recall):
        return np.linspace(recall.min("alpha").max().item(), recall.max("alpha").min().item(), 9999)

    for length in (100, 200):
        cell = swept.sel(length=length, replicas=3, aggregation="majority").sortby("recall")
        at = shared(swept.recall)
        expected = np.trapezoid(np.interp(at, cell.recall, cell.precision), at)
        assert cell.paper_pr_auc.item() == pytest.approx(expected, abs=1e-6)
        heights = np.interp(shared(swept.recall.sel(length=length)), cell.recall, cell.precision)
        assert cell.matched_precision.item() == pytest.approx(heights.mean(), abs=1e-4)


def test_a_gains_standard_error_resamples_both_methods_alike(summary):
    models, weights = sorted(finished(3, 2) & finished(0, 2)), resampling_weights(range(MODELS))
    recalls = []
    for size in (3, 0):
        tallies = [tally(model, size, 2, "majority", "all") for model in models]
        hits, misses = ([t[key] for t in tallies] @ weights[models, 1:] for key in ("tp", "fn"))
        recalls.append(hits / (hits + misses))
    cell = summary.sel(alpha=0.5, replicas=3, aggregation="majority", links="all")
    assert cell.recall_gain_se.item() == pytest.approx(np.std(recalls[0] - recalls[1], ddof=1))


def test_the_standard_error_of_a_mean_is_the_textbook_one(summary):
    seconds, cell = BLOCK.base_seconds[:, 0, 0], summary.sel(alpha=0.01, replicas=0)
    assert cell.runtime.item() == pytest.approx(seconds.mean())
    assert cell.runtime_se.item() == pytest.approx(seconds.std() / MODELS**0.5, rel=0.15)


def test_failed_cells_are_counted_apart_from_those_not_yet_run(summary):
    assert summary.failed.values.tolist() == [[0, 0, 0], [0, 0, 0], [3, 4, 4]]
    assert summary.models.values.tolist() == [[24, 24, 20], [24, 24, 20], [21, 20, 16]]


@pytest.mark.parametrize(("reached", "unknown"), [([10], True), ([10, 11], False)])
def test_an_alpha_needs_two_models_for_an_error_but_the_area_keeps_its_own(reached, unknown):
    done = BLOCK.base_done.copy()
    done[:, 0, 2] = np.isin(np.arange(MODELS), reached)
    block = replace(BLOCK, base_done=done)
    cell = summarise(EXPERIMENT, lambda setting: [block]).sel(
        replicas=0, aggregation="majority", links="all"
    )
    assert cell.precision_se.isnull().values.tolist() == [False, False, unknown]
    assert cell.pr_auc_se > 0


def test_shares_are_scored_against_the_true_graph(summary):
    from sklearn.isotonic import IsotonicRegression

    links = [link for link in np.ndindex(3, 3, 2) if IN_CLASS["all"](*link)]
    share = np.array(
        [[1 - BLOCK.votes[m, 0, 1, 1, *link, 0] / 10 for link in links] for m in range(20)]
    )
    true = np.array([[BLOCK.truth[m, *link] > 0 for link in links] for m in range(20)])
    cell = summary.sel(alpha=0.1, replicas=10, links="all")
    assert cell.brier.item() == pytest.approx(np.mean((share - true) ** 2))

    bins = np.minimum((share * 10).round(), 9)
    gaps = [abs((share - true)[bins == b].sum()) for b in range(10)]
    assert cell.ece.item() == pytest.approx(sum(gaps) / share.size)
    assert cell.true_fraction.sel(share=0.55).item() == pytest.approx(true[bins == 5].mean())

    kept, beyond = share > 0.55, np.count_nonzero(BLOCK.truth[:20, :, :, 2])
    point = cell.sel(threshold=0.55)
    assert point.ranking_precision.item() == pytest.approx(true[kept].mean())
    assert point.ranking_recall.item() == pytest.approx(true[kept].sum() / (true.sum() + beyond))

    fit = IsotonicRegression(out_of_bounds="clip").fit(share[::2].ravel(), true[::2].ravel())
    errors = fit.predict(share[1::2].ravel()) - true[1::2].ravel()
    assert cell.recalibrated_brier.item() == pytest.approx(np.mean(errors**2))
    assert cell.held_out_brier.item() == pytest.approx(np.mean((share - true)[1::2] ** 2))


def test_the_grouping_and_order_of_models_change_no_bit(summary):
    blocks = [BLOCK.some(slice(7, None)), BLOCK.some(slice(1)), BLOCK.some(slice(1, 7))]
    xr.testing.assert_identical(summarise(EXPERIMENT, lambda setting: blocks), summary)


def test_relabelling_the_variables_changes_no_score(summary):
    order = [2, 0, 1]
    relabelled = replace(
        BLOCK,
        truth=BLOCK.truth[..., order, :, :][..., order, :],
        base=BLOCK.base[..., order, :, :][..., order, :],
        votes=BLOCK.votes[..., order, :, :, :][..., order, :, :],
    )
    xr.testing.assert_allclose(summarise(EXPERIMENT, lambda setting: [relabelled]), summary)


def test_a_number_that_rests_on_no_model_is_nan_and_on_one_has_no_error():
    empty = summarise(EXPERIMENT, lambda setting: [])
    assert not empty.models.any()
    assert all(v.isnull().all() for v in empty.data_vars.values() if v.dtype.kind == "f")
    single = summarise(EXPERIMENT, lambda setting: [BLOCK.some(slice(10, 11))])
    assert single.f1.sel(links="all").notnull().all()
    assert all(single[name].isnull().all() for name in single if name.endswith("_se"))


def test_another_rule_is_scored_from_the_same_votes(summary):
    other = summarise(EXPERIMENT, lambda setting: [BLOCK], ["shd", "adjacency"])
    xr.testing.assert_equal(*(s.f1.sel(aggregation="adjacency") for s in (other, summary)))
    assert (other.f1.sel(aggregation="shd") != other.f1.sel(aggregation="adjacency")).any()
    with pytest.raises(InputError, match="majority"):
        summarise(EXPERIMENT, lambda setting: [BLOCK], ["majorty"])


@pytest.mark.slow
def test_figure_2_is_summarised_in_well_under_a_gigabyte():
    rng, experiment = np.random.default_rng(0), load_experiment("figure2")
    base, bagged = np.ones((10, 1, 21), bool), np.ones((10, 1, 4, 21), bool)
    truth = symmetric((rng.random((10, 10, 10, 6)) < 0.1).astype(np.uint8))
    shares = rng.dirichlet([1, 0.2, 0.2, 0.2, 0.2], (10, 1, 1, 21, 10, 10, 6))
    votes = rng.multinomial(np.reshape(experiment.replicas, (4, 1, 1, 1, 1)), shares)
    graphs = votes[:, :, 0].argmax(axis=-1).astype(np.uint8)
    block = Block(range(10), truth, graphs, *[base] * 4, votes.astype(np.int32), *[bagged] * 4)
    blocks = (replace(block, models=range(first, first + 10)) for first in range(0, 500, 10))
    tracemalloc.start()
    summarise(experiment, lambda setting: blocks)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 650e6  # the interpreter and its libraries take the rest
