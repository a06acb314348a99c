import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from bagsim.discovery.gpdc.regression import Regression

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def problem(conditions, repeats, size=60):
    """A regression, and scikit-learn's on the same rows written out in full."""
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((size, conditions))
    target = np.sin(2 * inputs[:, 0]) + 0.5 * rng.standard_normal(size)
    counts = rng.integers(1, 1 + repeats, size)
    rows = np.repeat(np.arange(size), counts)
    reference = GaussianProcessRegressor(RBF() + WhiteKernel(), alpha=0)
    return Regression(inputs, target, counts), reference.fit(inputs[rows], target[rows]), rows


@pytest.mark.parametrize(
    ("repeats", "size"), [(1, 60), (3, 60), (3, 61)]
)  # odd sizes pack otherwise
@pytest.mark.parametrize("point", [(1, 1), (0.05, 0.3), (30, 0.01)])
def test_the_likelihood_and_its_gradient_are_scikit_learns(repeats, size, point):
    regression, reference, _ = problem(3, repeats, size)
    likelihood, gradient = reference.log_marginal_likelihood(np.log(point), eval_gradient=True)
    loss, slope = regression.loss(*point)
    assert loss == pytest.approx(-likelihood, rel=1e-9)
    assert slope == pytest.approx(-gradient, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("conditions", "repeats"), [(1, 1), (2, 1), (1, 3)])
def test_the_residuals_are_scikit_learns(conditions, repeats):
    regression, reference, rows = problem(conditions, repeats)
    residuals = regression.residuals(*regression.fit(lambda: None))
    expected = reference.y_train_ - reference.predict(reference.X_train_)
    assert residuals[rows] == pytest.approx(expected, abs=2e-3)
