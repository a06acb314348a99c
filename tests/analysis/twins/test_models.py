import numpy as np
import pytest

from bagsim.analysis.twins.checks import misfits
from bagsim.analysis.twins.models import STABLE, Fitter, causal_order, growth
from bagsim.data.windows import Windows
from bagsim.discovery.independence import TESTS
from bagsim.discovery.knowledge import assumptions
from bagsim.graph import from_strings

NAMES = ("a", "b", "c")


def made(step, length=2000, seed=0):
    """`step(past, noise)` gives the next row."""
    series = np.random.default_rng(seed).normal(size=(length, 3))
    for t in range(2, length):
        series[t] = step(series[:t], series[t])
    return Windows.of(series, 2)


def linear(x, e):
    a = 0.7 * x[-1, 0] + e[0]
    return a, 0.5 * x[-1, 1] - 0.6 * a + e[1], 0.4 * x[-2, 1] + e[2]


def curved(x, e):
    return 0.5 * x[-1, 0] + e[0], 2 * np.abs(x[-1, 0]) + e[1], e[2]


def fitted(windows, test="parcorr", known=None):
    fitter = Fitter(windows, TESTS[test], known)
    return fitter.fit(np.ones(len(windows), np.int32), np.random.default_rng(0))


def sample(twin, windows):
    return twin.sample(windows, np.random.default_rng(1)).series


def test_a_twin_has_the_graph_the_units_and_the_coefficients_of_the_data():
    windows = Windows.of(made(linear).series * [1, 1, 100] + [0, 0, 5000], 2)
    twin, _ = fitted(windows)
    links = [[0, 0, 1], [0, 1, 0], [1, 0, 0], [1, 1, 1], [1, 2, 2]]
    assert np.argwhere(twin.linked).tolist() == links
    x = sample(twin, windows)
    slopes = np.linalg.lstsq(np.column_stack([x[:-1, 1], x[1:, 0]]), x[1:, 1])[0]
    assert slopes == pytest.approx([0.5, -0.6], abs=0.05)
    assert np.polyfit(x[:-2, 1], x[2:, 2], 1) == pytest.approx([40, 5000], abs=8)
    assert x.std(axis=0) == pytest.approx(windows.series.std(axis=0), rel=0.1)


def test_growth_is_the_spectral_radius():
    twin, _ = fitted(made(linear))
    one = twin.equations
    matrices = np.zeros((3, 3, 3))
    matrices[one.lags, np.repeat(one.order, np.diff(one.bounds)), one.causes] = one.slopes
    reduced = np.linalg.solve(np.eye(3) - matrices[0], np.hstack(matrices[1:]))
    radius = np.abs(np.linalg.eigvals(np.vstack([reduced, np.eye(3, 6)]))).max()
    assert growth(one) == pytest.approx(radius, abs=1e-3)


def test_an_unstable_twin_is_damped_and_reported():
    windows = made(lambda x, e: (1.03 * x[-1, 0] + e[0], e[1], e[2]), length=150)
    twin, residuals = fitted(windows)
    assert twin.growth == pytest.approx(1.03, abs=0.01)
    assert growth(twin.equations) == pytest.approx(STABLE, abs=1e-3)
    assert "unstable" in next(misfits(twin, residuals, windows, NAMES))


def test_an_additive_twin_bends_as_the_data_do():
    windows = made(curved)
    twin, _ = fitted(windows, "spline")
    x = sample(twin, windows)
    assert np.polyfit(np.abs(x[:-1, 0]), x[1:, 1], 1) == pytest.approx([2, 0], abs=0.2)


def test_a_switch_keeps_its_two_levels_and_its_persistence():
    def step(x, e):
        on = (x[-1, 0] > 0.5) != (e[0] > 1.28)  # it flips one time in ten
        return on, x[-1, 0] + e[1], e[2]

    windows = made(step)
    twin, _ = fitted(windows)
    switch = sample(twin, windows)[:, 0].round(9)
    assert set(switch) == {0, 1}
    assert np.mean(switch[1:] != switch[:-1]) == pytest.approx(0.1, abs=0.025)


def test_a_twin_honours_what_is_known():
    windows, known = made(linear), assumptions(NAMES, 2, ["b->c"], ["c->a@1"])
    twin, residuals = fitted(windows, known=known)
    assert twin.linked[2, 0, 1] and not twin.linked[1, 2, 1:].any()
    assert "'c' depends on 'b' at lag 2 more" in next(misfits(twin, residuals, windows, NAMES))


@pytest.mark.parametrize(
    ("step", "test", "words"),
    [
        (linear, "parcorr", None),
        (curved, "spline", None),
        (curved, "parcorr", "'b' depends on 'a' at lag 1 along a curve, which the test 'spline'"),
        (lambda x, e: e * [1, 1, 0.3 + 0.8 * abs(x[-1, 2])], "parcorr", "noise of 'c'"),
    ],
)
def test_a_bad_fit_is_named(step, test, words):
    windows = made(step, length=500)
    found = list(misfits(*fitted(windows, test), windows, NAMES))
    assert words in found[0] if words else not found


def test_an_order_keeps_arrows_and_adds_no_collider():
    edges = np.full((4, 4), "", "<U3")
    edges[0, 1] = edges[1, 0] = edges[1, 2] = edges[2, 1] = "o-o"
    edges[2, 3], edges[3, 2] = "-->", "<--"
    rngs = map(np.random.default_rng, range(40))
    ranks = np.array([np.argsort(causal_order(from_strings(edges), rng)) for rng in rngs])
    assert (ranks[:, 2] < ranks[:, 3]).all()
    assert set(ranks[:, :3].argmin(axis=1)) == {0, 1, 2}
    assert 1 not in ranks[:, :3].argmax(axis=1)
