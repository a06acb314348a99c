import logging

import numpy as np
import pytest
from scipy.stats import kstest
from tigramite.independence_tests.gpdc import GPDC as TigramiteGPDC

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import estimate_seconds
from bagsim.discovery.engine import Method
from bagsim.discovery.independence.gpdc import test as gpdc
from bagsim.discovery.independence.gpdc.test import GpdcTest
from bagsim.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

ONCE = np.ones(80, np.int32)


def gaps_to_tigramite(windows, weights, monitor, tests, seed):
    """How far the two statistics lie apart in random tests with up to six conditions."""
    rng, ours = np.random.default_rng(seed), GpdcTest(windows, weights, monitor, fit_repeats=True)
    nodes = windows.values(weights).reshape(weights.sum(), -1).T
    for test in range(tests):
        x, y, *given = rng.choice(windows.nodes, 2 + test % 7, replace=False).tolist()
        roles = np.array([0, 1] + [2] * len(given))
        theirs = TigramiteGPDC().get_dependence_measure(nodes[[x, y, *given]], roles)
        yield abs(ours(x, y, tuple(given))[0] - theirs)


def parabola(seed):
    """X0 drives X1 through its square, so the two are not correlated."""
    rng = np.random.default_rng(seed)
    cause = rng.uniform(-1, 1, 82)
    return np.column_stack([cause, np.roll(cause, 1) ** 2 + rng.normal(0, 0.05, 82)])


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [False, True])
def test_the_statistic_is_within_a_hundredth_of_tigramites(sample, bootstrap, monitor, repeats):
    gaps = []
    for seed in range(4 if repeats else 10):
        windows = sample(seed, tau_max=5, windows=190, variables=5, nonlinear=0.5)
        weights = bootstrap(windows, seed) if repeats else np.ones(190, np.int32)
        gaps += gaps_to_tigramite(windows, weights, monitor, 14, seed)
    assert np.mean(np.array(gaps) < 0.01) >= 0.95


def test_p_values_are_uniform_given_a_nonlinear_common_cause(monitor):
    given, alone = [], []
    for seed in range(150):
        x, y, z = np.random.default_rng(seed).standard_normal((3, 80))
        test = GpdcTest(Windows.of(np.column_stack([x + z**2, y + z**2, z]), 0), ONCE, monitor)
        given.append(test(0, 1, (2,))[1])
        alone.append(test(0, 1, ())[1])
    assert kstest(given, "uniform").pvalue > 0.01
    assert np.median(alone) < 0.01


def test_conditions_still_count_on_a_replica(bootstrap, monitor):
    """A fit that collapses onto the repeats leaves the common cause in the residuals."""
    left = {False: [], True: []}
    for seed in range(20):
        values = np.random.default_rng(seed).standard_normal((80, 8))
        values[:, :2] += 2 * values[:, [2]]
        windows = Windows.of(values, 0)
        for fit_repeats, found in left.items():
            test = GpdcTest(windows, bootstrap(windows, seed), monitor, fit_repeats)
            found.append(test(0, 1, (2, 3, 4, 5, 6, 7))[0] / test(0, 1, ())[0])
    assert np.median(left[False]) < 0.5 < np.median(left[True])


@pytest.mark.parametrize("method", ["pcmciplus", "pc", "lpcmci"])
def test_each_method_finds_a_link_that_parcorr_misses(method):
    def links(test):
        options = {"tau_max": 1, "alpha": 0.002, "replicas": 5, "workers": 1}
        result = bagsim.discover(parabola(0), method=method, test=test, **options)
        return [np.argwhere(result[name].values != "").tolist() for name in ("base_graph", "graph")]

    assert links("gpdc") == [[[0, 1, 1]], [[0, 1, 1]]]
    assert links("parcorr") == [[], []]


def test_alpha_values_share_their_fits_and_keep_their_graphs(graphs, sample, monkeypatch):
    windows, method, fits = sample(0, nonlinear=0.5), Method(test="gpdc"), []

    regress = GpdcTest._regress

    def noted(test, node, given):
        fits.append((node, given))
        return regress(test, node, given)

    monkeypatch.setattr(GpdcTest, "_regress", noted)
    together, shared = graphs(method, windows, [0.01, 0.05]), sorted(fits)
    fits.clear()
    np.testing.assert_array_equal(together, [graphs(method, windows, [a])[0] for a in (0.01, 0.05)])
    assert shared == sorted(set(fits))
    assert len(shared) < len(fits)


def test_units_and_constants_change_nothing(monitor):
    values = np.random.default_rng(0).standard_normal((80, 3))
    odd = np.column_stack([values * [1e-150, 1e150, 1] + [0, 0, 1e6], np.full(80, 0.1)])
    plain, test = (GpdcTest(Windows.of(series, 0), ONCE, monitor) for series in (values, odd))
    assert test(0, 1, (2, 3)) == pytest.approx(plain(0, 1, (2,)))
    assert test(0, 3, (2,)) == (0, 1)


def test_a_long_series_gets_an_estimate_before_any_work(caplog):
    class Begun(Exception):
        pass

    def begin(done, total):
        raise Begun

    series = np.random.default_rng(0).standard_normal((5000, 3))
    with pytest.raises(Begun):
        bagsim.discover(series, tau_max=2, test="gpdc", progress=begin)
    assert "on 4,996 windows. GPDC's time grows with the cube" in caplog.text
    assert estimate_seconds(Method(), Windows.of(series, 2)) is None


def test_the_run_on_a_long_sample_reports_its_fits(graphs, sample, bootstrap, monkeypatch, caplog):
    monkeypatch.setattr(gpdc, "LONG_SERIES", 80)
    monkeypatch.setattr(gpdc, "REPORT_SECONDS", 0)
    windows = sample(0, variables=2)
    with caplog.at_level(logging.INFO, "bagsim"):
        graphs(Method(test="gpdc"), windows, weights=bootstrap(windows, 0))
        assert "so far" not in caplog.text  # replicas have a progress bar
        graphs(Method(test="gpdc"), windows)
    assert "80 windows: 2 so far" in caplog.text


@pytest.mark.parametrize("engine", ["native", "tigramite"])
def test_a_series_too_long_for_memory_is_refused(engine):
    series = np.random.default_rng(0).normal(size=(200_000, 2))
    with pytest.raises(InputError, match=r"200,000 windows need about 960.0 GB .* GPDC"):
        bagsim.discover(series, tau_max=0, test="gpdc", engine=engine)
