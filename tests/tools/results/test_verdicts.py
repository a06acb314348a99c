import math
from collections import Counter

import numpy as np
import pytest
import xarray as xr

from bagsim.study.loading import load_experiment
from bagsim.study.store import Store
from bagsim.study.tiling.tiles import Cut, cut_alike
from tools.results.evidence import Finding, Number, from_resamples, number, resampled, verdict
from tools.results.records import Answer
from tools.results.runs import Run
from tools.results.studies.graphs import STUDY, dissent

YES, UNSURE, NO, NONE = (Number(value, 1).above(0) for value in (2.1, 1.9, -2.1, math.nan))


@pytest.mark.parametrize(
    ("value", "error", "outcome"),
    [
        (7, 0.4, "✓"),
        (7, 0.6, "?"),
        (8.5, 0.3, "?"),
        (8.5, 0.2, "✗"),
        (5, 0.4, "✗"),
        (7, np.nan, "?"),
    ],
)
def test_a_number_agrees_only_if_two_standard_errors_around_it_do(value, error, outcome):
    assert Number(value, error).between(6, 8).outcome == outcome


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([YES, YES, Number(-9, 1)], "**holds** (2 ✓)"),
        ([YES, NONE], "**holds where decided** (1 ✓, 1 missing)"),
        ([YES, UNSURE, UNSURE], "**undecided** (1 ✓, 2 ?)"),
        ([YES, YES, NO], "**holds in part** (2 ✓, 1 ✗)"),
        ([UNSURE, NO], "**does not hold** (1 ?, 1 ✗)"),
        ([NONE, Number(1, 1)], "not measured"),
    ],
)
def test_a_verdict_counts_the_numbers_that_the_claim_is_about(cells, words):
    answer = Answer.of(Finding([{"x": cell} for cell in cells], ""))
    assert verdict(Counter(answer.outcomes)) == words


def test_a_mark_that_the_other_measure_would_change_is_named():
    def row(name, area, matched, plain=0):
        measures = {"paper's PR-AUC": area, "precision at equal recall": matched}
        return {"experiment": name, "of": "adjacencies", "PR-AUC": Number(plain, 1)} | measures

    small, large = Number(1, 1), Number(3, 1)
    assert dissent([row("same", YES, large), row("undecided by the area", Number(), NO)]) == ""
    assert dissent([row("a", YES, small), row("b", YES, large), row("c", NO, large)]) == (
        "Precision at equal recall would give ? for adjacencies (a), ✓ for adjacencies (c)."
    )
    assert dissent([row("a", YES, large, -3), row("b", Number(), NO, 3)]) == (
        "Plain PR-AUC would give ✗ for adjacencies (a), ✓ for adjacencies (b)."
    )


def run_with(summary, name="figure3b", store=None):
    run = Run(name, store)
    vars(run)["summary"] = summary
    return run


def test_a_difference_is_paired_and_averaged_over_the_settings_left_open():
    shared_noise = np.array([-10, 0, 10])
    gains = np.array([[0, 1, 2], [2, 3, 4]])  # by length and resample
    area = {
        "area": (("replicas", "length"), [[5, 5], [6, 8]]),
        "area_se": (("replicas", "length"), [[10, 10], [11, 11]]),
        "area_resampled": (
            ("replicas", "length", "resample"),
            5 + shared_noise + np.array([0 * gains, gains]),
        ),
    }
    run = run_with(xr.Dataset(area, {"replicas": [0, 100], "length": [100, 200]}))
    gain = from_resamples(resampled(run, "area", replicas=100) - resampled(run, "area", replicas=0))
    assert (gain.value, gain.error) == (2, 1)
    assert number(run, "area", replicas=100, length=200) == Number(8, 11)
    assert not number(run, "area", replicas=50, length=200).known


def test_every_difference_from_the_shipped_file_is_named(tmp_path):
    changes = ["models=50", "model.length=100,1000", "bagging.replicas=40", "seed=1"]
    experiment = load_experiment("figure3b", changes)
    boxes = cut_alike(experiment, Cut(1))
    counts = {"models": ("alpha", [50, 20, 45]), "failed": ("alpha", [0, 0, 5])}
    summary = xr.Dataset(counts, {"alpha": [0.1, 0.5, 0.9]})
    assert run_with(summary, store=Store.new(tmp_path, experiment, boxes)).reductions == [
        "seed = 1 instead of 0",
        "models = 50 instead of 500",
        "without T = 200, 500",
        "B = 40 instead of 100",
        "unfinished, so numbers rest on 20 to 50 models",
        "up to 5 of 50 models failed and are left out, at α from 0.9",
    ]


@pytest.mark.parametrize(
    ("change", "remark"),
    [
        (-0.03, ""),
        (0.3, ""),
        (
            -0.3,
            "At α = 0.1 bagging orients worse: precision changes by -30.0 ± 2.0 points, and "
            "50.0 ± 2.0 % of its contemporaneous marks are conflicts, against 10.0 ± 2.0 %.",
        ),
    ],
)
def test_a_clear_loss_of_orientations_at_the_largest_alpha_is_named(tmp_path, change, remark):
    values = {
        "orientation_precision_gain": [[0, -0.5], [0, change]],
        "conflicts": [[0.2, 0.3], [0.1, 0.5]],
    }
    values |= {f"{name}_se": np.full((2, 2), 0.02) for name in values}
    summary = xr.Dataset(
        {name: (("alpha", "replicas"), cells) for name, cells in values.items()},
        {"alpha": [0.01, 0.1], "replicas": [0, 400]},
    )
    experiment = load_experiment("nonlinear")
    boxes = cut_alike(experiment, Cut(1))
    run = run_with(summary, "nonlinear", Store.new(tmp_path, experiment, boxes))
    [claim] = (claim for claim in STUDY.claims if claim.experiments == ("nonlinear",))
    assert claim.measure(run).remark == remark
