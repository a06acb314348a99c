"""Scores without lags, and average precision, worked out again from docs/sources.md."""

from dataclasses import replace
from itertools import combinations, permutations, product

import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from bagsim.study.experiment import Experiment
from bagsim.study.summary import summarise
from tests.study.summary.test_every_number import (
    EDGES,
    FINDABLE,
    LINKS,
    MODELS,
    RULES,
    SIZES,
    Cell,
    Sheet,
    fill_shares,
    random_block,
    share_errors,
    total,
    vote,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # 0/0 is NaN

ALPHAS = [0.01, 0.1]
# A class's items, each as the links that stand for it, and the edges that count there.
ITEMS = {
    "pairs": (
        [
            [(*ends, lag) for ends in ((i, j), (j, i)) for lag in range(3)]
            for i, j in combinations(range(3), 2)
        ],
        ["-->", "<--", "o-o", "x-x"],
    ),
    "directed": (
        [[(i, j, lag) for lag in range(3)] for i, j in permutations(range(3), 2)],
        ["-->", "o-o", "x-x"],
    ),
}


@pytest.fixture(scope="module")
def block():
    block, rng = random_block(4, 1, 1, SIZES[1:], len(ALPHAS)), np.random.default_rng(0)
    block.truth[..., 1:] *= rng.random((MODELS, 3, 3, 2)) < 0.3  # or every pair would be linked
    block.truth[-1] = 0
    return replace(block, strength=rng.integers(1, 9, block.base.shape) / 8)


@pytest.fixture(scope="module")
def summary(block):
    """With a stride of 1 the truth has the lags of the series, and with 2 it has none."""
    tables = {
        "models": MODELS,
        "model": {"variables": 3, "max_lag": 2},
        "distortions": {"stride": [1, 2]},
        "discovery": {"tau_max": 1, "alpha": ALPHAS},
        "bagging": {"replicas": SIZES, "aggregation": RULES},
    }
    return summarise(Experiment.of(tables), lambda setting: [block])


def items_of(cell, strength, models, links, rule="majority"):
    """(model, whether it is true, whether the graph has it, its best count and strength)."""
    items, edges = ITEMS[links]
    codes = [EDGES.index(edge) for edge in edges]
    return [
        (
            m,
            any(cell.truth[m, *at] in codes for at in places),
            any(vote(cell.votes[m, *at], rule)[0] in edges for at in places if at[2] < 2),
            max((cell.votes[m, *at, codes].sum(), strength[m, *at]) for at in places if at[2] < 2),
        )
        for m, places in product(models, items)
    ]


def average_precision(items, ranked, all_true):
    """A link that cannot be found counts as never ranked."""
    values = []
    for m in (m for m in ranked if all_true[m]):
        true = [is_true for model, is_true, *_ in items if model == m]
        keys = [10 * count + strength for model, *_, (count, strength) in items if model == m]
        found = average_precision_score(true, keys) if any(true) else 0
        values.append((m, found * sum(true) / all_true[m]))
    return total(values) / total((m, 1) for m, _ in values)


def scores(cell, strength, models, ranked, links, rule):
    items = items_of(cell, strength, models, links, rule)
    tn, fp, fn, tp = (
        total((m, (true, found) == kind) for m, true, found, _ in items)
        for kind in product((False, True), repeat=2)
    )
    all_true = {m: sum(true for model, true, *_ in items if model == m) for m in models}
    return share_errors([(m, best[0], true) for m, true, _, best in items], cell.size) | {
        "precision": tp / (tp + fp),
        "recall": tp / (tp + fn),
        "f1": 2 * tp / (2 * tp + fp + fn),
        "fpr": fp / (fp + tn),
        "average_precision": average_precision(items, ranked, all_true),
    }


@pytest.mark.parametrize("links", ITEMS)
def test_scores_without_lags(block, summary, links):
    sheet = Sheet(summary.sel(links=links))
    for (a, alpha), size in product(enumerate(ALPHAS), SIZES):
        cell, base, strength = Cell(block, a, size), Cell(block, a, 0), block.strength[:, 0, a]
        where, both = {"alpha": alpha, "replicas": size}, cell.done & base.done
        items = items_of(cell, strength, cell.done, links)
        shares = [(m, best[0], true) for m, true, _, best in items]
        fill_shares(sheet, where, shares, cell.size, total((m, true) for m, _, true in shares))
        for rule in RULES:
            own, paired, plain = (
                scores(one, strength, models, both, links, rule)
                for one, models in ((cell, cell.done), (cell, both), (base, both))
            )
            for name, value in own.items():
                sheet.score(name, where | {"aggregation": rule}, value)
                sheet.score(
                    f"{name}_gain", where | {"aggregation": rule}, paired[name] - plain[name]
                )
    sheet.expected = {name: v for name, v in sheet.expected.items() if not np.isinf(v).all()}
    sheet.check()


@pytest.mark.parametrize("links", ["all", "lagged", "auto", "contemporaneous"])
def test_links_with_lags_are_ranked_only_where_the_truth_has_lags(block, summary, links):
    cell, strength = Cell(block, 0, 10), block.strength[:, 0, 0]
    items = [
        (m, cell.truth[m, *at] > 0, (10 - cell.votes[m, *at, 0], strength[m, *at]))
        for m, at in product(cell.done, FINDABLE[links])
    ]
    all_true = [sum(truth[at] > 0 for at in LINKS[links]) for truth in block.truth]
    expected = average_precision(items, cell.done & Cell(block, 0, 0).done, all_true)
    found = summary.sel(links=links, alpha=ALPHAS[0], replicas=10, aggregation="majority")
    assert found.average_precision.sel(stride=1).item() == pytest.approx(expected[0])
    for name in ("average_precision", "recall", "orientation_recall", "brier"):
        assert found[name].isnull().values.tolist() == [False, True]
