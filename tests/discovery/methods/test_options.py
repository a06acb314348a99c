"""The `method_options` of built-in methods, with tigramite itself as the reference."""

import inspect
import json

import numpy as np
import pytest
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.lpcmci import LPCMCI
from tigramite.pcmci import PCMCI

import bagsim
from bagsim.cli import main
from bagsim.discovery.methods import METHODS
from bagsim.discovery.methods.boss.search import starting_orders
from bagsim.errors import InputError
from bagsim.study.experiment import Experiment

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

ALPHA = 0.2
CALLS = {
    "pcmciplus": (PCMCI, "run_pcmciplus", {"pc_alpha": ALPHA}),
    "pc": (PCMCI, "run_pcalg", {"pc_alpha": ALPHA}),
    "pcmci": (PCMCI, "run_pcmci", {"pc_alpha": 0.2, "alpha_level": ALPHA}),
    "lpcmci": (
        LPCMCI,
        "run_lpcmci",
        {"pc_alpha": ALPHA, "n_preliminary_iterations": 4, "max_p_non_ancestral": 3},
    ),
}


def series(seed, variables=4, **model):
    return bagsim.random_model(variables=variables, max_lag=2, seed=seed, **model).simulate(150, 0)


def graph(data, method, **options):
    options = {"tau_max": 2, "alpha": ALPHA, "replicas": 0} | options
    return bagsim.discover(data, method=method, **options).graph.values


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("pcmciplus", {"max_conds_dim": 0}),
        ("pcmciplus", {"max_conds_py": 0, "max_conds_px": 0}),
        ("pcmciplus", {"contemp_collider_rule": "none", "reset_lagged_links": True}),
        ("pc", {"max_conds_dim": 1}),
        ("pcmci", {"pc_alpha": 0.001}),
        ("pcmci", {"max_conds_px": 0, "fdr_method": "fdr_bh"}),
        ("lpcmci", {"n_preliminary_iterations": 0, "max_p_global": 0}),
    ],
)
def test_options_give_tigramites_graph_and_not_the_default_one(method, options):
    data, (owner, run, usual) = series(1), CALLS[method]
    search = owner(DataFrame(np.asarray(data)), ParCorr())
    expected = getattr(search, run)(tau_min=0, tau_max=2, **usual | options)["graph"]
    np.testing.assert_array_equal(graph(data, method, method_options=options), expected)
    assert (graph(data, method) != expected).any()


@pytest.mark.parametrize("method", CALLS)
def test_every_option_has_tigramites_name_and_default(method):
    owner, run, usual = CALLS[method]
    theirs = inspect.signature(getattr(owner, run)).parameters
    for name, option in METHODS[method].options.items():
        default = usual.get(name, theirs[name].default)
        assert option.default == (None if default == np.inf else default), name


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"method_options": {"max_cond_dim": 1}}, "'max_cond_dim'. Did you mean 'max_conds_dim'"),
        ({"method_options": {"max_conds_dim": "2"}}, "method_options.max_conds_dim = '2'"),
        ({"method_options": {"max_conds_dim": -1}}, "method_options.max_conds_dim = -1"),
        ({"method_options": [1]}, "method_options = "),
        ({"method_options": {"x": 1}, "method": "var"}, "'var' has no options"),
        ({"method_options": {"max_combinations": 2}, "engine": "native"}, "max_combinations.*auto"),
        ({"method_options": {"max_combinations": 2}, "test": "spline"}, "max_combinations.*a test"),
    ],
)
def test_an_option_that_cannot_be_followed_is_refused_by_name(keywords, named):
    with pytest.raises(InputError, match=named):
        bagsim.discover(series(0), tau_max=1, **keywords)


def test_the_flag_sets_an_option_and_the_result_records_it(tmp_path, capsys):
    np.savetxt(path := tmp_path / "x.csv", series(1), delimiter=",", header="a,b,c,d", comments="")
    flags = "--tau-max 2 --replicas 0 --method pcmci --method-option pc_alpha=0.001 --format json"
    assert main(["discover", str(path), *flags.split()]) == 0
    assert '"pc_alpha": 0.001' in json.dumps(json.loads(capsys.readouterr().out))


def test_a_list_sweeps_an_option_and_a_case_sets_one():
    options = {"pc_alpha": [0.01, 0.3], "max_conds_px": 1}
    discovery = {"method": "pcmci", "tau_max": 1, "alpha": 0.1, "method_options": options}
    cases = {"a": {}, "b": {"discovery": {"method_options": {"max_conds_py": 2}}}}
    tables = {"models": 1, "model": {"variables": 3}, "discovery": discovery}
    for given, further in ((tables, [{}]), (tables | {"cases": cases}, [{}, {"max_conds_py": 2}])):
        first = Experiment.surveyed(given)
        for experiment in (first, Experiment.of(first.tables())):
            assert experiment.sweeps["pc_alpha"] == (0.01, 0.3)
            assert [setting.method.method_options for setting in experiment.settings] == [
                options | {"pc_alpha": level} | own for own in further for level in (0.01, 0.3)
            ]


def test_restarts_make_boss_depend_less_on_the_order_of_the_columns():
    def changed(restarts):
        count, options = 0, {"alpha": 0.01, "method_options": {"restarts": restarts}}
        for seed in range(20):
            data = np.asarray(series(seed, 10, contemporaneous=0.8, autocorrelation=0.5))
            one, other = (graph(x, "boss", **options) != "" for x in (data, data[:, ::-1]))
            count += (one != other[::-1, ::-1]).any()
        return count

    assert changed(30) <= changed(0) / 3 > 0


def test_every_starting_order_keeps_required_causes_first():
    ahead = np.zeros((5, 5), bool)
    ahead[4, 2] = ahead[2, 0] = True
    places = starting_orders(ahead, 20).argsort(axis=1)
    assert ((places[:, 4] < places[:, 2]) & (places[:, 2] < places[:, 0])).all()
    assert len(np.unique(places, axis=0)) > 1
