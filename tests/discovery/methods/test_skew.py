"""BOSS's option `skew`."""

import numpy as np
import pytest

import bagsim
from bagsim.discovery.methods.boss.skew import skew_evidence

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")


def pair(slope, signs=(1, 1), length=1000, seed=0):
    """The first column causes the second at once. Without memory, only skew can show that."""
    series = np.random.default_rng(seed).exponential(size=(length, 2)) * signs
    series[:, 1] += slope * series[:, 0]
    return series


def edge(series, **options):
    options = {"method_options": {"skew": True}, "tau_max": 1, "replicas": 10} | options
    return bagsim.discover(series, method="boss", alpha=0.001, **options).graph[0, 1, 0].item()


@pytest.mark.parametrize("slope", [0.5, -0.5])
@pytest.mark.parametrize("signs", [(1, 1), (-1, -1)])
@pytest.mark.parametrize("test", ["parcorr", "spline"])
def test_it_orients_what_the_graph_alone_cannot(slope, signs, test):
    series = pair(slope, signs)
    assert (edge(series, test=test), edge(series[:, ::-1], test=test)) == ("-->", "<--")


def test_it_is_off_by_default_and_yields_to_what_is_known():
    assert edge(pair(0.5), method_options=None) == "o-o"
    assert edge(pair(0.5), forbid=["X0->X1@0"]) == "<--"


def test_a_shared_lagged_cause_is_taken_out_first():
    series = pair(0.5, length=3000)
    driver = np.random.default_rng(1).exponential(size=3000)
    series[1:] += driver[:-1, None] * [2, 6]  # which alone makes the second look like the cause
    assert skew_evidence(series, np.zeros((3000, 0))) < -1
    assert edge(np.column_stack([series, driver])) == "-->"


def test_under_gaussian_noise_the_evidence_is_standard_normal():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(400, 300, 2)) @ [[1, 0.5], [0, 1]]
    found = [skew_evidence(one, np.zeros((300, 0))) for one in samples]
    assert (np.mean(found), np.std(found)) == pytest.approx((0, 1), abs=0.15)
