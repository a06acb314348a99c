"""The table of studies, in the order of the pages. A new one is a file here and a record below."""

from tools.results.studies import (
    bayes,
    bias,
    confidence,
    gaps,
    graphs,
    leaderboard,
    methods,
    probability,
    robustness,
    rules,
    shares,
    suites,
)

STUDIES = (
    graphs.STUDY,
    confidence.STUDY,
    bias.STUDY,
    shares.STUDY,
    probability.STUDY,
    rules.STUDY,
    methods.STUDY,
    bayes.STUDY,
    robustness.STUDY,
    gaps.STUDY,
    suites.STUDY,
    leaderboard.STUDY,
)
