"""What every record of the tables of methods and tests must do. Being there gets it tested."""

import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest

import bagsim
from bagsim.analysis.rules import RULES
from bagsim.analysis.spec import Spec
from bagsim.cli import main
from bagsim.data.windows import Windows
from bagsim.discovery import DEFAULT_METHOD, DEFAULT_TEST
from bagsim.discovery.dispatch import choose, new_engine
from bagsim.discovery.engine import Method
from bagsim.discovery.independence import TESTS
from bagsim.discovery.methods import METHODS
from bagsim.edges import EDGES
from bagsim.errors import BudgetError, InputError
from bagsim.graph import MIRRORED, from_strings
from bagsim.jit.control import Stopped
from bagsim.study.summary import summarise

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")


def chain(length=122):
    """X0 drives X1 a step later, and X2 is noise."""
    series = np.random.default_rng(5).standard_normal((length, 3))
    series[1:, 1] += 1.5 * series[:-1, 0]
    return series


def engine_of(method, test):
    try:
        return choose(Method(method, test)).engine
    except InputError:
        return None


PAIRS = {(method, test): engine_of(method, test) for method in METHODS for test in TESTS}
REFUSED = [pair for pair, engine in PAIRS.items() if not engine]
# Each method with the default test, and every other pair that runs as machine code, but for those
# that parity tests cover and that would take long to compile.
IN_PARITY = ("robust_parcorr", "gsquared", "regression")
QUICK = [("boss", "robust_parcorr")] + [
    pair
    for pair, engine in PAIRS.items()
    if engine and (engine.releases_gil or DEFAULT_TEST in pair)
    if pair[1] not in IN_PARITY and pair != ("lpcmci", "spline")
]
OTHERS = [
    pair
    for pair, engine in PAIRS.items()
    if engine and pair not in QUICK
    if DEFAULT_METHOD in pair or (engine.kind == "native" and pair[1] not in IN_PARITY)
]


@pytest.fixture(params=QUICK, ids="-".join)
def pair(request):
    return request.param


@pytest.fixture
def discover(pair):
    usual = {"method": pair[0], "test": pair[1], "tau_max": 1, "alpha": 0.001}
    usual["replicas"] = 8 * METHODS[pair[0]].chain_length or 6  # one chain leaves a share ± 0.1
    return lambda data, **options: bagsim.discover(data, **{"workers": 1} | usual | options)


def found(result):
    return np.argwhere(result.graph.values != "").tolist()


def test_it_finds_the_one_link(discover):
    result = discover(chain())
    assert found(result) == [[0, 1, 1]]
    assert result.graph.values[0, 1, 1].endswith(">")
    assert result.adjacency.values[0, 1, 1] == 1


@pytest.mark.slow
@pytest.mark.parametrize(("method", "test"), OTHERS)
def test_so_does_a_slower_pair(method, test):
    shuffled = test in ("cmiknn", "cmisymb")
    options = {"sig_samples": 20} if shuffled else None
    series = chain(82)[:, :2]
    series = 1.0 * (series > 0) if test in ("cmisymb", "gsquared") else series
    result = bagsim.discover(
        series, tau_max=1, method=method, test=test, test_options=options, alpha=0.05, replicas=0
    )
    assert [0, 1, 1] in found(result)


@pytest.mark.parametrize(("method", "test"), REFUSED)
def test_a_pair_that_makes_no_sense_is_refused_by_name(method, test):
    with pytest.raises(InputError, match=f"'{method}' cannot use the test '{test}'"):
        bagsim.discover(chain(), tau_max=1, method=method, test=test)


def test_its_graphs_hold_only_its_edges_and_mirror_at_lag_0(discover, pair):
    series = bagsim.random_model(variables=4, max_lag=1, contemporaneous=0.6).simulate(120)
    result = discover(series, alpha=0.2)
    assert tuple(result.edge.values) == EDGES[: METHODS[pair[0]].edges]
    np.testing.assert_allclose(result.frequency.sum("edge"), 1)
    graph = from_strings(result.base_graph.values)
    np.testing.assert_array_equal(graph[..., 0], MIRRORED[graph[..., 0].T])
    assert not graph[..., 0].diagonal().any()
    assert not np.char.startswith(result.base_graph.values[..., 1:], "<-o").any()


