"""A calibration's summary against plain loops, and against a case worked out by hand."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from bagsim.edges import FORWARD, NONE, PC_EDGES
from bagsim.study.experiment import Experiment
from bagsim.study.store.block import Block
from bagsim.study.summary import summarise


def summary_of(truth, base, votes, done=True):
    """At one α and B, from base (model, sample, …) and votes (model, sample, …, edge)."""
    models, variables, _, lags = truth.shape
    tables = {
        "kind": "calibration",
        "models": models,
        "model": {"variables": variables},
        "discovery": {"tau_max": lags - 1, "alpha": 0.01},
        "bagging": {"replicas": int(votes[0, 0, 0, 0, 0].sum())},
        "calibration": {"reference_samples": base.shape[1], "bagged_samples": votes.shape[1]},
    }
    fresh = np.ones((*base.shape[:2], 1), bool)
    done = np.broadcast_to(done, votes.shape[:2])[..., None, None]
    votes = votes[:, :, None, None] * done[..., None, None, None, None]
    block = Block(
        *(range(models), truth, base[:, :, None], fresh, ~fresh, 0 * fresh, 0 * fresh),
        *(votes, done, ~done, 0 * done, 0 * done),
    )
    return summarise(Experiment.of(tables), lambda setting: [block]).isel(alpha=0, replicas=0)


def test_taking_the_winner_biases_a_confidence_that_is_right_on_average():
    # 0 --> 1 at lag 0 is found in 3 of 5 fresh samples; two samples give it 9 and 3 of 10 votes.
    base = np.zeros((1, 5, 2, 2, 1), np.uint8)
    base[0, :3, 0, 1] = FORWARD
    votes = np.zeros((1, 2, 2, 2, 1, PC_EDGES), int)
    votes[0, :, 0, 1, 0, FORWARD] = 9, 3
    votes[..., NONE] = 10 - votes[..., FORWARD]
    cell = summary_of(0 * base[:, 0], base, votes).sel(links="contemporaneous")

    existing = cell.sel(presence="existing")
    expected = {"reference": 0.6, "confidence": 0.8, "spread": 0.1, "mae": 0.2, "bias": 0.2}
    expected |= {"same_edge_bias": 0, "winner_effect": 0.2, "bias_40_60": 0.2, "crossing": 1}
    assert {name: existing[name].item() for name in expected} == pytest.approx(expected, abs=1e-9)
    assert cell.link_count.values.tolist() == [0, 1]
    assert cell.link_count_by_truth.values.tolist() == [1, 0]
    assert np.isnan(cell.mae.sel(presence="absent"))


def link_row(truth, fresh, votes):
    counts = Counter(fresh.tolist())
    most = max(counts.values())
    reference, tied = most / len(fresh), [edge for edge in counts if counts[edge] == most]
    winning = [max(vote) / sum(vote) for vote in votes]
    same = [np.mean(vote[tied]) / sum(vote) for vote in votes]
    reach = (reference * (1 - reference) / len(fresh) + np.var(winning)) ** 0.5
    return {
        "true": truth != NONE,
        "existing": NONE not in tied,
        "reference": reference,
        "mae": abs(np.mean(winning) - reference),
        "bias": np.mean(winning) - reference,
        "crossing": abs(np.mean(winning) - reference) / 2**0.5 <= reach + 1e-12,
        "same_edge_mae": abs(np.mean(same) - reference),
        "same_edge_bias": np.mean(same) - reference,
        "brier": np.mean([(1 - vote[NONE] / sum(vote) - (truth != NONE)) ** 2 for vote in votes]),
    }


def test_every_mean_matches_a_loop_over_the_links_of_the_models_that_are_whole():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 2, (8, 3, 3, 3), np.uint8)
    chances = rng.dirichlet([1, 0.5, 0.3, 0.2, 0.1], (8, 1, 3, 3, 3))
    base = rng.multinomial(1, np.repeat(chances, 10, axis=1)).argmax(axis=-1).astype(np.uint8)
    votes = rng.multinomial(7, np.repeat(chances**3 / (chances**3).sum(-1, keepdims=True), 3, 1))
    done = np.ones((8, 3), bool)
    done[7, 1] = False
    summary = summary_of(truth, base, votes, done)
    assert (summary.models, summary.failed) == (7, 1)

    table = pd.DataFrame(
        link_row(truth[m, i, j, lag], base[m, :, i, j, lag], votes[m, :, i, j, lag])
        | {"lag": lag, "own": i == j}
        for m, i, j, lag in np.ndindex(7, 3, 3, 3)
        if lag or i < j
    )
    classes = {
        "all": pd.concat([table, table.query("lag == 0")]),
        "contemporaneous": table.query("lag == 0"),
        "lagged": table.query("lag > 0 and not own"),
        "auto": table.query("own"),
        "any_lag": table.query("lag > 0"),
    }
    groups = [
        ("", {"presence": "existing"}, "existing"),
        ("", {"presence": "absent"}, "not existing"),
        ("_by_truth", {"presence": "existing"}, "true"),
        ("_by_truth", {"presence": "absent"}, "not true"),
        ("_overall", {}, "reference > 0"),
        ("_40_60", {}, "0.4 <= reference <= 0.6"),
        ("_profile", {"reference_bin": 0.75}, "reference == 0.7"),
    ]
    for links, rows in classes.items():
        for suffix, where, condition in groups:
            cell, members = summary.sel(where | {"links": links}), rows.query(condition)
            assert cell[f"link_count{suffix}"] == len(members) > 0
            for name in ("mae", "bias", "crossing", "same_edge_mae", "same_edge_bias"):
                assert cell[name + suffix].item() == pytest.approx(members[name].mean(), abs=1e-9)
    assert summary.brier.sel(links="all").item() == pytest.approx(table.brier.mean())
