"""LPCMCI against tigramite's: the tests that it asks, its records, and its graph.

The graph alone is a weak check, because most slips in the order of tests rarely change it.
"""

import random
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.lpcmci import LPCMCI

from bagsim import random_model
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import new_engine
from bagsim.discovery.engine import Method
from bagsim.discovery.knowledge import Assumptions, assumptions
from bagsim.discovery.methods.lpcmci import engines, phases, rules, search, separators
from bagsim.discovery.methods.lpcmci.state import new_pag_search
from bagsim.edges import EDGES, NONE
from bagsim.graph import to_strings

RULES = ("apr", "r8", "r2", "r1", "r0d", "r0c", "r3", "r4", "r9", "r10", "r0b", "r0a")
GO_ON = np.zeros(1, bool)
# Each α with roughly how much it slows tigramite down.
ALPHAS = {1e-5: 1, 1e-3: 1, 0.01: 1, 0.05: 1.5, 0.1: 2, 0.2: 3, 0.4: 6, 0.6: 8, 0.9: 12}


class Case(NamedTuple):
    windows: Windows
    weights: np.ndarray
    alpha: float
    known: object


def random_case(seed):
    """Odd seeds are bootstrapped, and every third has background knowledge."""
    rng = np.random.default_rng(seed)
    effort = 24 if seed % 5 == 4 and seed < 245 else 1.3
    while True:
        observed, tau_max = int(rng.integers(2, 9)), int(rng.integers(6))
        alpha = float(rng.choice(list(ALPHAS)))
        if effort / 60 < (observed * (tau_max + 1) / 24) ** 2.5 * ALPHAS[alpha] < effort:
            break
    variables = observed + int(rng.integers(3))
    model = random_model(
        variables=variables,
        observed=(observed - 0.01) / variables if observed < variables else 1,
        max_lag=max(tau_max, 1),
        autocorrelation=float(rng.choice([0.4, 0.95])) if tau_max else 0.3,
        contemporaneous=float(rng.choice([0.3, 0.6])) if variables > 3 else 0.3,
        seed=seed,
    )
    windows = Windows.of(model.simulate(int(rng.choice([60, 200, 500])), seed), tau_max)
    size = len(windows)
    weights = rng.multinomial(size, np.full(size, 1 / size)) if seed % 2 else np.ones(size)
    known = random_knowledge(rng, observed, tau_max) if seed % 3 == 0 else None
    return Case(windows, weights.astype(np.int32), alpha, known)


def random_knowledge(rng, variables, tau_max):
    """Lag-0 claims follow one random order of the variables, so they close no cycle."""
    names = [f"X{i}" for i in rng.permutation(variables)]
    forbid, require = [], []
    for i, j, lag in np.ndindex(variables, variables, tau_max + 1):
        if lag or i < j:
            a, b = names[i], names[j]
            claims = [(forbid, f"{a}->{b}@{lag}"), (require, f"{a}->{b}@{lag}")]
            if lag == 0:
                claims[0] = (forbid, f"{b}->{a}@0")
                claims += [(forbid, f"{a}-{b}@0"), (require, f"{a}-{b}@0")]
            if rng.random() < (0.1 if lag else 0.35):
                kind, link = claims[rng.integers(len(claims))]
                kind.append(link)
    return assumptions(sorted(names), tau_max, forbid, require)


class Run(NamedTuple):
    graph: np.ndarray
    p_values: np.ndarray
    log: list  # the questions, with [ ] around an ancestral phase and ( ) around a run of rules
    answers: dict


def tigramites_run(case, script=None):
    """With tigramite's own ParCorr, unless a `script` answers."""
    windows, variables = case.windows, case.windows.variables
    frame = DataFrame(windows.series)
    frame.reference_points = np.repeat(windows.times, case.weights)
    search, log, answers = LPCMCI(frame, ParCorr()), [], {}
    parcorr = search.cond_ind_test.run_test

    def run_test(X, Y, Z, tau_max, alpha_or_thres):
        x, y, *given = (int(i - lag * variables) for i, lag in (*X, *Y, *Z))
        question = (min(x, y), max(x, y), tuple(sorted(given)))
        log.append(question)
        if question not in answers:
            answers[question] = script(*question) if script else parcorr(X, Y, Z, tau_max)[:2]
        return *answers[question], answers[question][1] <= alpha_or_thres

    search.cond_ind_test.run_test = run_test
    search._run_orientation_phase = logged(search._run_orientation_phase, log, "(", ")")
    search._run_ancestral_removal_phase = logged(search._run_ancestral_removal_phase, log, "[", "]")
    result = search.run_lpcmci(
        tau_max=windows.tau_max,
        pc_alpha=case.alpha,
        link_assumptions=case.known and link_assumptions(case.known),
        n_preliminary_iterations=4,
        max_p_non_ancestral=3,
    )
    return Run(result["graph"], result["p_matrix"], log, answers)


def logged(function, log, before, after):
    def call(*args, **options):
        log.append(before)
        result = function(*args, **options)
        log.append(after)
        return result

    return call


def link_assumptions(known):
    optional = {"-->": "o?>", "<--": "<?o", "o-o": "o?o"}
    links = {j: {} for j in range(len(known.start))}
    for i, j, lag in np.argwhere(known.start != NONE).tolist():
        edge = EDGES[known.start[i, j, lag]]
        links[j][i, -lag] = edge if known.required[i, j, lag] else optional[edge]
    return links


