"""The table of scores: what a summary's variables are called, and what they mean.

A score that is a ratio of two counts needs only its record here.
"""

from typing import NamedTuple


class Score(NamedTuple):
    long_name: str
    # The names of two counts (see `scores.py`). Each is summed over models before dividing.
    ratio: tuple[str, str] | None = None


SCORES = {
    "precision": Score("precision of adjacencies", ("hits", "found")),
    "recall": Score("recall of adjacencies", ("hits", "true")),
    "f1": Score("F1 of adjacencies", ("hits", "mean_of_found_and_true")),
    "fpr": Score("false positive rate of adjacencies", ("false_alarms", "absent")),
    "orientation_precision": Score("precision of lag-0 marks", ("matching_marks", "found_marks")),
    "orientation_recall": Score("recall of lag-0 marks", ("matching_marks", "true_marks")),
    "conflicts": Score("share of lag-0 marks in conflict", ("conflicting_marks", "found_marks")),
    "average_precision": Score(
        "mean average precision of links ranked by share",
        ("own_average_precision", "ranked_models"),
    ),
    "runtime": Score("seconds a model"),
    # Areas under PR curves
    "pr_auc": Score("PR-AUC of adjacencies"),
    "orientation_pr_auc": Score("PR-AUC of orientations"),
    "paper_pr_auc": Score("the paper's PR-AUC of adjacencies"),
    "paper_orientation_pr_auc": Score("the paper's PR-AUC of orientations"),
    "matched_precision": Score("precision of adjacencies at equal recall"),
    "orientation_matched_precision": Score("precision of orientations at equal recall"),
    "common_precision": Score("precision of adjacencies over all methods' recalls"),
    "orientation_common_precision": Score("precision of orientations over all methods' recalls"),
    "matched_recall_low": Score("least recall behind the precision at equal recall"),
    "matched_recall_high": Score("greatest recall behind the precision at equal recall"),
    "common_recall_low": Score("least recall that all methods span"),
    "common_recall_high": Score("greatest recall that all methods span"),
    # Confidence against the reference frequency
    "reference": Score("mean reference frequency"),
    "confidence": Score("mean confidence"),
    "spread": Score("mean deviation of confidence over samples"),
    "mae": Score("mean absolute error of confidence"),
    "bias": Score("bias of confidence"),
    "crossing": Score("share of error bars that cross the diagonal"),
    "same_edge_mae": Score("mean absolute error of the share for the reference's edge"),
    "same_edge_bias": Score("bias of the share for the reference's edge"),
    "same_edge_crossing": Score("share of error bars that cross, for the reference's edge"),
    "winner_effect": Score("bias that taking the winning edge adds"),
    "link_count": Score("number of links"),
    # The share of replicas against the truth
    "true_fraction": Score("fraction of links that are true"),
    "mean_share": Score("mean share of replicas with the link"),
    "share_count": Score("number of links with that share"),
    "brier": Score("Brier score of the share"),
    "ece": Score("expected calibration error of the share"),
    "ranking_precision": Score("precision of links with at least that share"),
    "ranking_recall": Score("recall of links with at least that share"),
    "ranking_pr_auc": Score("PR-AUC of links ranked by share"),
    "recalibrated_share": Score("fitted probability that a link is true"),
    "held_out_brier": Score("held-out Brier score before recalibration"),
    "held_out_ece": Score("held-out calibration error before recalibration"),
    "recalibrated_brier": Score("held-out Brier score after recalibration"),
    "recalibrated_ece": Score("held-out calibration error after recalibration"),
    "recalibration_brier_change": Score("change in the Brier score by recalibration"),
    "recalibration_ece_change": Score("change in the calibration error by recalibration"),
    # How many models and runs were scored
    "models": Score("models that the scores rest on"),
    "has_alpha": Score("whether the case was asked to run at this α"),
    "data_sets": Score("data sets that the index lists"),
    "data_sets_with_lags": Score("data sets whose truth has lags"),
    "paired_models": Score("models that the gains rest on"),
    "failed": Score("models left out because a run failed"),
    "degenerate": Score("runs in which conditions explained a variable exactly"),
    # What twins add. The share's scores stand for the probability too, as `probability_…`
    "chosen_alpha": Score("mean α that twins chose"),
    "expected_precision": Score("mean precision that twins expect for cross links"),
    "expected_recall": Score("mean recall that twins expect for cross links"),
    "twins_warned": Score("fraction of models whose twins gave a warning"),
}

# `cross_…` is a score of `lagged` and `contemporaneous` links together.
_RANGES = [name for name in SCORES if name.endswith(("_recall_low", "_recall_high"))]
_AREAS = ["pr_auc", "paper_pr_auc", "matched_precision", "common_precision"]
SCORES |= {
    prefix + name: Score(f"{SCORES[name].long_name}, {which}")
    for prefix, which, names in (
        ("cross_", "between variables", ["precision", "recall", "f1", "fpr", *_AREAS, *_RANGES]),
        ("orientation_", "of orientations", _RANGES),
    )
    for name in names
}

# The columns of `bagsim.scores`, each with whether a lower value is better.
MODEL_SCORES = {
    "true_positives": False,
    "false_positives": True,
    "false_negatives": True,
    "precision": False,
    "recall": False,
    "f1": False,
    "fpr": True,
    "shd": True,
    "auroc": False,
    "average_precision": False,
    "brier": True,
    "seconds": True,
}

# Suffixes of the variables derived from a score. They can be combined, as in `recall_gain_se`.
SUFFIXES = {
    "_se": "standard error of {}",
    "_gain": "gain in {} over the base method",
    "_vs_majority": "{}, minus that under majority",
    "_resampled": "{}, in each resample of the models",
    "_by_truth": "{}, by the true graph",
    "_overall": "{}, over all links",
    "_40_60": "{}, at references of 40 to 60%",
    "_profile": "{}, by tenth of the reference",
}


def long_name(name: str) -> str | None:
    """Return the long name of a summary's variable, or None if there is no such variable."""
    if name in SCORES:
        return SCORES[name].long_name
    if name.startswith("probability_") and (stem := long_name(name.removeprefix("probability_"))):
        return f"{stem}, with the probability in place of the share"
    for suffix, form in SUFFIXES.items():
        if name.endswith(suffix) and (stem := long_name(name.removesuffix(suffix))):
            return form.format(stem)
    return None
