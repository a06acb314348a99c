import numpy as np
import pytest

from bagsim.bagging import strength
from bagsim.bagging.draws import Resampling, replica_seeds
from bagsim.bagging.parallel import Job
from bagsim.discovery.batch import Method
from bagsim.discovery.windows import Windows
from bagsim.graph import EDGES, MIRRORED


@pytest.fixture
def series():
    values = np.random.default_rng(0).normal(size=(600, 3))
    values[1:, 1] += 0.5 * values[:-1, 0] - 0.7 * values[1:, 2]
    values[1:, 0] += 0.6 * values[:-1, 0]
    return values + 50


def job_of(series, replicas=0, kind="bootstrap"):
    windows, seed = Windows.of(series, 1), np.random.SeedSequence(4)
    return Job(Method(), windows, Resampling(resampling=kind), [0.01], replicas, seed)


def strengths(job, links):
    graph = np.zeros((3, 3, 2), np.uint8)
    for (i, j, lag), edge in links.items():
        graph[i, j, lag] = EDGES.index(edge)
        if lag == 0:
            graph[j, i, 0] = MIRRORED[EDGES.index(edge)]
    return strength.strengths(job, graph[None])[:, 0]


def partial_correlation(job, x, y, given, weights=1):
    """By least squares on the windows themselves. Nodes are (lag, variable)."""
    values = job.windows.values(weights)
    design = np.column_stack([np.ones(len(values)), *(values[:, *node] for node in given)])
    ends = np.column_stack([values[:, *x], values[:, *y]])
    return np.corrcoef((ends - design @ np.linalg.lstsq(design, ends)[0]).T)[0, 1]


LINKS = {(0, 1, 1): "-->", (2, 1, 0): "-->", (0, 0, 1): "-->", (1, 0, 0): "-->"}


def test_it_is_the_partial_correlation_given_the_effects_other_parents(series):
    job = job_of(series)
    found = strengths(job, LINKS)[0]
    assert found[0, 1, 1] == pytest.approx(partial_correlation(job, (1, 0), (0, 1), [(0, 2)]))
    assert found[2, 1, 0] == pytest.approx(partial_correlation(job, (0, 2), (0, 1), [(1, 0)]))
    assert found[1, 2, 0] == found[2, 1, 0] < -0.4
    assert np.isfinite(found).sum() == 6


@pytest.mark.parametrize("kind", ["bootstrap", "blocks", "subsample"])
@pytest.mark.parametrize("batch", [7, 255])
def test_the_interval_holds_the_middle_90_percent_of_replicas(series, kind, batch, monkeypatch):
    monkeypatch.setattr(strength, "BATCH_REPLICAS", batch)
    job = job_of(series, 41, kind)
    replicas = job.resampling.weights(598, replica_seeds(job.seed, range(41)))
    each = [partial_correlation(job, (1, 0), (0, 1), [(0, 2)], weights) for weights in replicas]
    whole = partial_correlation(job, (1, 0), (0, 1), [(0, 2)])
    assert strengths(job, LINKS)[:, 0, 1, 1] == pytest.approx(
        [whole, *np.percentile(each, [5, 95])]
    )


@pytest.mark.parametrize("edge", ["o-o", "x-x", "<->"])
def test_a_link_without_direction_gets_the_weaker_of_its_two_sides(series, edge):
    job = job_of(series)
    found = strengths(job, {(0, 1, 1): "-->", (1, 2, 0): edge})[0]
    sides = [partial_correlation(job, (0, 1), (0, 2), given) for given in ([], [(1, 0)])]
    assert found[1, 2, 0] == found[2, 1, 0] == pytest.approx(min(sides, key=abs))


def test_a_parent_that_repeats_another_leaves_the_numbers_finite(series):
    series[1:, 2] = series[:-1, 0]
    found = strengths(job_of(series, 10), LINKS)
    assert (np.abs(found[:, [0, 2], 1, [1, 0]]) <= 1).all()


def test_an_empty_graph_has_no_strengths(series):
    assert np.isnan(strengths(job_of(series, 10), {})).all()
