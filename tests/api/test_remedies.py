"""Each message of an analysis that names a remedy is provoked, and the remedy then gives a result.

tests/ingest/test_remedies.py does the same for reading.
"""

import re
import warnings

import numpy as np
import pytest

import bagsim

NOISE = np.random.default_rng(0).standard_normal((200, 8))
SERIES = NOISE[:, :3]
CYCLIC = bagsim.random_model(variables=6, seed=2, contemporaneous=0.8, cross_links=12, max_lag=1)
SHUFFLES = {"significance": "shuffle_test", "sig_samples": 4}


def no_links(windows, alpha):
    return np.full((3, 3, 2), "")


# The options that provoke it, a pattern of the message, and each remedy as a change of the options.
# A remedy may be a function of what the pattern captured.
CASES = [
    ({"block_length": 5}, "needs .*blocks", [{"resampling": "blocks"}]),
    ({"subsample": 0.5}, "needs .*subsample", [{"resampling": "subsample"}]),
    (
        {"resampling": "blocks", "block_length": 150},
        r"Lower it to (\d+) or less",
        [lambda most: {"block_length": int(most)}],
    ),
    (
        {"resampling": "blocks", "block_length": 60},
        r"Lower block_length to (\d+) or less",
        [lambda most: {"block_length": int(most)}],
    ),
    (
        {"resampling": "subsample", "subsample": 0.95},
        r"Lower subsample to ([\d.]+), or better, use the bootstrap",
        [lambda share: {"subsample": float(share)}, {"resampling": "bootstrap", "subsample": None}],
    ),
    ({"resampling": "subsample", "subsample": 0.001}, "at least 3", [{"subsample": 0.5}]),
    ({"test": "parcorr_wls", "engine": "native"}, "Set engine to 'auto'", [{"engine": "auto"}]),
    ({"method": "boss", "engine": "tigramite"}, "Set engine to 'auto'", [{"engine": "auto"}]),
    (
        {"test_options": {"recycle_residuals": True}},
        "Remove recycle_residuals, or set engine to 'tigramite'",
        [{"test_options": None}, {"engine": "tigramite"}],
    ),
    (
        {"method": "boss", "test": "parcorr_wls"},
        r"one of its tests: (\w+), \w+, (\w+)\.",
        [lambda *tests: {"test": tests[0]}, lambda *tests: {"test": tests[1]}, {"method": "pc"}],
    ),
    (
        {"method": no_links, "forbid": "X0->X1"},
        r"Remove them, or choose one of (\w+), .* (\w+)\.",
        [{"forbid": ()}, lambda *names: {"method": names[0]}, lambda *names: {"method": names[1]}],
    ),
    (
        {"test": "spline", "data": SERIES[:30]},
        r"a longer series, or the test '(\w+)'",
        [{"data": SERIES}, lambda test: {"test": test}],
    ),
    (
        {"alpha": 0.9, "max_tests": 40},
        "or raise max_tests",
        [{"alpha": 0.001}, {"max_tests": 10_000}],
    ),
    (
        {"test": "gsquared"},
        "Bin the data first",
        [{"data": 1.0 * (SERIES > 0)}, {"test": "parcorr"}],
    ),
    (
        {"test": "robust_parcorr", "test_options": SHUFFLES, "alpha": 0.1, "data": SERIES[:60, :2]},
        "Raise alpha, or the test's option sig_samples",
        [{"alpha": 0.3}, {"test_options": SHUFFLES | {"sig_samples": 10}}],
    ),
    (
        {"require": "X0->X1"},
        "needs a lag. Write",
        [{"require": "X0->X1@1"}, {"require": "X0-X1@0"}],
    ),
    ({"require": "X0-X1@1"}, "needs an arrow", [{"require": "X0->X1@1"}]),
    ({"require": "X0->X1@2"}, "or raise tau_max", [{"require": "X0->X1@1"}, {"tau_max": 2}]),
    (
        {"require": "X0->X1@1", "forbid": "X0->X1"},
        "Drop one of the two",
        [{"require": ()}, {"forbid": ()}],
    ),
    (
        {"forbid": ["X0->X1@0", "X1->X2@0", "X2->X0@0"]},
        "Drop one of them, or forbid a pair both ways",
        [{"forbid": ["X0->X1@0", "X1->X2@0"]}, {"forbid": ["X0->X1@0", "X1->X2@0", "X2-X0@0"]}],
    ),
    ({"method": "var", "tau_max": 0}, "Raise tau_max to at least 1", [{"tau_max": 1}]),
    (
        {"method": "var", "require": "X0-X1@0"},
        "Drop that link",
        [{"require": ()}, {"method": "pc"}],
    ),
    (
        {"method": "var", "data": NOISE[:80], "tau_max": 6},
        r"Lower tau_max, use fewer variables or a longer series, .* such as '(\w+)'",
        [{"tau_max": 2}, {"data": NOISE[:80, :3]}, {"data": NOISE}, lambda name: {"method": name}],
    ),
    (
        {"method": "boss", "data": NOISE[:30], "tau_max": 3},
        "Lower tau_max, or use fewer variables or a longer series",
        [{"tau_max": 1}, {"data": NOISE[:30, :2]}, {"data": NOISE}],
    ),
    (
        {"data": CYCLIC.simulate(200, 2), "alpha": 0.05, "replicas": 0},
        r"The aggregation rule '(\w+)' never gives one, but it needs replicas",
        [lambda rule: {"aggregation": rule, "replicas": 20}],
    ),
]


def attempt(options):
    """The result or None, and every message."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            usual = {"data": SERIES, "tau_max": 1, "replicas": 1, "workers": 1}
            return bagsim.discover(**usual | options), " ".join(str(w.message) for w in caught)
        except bagsim.BagsimError as error:
            return None, str(error)


@pytest.mark.parametrize(("options", "pattern", "remedies"), CASES, ids=[c[1][:30] for c in CASES])
def test_following_the_advice_gives_a_result(options, pattern, remedies):
    advice = re.search(pattern, attempt(options)[1])
    assert advice
    for remedy in remedies:
        change = remedy(*advice.groups()) if callable(remedy) else remedy
        result, messages = attempt(options | change)
        assert result is not None, messages
        assert not re.search(pattern, messages)
