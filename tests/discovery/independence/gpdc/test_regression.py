from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from bagsim.discovery.independence.gpdc.newton import BOUND, minimise
from bagsim.discovery.independence.gpdc.regression import Regression

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def problem(conditions, repeats, size=60):
    """A regression, and scikit-learn's on the same rows written out in full."""
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((size, conditions))
    target = np.sin(2 * inputs[:, 0]) + 0.5 * rng.standard_normal(size)
    counts = rng.integers(1, 1 + repeats, size)
    rows = np.repeat(np.arange(size), counts)
    reference = GaussianProcessRegressor(RBF() + WhiteKernel(), alpha=0)
    regression = Regression(counts)
    regression.set_inputs(inputs.T)
    return regression, target, reference.fit(inputs[rows], target[rows]), rows


@pytest.mark.parametrize(
    ("repeats", "size"), [(1, 60), (3, 60), (3, 61)]
)  # odd sizes pack otherwise
@pytest.mark.parametrize("point", [(1, 1), (0.05, 0.3), (30, 0.01)])
def test_the_likelihood_and_its_gradient_are_scikit_learns(repeats, size, point):
    regression, target, reference, _ = problem(3, repeats, size)
    likelihood, gradient = reference.log_marginal_likelihood(np.log(point), eval_gradient=True)
    _, loss, slope, _ = regression.at(target, *np.log(point))
    assert loss == pytest.approx(-likelihood, rel=1e-9)
    assert slope == pytest.approx(-gradient, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("conditions", "repeats"), [(1, 1), (2, 1), (1, 3)])
def test_the_residuals_are_scikit_learns(conditions, repeats):
    regression, target, reference, rows = problem(conditions, repeats)
    residuals = regression.residuals(target)
    expected = reference.y_train_ - reference.predict(reference.X_train_)
    assert residuals[rows] == pytest.approx(expected, abs=2e-3)


def test_the_curvature_is_the_average_information():
    rng = np.random.default_rng(1)
    inputs, target, length, noise = rng.standard_normal((2, 37)), rng.standard_normal(37), 1.5, 0.3
    scaled = ((inputs[:, :, None] - inputs[:, None]) ** 2).sum(axis=0) / length**2
    inverse = np.linalg.inv(np.exp(-scaled / 2) + noise * np.eye(37))
    pushes = np.array([np.exp(-scaled / 2) * scaled, noise * np.eye(37)]) @ inverse @ target
    regression = Regression(np.ones(37))
    regression.set_inputs(inputs)
    expected = (pushes @ inverse @ pushes.T / 2)[np.triu_indices(2)]
    assert regression.at(target, *np.log([length, noise])).curvature == pytest.approx(expected)


def test_a_fit_does_not_depend_on_the_one_before():
    values = np.random.default_rng(0).standard_normal((4, 45))
    used, fresh = Regression(np.ones(45)), Regression(np.ones(45))
    used.set_inputs(values[2:])
    used.residuals(values[2] ** 2)
    for regression in (used, fresh):
        regression.set_inputs(values[:1])
    used.residuals(values[0] ** 2 + values[3])
    target = np.sin(values[0]) + values[1]
    np.testing.assert_array_equal(used.residuals(target), fresh.residuals(target))


@pytest.mark.parametrize("kind", ["exact", "binary", "outlier", "unrelated"])
def test_hard_fits_end_at_a_minimum_or_a_bound_in_few_steps(kind):
    x, noise = np.random.default_rng(0).standard_normal((2, 100))
    x = {"binary": np.sign(x), "outlier": np.r_[x[1:] / 100, 10]}.get(kind, x)
    target = {"exact": x, "unrelated": noise}.get(kind, x + noise / 2)
    regression, calls = Regression(np.ones(100)), []
    regression.set_inputs(x[None])
    loss = SimpleNamespace(at=lambda *place: calls.append(place) or regression.at(target, *place))
    point, _ = minimise(loss)
    nearby = np.clip(point.place + 0.2 * np.r_[np.eye(2), -np.eye(2)], -BOUND, BOUND)
    assert min(regression.at(target, *place).loss for place in nearby) > point.loss - 0.01
    assert len(calls) < 25