def scripted_case(seed):
    """A test that answers at random reaches rules and removals that data seldom does."""
    rng = np.random.default_rng(seed)
    variables, tau_max = [(5, 0), (6, 0), (7, 0), (3, 1), (4, 1), (3, 2)][seed % 6]
    windows = Windows.of(rng.standard_normal((20, variables)), tau_max)
    known = random_knowledge(rng, variables, tau_max) if seed % 5 == 0 else None

    def script(x, y, given):
        chance = random.Random(f"{seed} {x} {y}").choice([0, 0, 0.05, 0.2, 0.6])
        draw = random.Random(f"{seed} {x} {y} {given}")
        return draw.uniform(-1, 1), (draw.random() + (draw.random() < chance)) / 2

    return Case(windows, np.ones(len(windows), np.int32), 0.5, known), script


def assert_same_questions(case, theirs, fired):
    """Run the search as Python on tigramite's answers. A question that it never asked fails."""
    log = []

    def answer(*question):
        log.append(question)
        return theirs.answers[question]

    def run_rules(state, lagged_only):
        state.majorities[..., separators.DEFAULTS] = (
            separators.NOT_SEARCHED
        )  # so as to ask them again
        return rules.run_rules(state, lagged_only)

    with pytest.MonkeyPatch.context() as patch:
        for module in (search, phases):
            patch.setattr(module, "run_rules", logged(run_rules, log, "(", ")"))
        patch.setattr(search, "ancestral_phase", logged(phases.ancestral_phase, log, "[", "]"))
        for name in RULES:
            patch.setattr(rules, name, counted(getattr(rules, name), fired))
        patch.setattr("bagsim.discovery.methods.lpcmci.state.FIRST_ROOM", 256)  # no second try
        known = case.known or Assumptions.none(case.windows.graph_shape)
        state = new_pag_search(engines.PythonPairTest(answer), known, 10**9, GO_ON, object)
        graph = np.zeros(case.windows.graph_shape, np.uint8)
        search.find_pag(state, case.alpha, graph)

    *ancestral, rest = by_phase(log)
    ancestral += [ancestral[-1]] * (5 - len(ancestral))  # tigramite repeats a settled phase
    assert [*ancestral, rest] == by_phase(theirs.log)
    np.testing.assert_array_equal(to_strings(graph), theirs.graph)
    assert_same_records(state, theirs, 0)


def counted(rule, fired):
    def call(*args):
        progress = rule(*args)
        fired[rule.__name__] += bool(progress)
        return progress

    return call


def by_phase(log):
    """By phase, the sweeps' questions in their order, and each run of rules' as a set."""
    found, in_rules = [[]], False
    for entry in log:
        if entry == "]":
            found.append([])
        elif entry in ("(", ")"):
            in_rules = entry == "("
            found[-1] += [set()] * in_rules
        elif in_rules:
            found[-1][-1].add(entry)
        elif entry != "[":
            found[-1].append(entry)
    return [[part for part in phase if part] for phase in found]


def assert_same_records(state, theirs, tolerance):
    x, y = state.links.astype(int).T
    lag, i = np.divmod(x, state.pag.variables)
    tested = np.isfinite(state.largest_p[y, x])
    ours, expected = state.largest_p[y, x][tested], theirs.p_values[i, y, lag][tested]
    np.testing.assert_allclose(ours, expected, rtol=tolerance, atol=1e-300)


def assert_same_when_compiled(case, theirs):
    find_graphs, states = engines.find_graphs, []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            engines, "find_graphs", lambda *a: states.append(a[0].search) or find_graphs(*a)
        )
        engine = new_engine(Method("lpcmci", assumptions=case.known), case.windows, GO_ON)
        batch = engine(case.weights[None], [case.alpha], np.zeros(1, np.uint64))
    np.testing.assert_array_equal(to_strings(batch.graphs[0, 0]), theirs.graph)
    assert_same_records(states[-1], theirs, 1e-6)


def compare(seeds):
    """How often each rule made progress."""
    fired = Counter()
    for seed in seeds:
        print("seed", seed)
        case = random_case(seed)
        theirs = tigramites_run(case)
        assert_same_questions(case, theirs, fired)
        assert_same_when_compiled(case, theirs)
    return fired


def compare_scripted(seeds):
    fired = Counter()
    for seed in seeds:
        print("seed", seed)
        case, script = scripted_case(seed)
        assert_same_questions(case, tigramites_run(case, script), fired)
    return fired


def test_small_cases_on_which_every_rule_fires_give_tigramites_tests_and_graphs():
    """Between them these seeds reach every line of the search."""
    fired = compare([0, 1, 3, 5, 26]) + compare_scripted([0, 27, 94, 99, 105, 189, 217, 235])
    assert set(fired) == set(RULES)


@pytest.mark.slow
def test_larger_data_sets_do_too():
    assert compare([6, 15, 18, 21, 35, 37, 41, 61, 63, 66]).total() > 100


@pytest.mark.parity
def test_320_data_sets_do_and_every_rule_fires():
    assert set(+compare(range(320))) == set(RULES)


@pytest.mark.parity
def test_300_scripts_do():
    assert set(+compare_scripted(range(300))) >= set(RULES) - {"r10"}
