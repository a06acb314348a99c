"""How well a graph fits, and the warnings that its residuals give."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bagsim
from bagsim.analysis.misfit import misfit_warnings
from bagsim.analysis.spec import Spec
from bagsim.data.concerns import Kind
from bagsim.data.windows import Windows
from bagsim.linalg.autoregression import Autoregression
from bagsim.models import family_of
from bagsim.models.distortions import Distortions
from bagsim.models.family import Seeds

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

# The model without the fault, and the keys of the model and of the distortions that add it.
FAULTS = {
    Kind.DRIVER: (
        {"variables": 10, "length": 300, "cross_links": 10, "autocorrelation": 0.7},
        {},
        {"drivers": 1},
    ),
    Kind.NOISE: (
        {"variables": 5, "length": 500, "autocorrelation": 0.8},
        {},
        {"measurement_noise": 0.5},
    ),
    Kind.CURVE: ({"variables": 5, "length": 200}, {"nonlinear": 0.5}, {}),
}


def series(kind, number, faulty=True):
    model, keys, distortions = FAULTS[kind] if faulty else (FAULTS[kind][0], {}, {})
    return Distortions(**distortions).series(family_of(model | keys), Seeds(5, 0, number), 0)


def kinds(values, **options):
    names = [f"X{i}" for i in range(values.shape[1])]
    method = Spec(tau_max=5, **options).base_method()
    return {one.kind for one in misfit_warnings(Windows.of(values, 5), names, method)}


def first_warned(kind):
    return next(x for k in range(20) if kind in kinds(x := series(kind, k)))


@pytest.mark.parametrize("kind", FAULTS)
def test_each_warning_finds_most_faulty_models_and_few_clean_ones(kind):
    assert sum(kind in kinds(series(kind, k)) for k in range(40)) > 20
    assert sum(kind in kinds(series(kind, k, faulty=False)) for k in range(40)) <= 2


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Kind.DRIVER, {"method": "bayes"}),
        (Kind.DRIVER, {"method": "lpcmci"}),
        (Kind.NOISE, {"method": "bayes"}),
        (Kind.CURVE, {"test": "spline"}),
    ],
)
def test_a_warning_advises_an_analysis_that_does_not_get_it(kind, options):
    values = first_warned(kind)
    ((keyword, value),) = options.items()
    warnings = bagsim.discover(values, tau_max=5, replicas=0).attrs["warnings"]
    assert f"{keyword}={value!r}" in warnings
    assert kind not in kinds(values, **options)


def test_twins_under_noise_point_to_bayes():
    result = bagsim.discover(first_warned(Kind.NOISE), tau_max=5, replicas=5, probability=True)
    (warning,) = (w for w in result.attrs["warnings"].splitlines() if "noise in" in w)
    assert "Twins" in warning
    assert "method='bayes'" in warning


@pytest.mark.parametrize("own", [[0.5, 0.3], [0.4, 0, 0, 0.4], [1.2, -0.4]])
def test_true_longer_own_lags_are_not_taken_for_noise(own):
    shocks = np.random.default_rng(0).normal(size=(10, 4, 800))
    samples = lfilter([1], [1, *np.negative(own)], shocks).swapaxes(1, 2)
    assert sum(Kind.NOISE in kinds(values) for values in samples) <= 1


def test_a_proxy_is_tested_as_one_more_column_of_least_squares():
    rng = np.random.default_rng(1)
    values = lfilter([1], [1, -0.6], rng.normal(size=(3, 400))).T
    times, weights = np.arange(12, 400), np.zeros((3, 9))
    weights[0, [1, 3, 5, 7]] = 0.3, 2, -1, 0.5
    found = Autoregression(Windows(values, times, 1), 12).sparse(weights)
    z = (values - values[times].mean(axis=0)) / values[times].std(axis=0)
    given = np.column_stack([np.ones(len(times)), z[times - 1, 0], z[times - 2, 0]])
    pair = np.column_stack([z[times, 0], np.hstack([z[times - k] for k in range(3)]) @ weights[0]])
    effect, proxy = (pair - given @ np.linalg.lstsq(given, pair)[0]).T
    first = given[:, :2]
    assert found.residuals[0] == pytest.approx(
        pair[:, 0] - first @ np.linalg.lstsq(first, pair[:, 0])[0]
    )
    assert found.proxy[0] == pytest.approx([np.mean(effect * proxy) / effect.std(), proxy.var()])


def test_the_fit_is_that_of_least_squares_on_each_graphs_parents(tmp_path, monkeypatch):
    monkeypatch.setattr("bagsim.report.discovery.figures.FIGURES", {})  # drawing is slow
    values = series(Kind.NOISE, 0)
    values[200] = np.nan
    times = np.setdiff1d(np.arange(4, 500), np.arange(200, 205))
    result = bagsim.discover(values, tau_max=2, alpha=[1e-30, 0.05], replicas=10)
    for a, j in np.ndindex(2, 5):
        edges = result["graph"].values[a, :, j]
        parents = [
            values[times - lag, i] for i, lag in np.argwhere((edges != "") & (edges != "<--"))
        ]
        design, effect = np.column_stack([np.ones(len(times)), *parents]), values[times, j]
        left = effect - design @ np.linalg.lstsq(design, effect)[0]
        memory = (left[1:] * left[:-1])[np.diff(times) == 1].mean() / left.var()
        assert result["explained"][a, j] == pytest.approx(1 - left.var() / effect.var(), abs=1e-9)
        assert result["residual_autocorrelation"][a, j] == pytest.approx(memory)
    page = bagsim.write_report(result.isel(alpha=1), tmp_path).read_text()
    assert f">{result['explained'][1, 0].item():.0%}<" in page


def test_bagging_that_adds_links_to_wide_data_is_named_and_its_remedy_ends_them():
    noise = np.random.default_rng(0).normal(size=(150, 20))
    options = {"method": "var", "tau_max": 4, "replicas": 30}
    assert "--resampling subsample" in bagsim.discover(noise, **options).attrs["warnings"]
    mended = bagsim.discover(noise, **options, resampling="subsample")
    assert len(bagsim.links(mended)) <= 3
    assert mended.attrs["warnings"] == ""


@pytest.mark.parametrize(("most_columns", "reach"), [(20, 3), (19, None), (10, None)])
def test_a_series_too_wide_for_three_own_lags_is_not_checked(monkeypatch, most_columns, reach):
    monkeypatch.setattr("bagsim.linalg.autoregression.MOST_COLUMNS", most_columns)
    values = series(Kind.NOISE, 0)
    assert getattr(Autoregression.of(Windows.of(values, 1)), "reach", None) == reach
    assert bagsim.discover(values, tau_max=1, replicas=2).attrs["windows"] == 498