def test_votes_depend_neither_on_workers_nor_on_other_alphas_nor_on_units(discover, pair):
    series = bagsim.random_model(variables=4, max_lag=1, seed=3).simulate(120)
    together = discover(series, alpha=[0.3, 0.001, 0.05], workers=2).frequency
    assert len(np.unique(together.values, axis=0)) == (1 if METHODS[pair[0]].chain_length else 3)
    for alpha in (0.001, 0.05, 0.3):
        alone = discover(series * [1e6, 1, 1e-6, 1] + [0, 1e3, 0, 0], alpha=alpha).frequency
        np.testing.assert_array_equal(alone, together.sel(alpha=alpha))


def test_values_outside_the_windows_change_nothing(discover, pair):
    series, mask = chain(200), np.arange(200) < 150
    series[60:63, 0] = np.nan
    first = discover(series, mask=mask)
    series[150:] = 40 * np.random.default_rng(0).standard_normal()
    if not Spec(tau_max=1, method=pair[0], test=pair[1]).keeps_gaps:
        series[60:63, 1:] = series[150, 0]
    np.testing.assert_array_equal(discover(series, mask=mask).frequency, first.frequency)
    assert found(first) == [[0, 1, 1]]


@pytest.mark.parametrize("resampling", ["blocks", "subsample"])
def test_it_works_with_every_draw_and_rule(discover, resampling):
    for rule in RULES:
        assert found(discover(chain(), resampling=resampling, aggregation=rule)) == [[0, 1, 1]]


def test_it_honours_what_is_known_or_says_that_it_cannot(discover, pair):
    known = {"forbid": "X0->X1@1", "require": "X2->X0@1"}
    if not METHODS[pair[0]].knowledge:
        with pytest.raises(InputError, match="cannot be given required or forbidden"):
            discover(chain(), **known)
        return
    adjacency = discover(chain(), **known).adjacency.values
    assert (adjacency[0, 1, 1], adjacency[2, 0, 1]) == (0, 1)


def test_it_keeps_to_its_budget(discover, pair):
    if METHODS[pair[0]].chain_length:  # it runs no tests
        assert "max_tests" in discover(chain(), max_tests=3).attrs["warnings"]
        return
    with pytest.raises(BudgetError, match="more than 3 "):
        discover(chain(), max_tests=3)


def test_it_stops_when_asked(pair):
    windows = Windows.of(chain(), 1)
    engine = new_engine(Method(*pair), windows, np.ones(1, bool))
    with pytest.raises(Stopped):
        engine(np.ones((1, len(windows)), np.int32), [0.05], np.zeros(1, np.uint64))


def test_an_experiment_stores_and_scores_it(pair, small, new_store):
    chosen = (f"discovery.method={pair[0]}", f"discovery.test={pair[1]}", "model.length=150")
    store = new_store(small(*chosen))
    summary = summarise(store.experiment, store.blocks)
    assert (summary.models == 3).all()
    assert (summary.recall.sel(links="auto", alpha=0.3) == 1).all()
    assert (summary.runtime > 0).all()


def test_the_help_names_every_record(capsys):
    assert main(["discover", "--help"]) == 0
    words = capsys.readouterr().out.replace(",", " ").split()
    assert {*METHODS, *TESTS} <= set(words)


def test_reading_the_tables_imports_nothing_heavy():
    code = "import sys, bagsim.cli; sys.exit(bool({'numpy', 'numba', 'pydantic'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)
def test_a_test_is_categorical_exactly_if_it_refuses_fractions(test):
    with pytest.raises(InputError, match="categories") if test.categorical else nullcontext():
        list(test.check_data(Windows.of(chain(), 1), "xyz"))
