"""`targets`: the links into some variables, among few and among many."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bagsim
from bagsim.analysis import targets
from bagsim.cli import main
from bagsim.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

CAUSES = {("X3", 1), ("X7", 2), ("X11", 0), ("X0", 1)}
QUICK = {"tau_max": 2, "replicas": 20}


def wide(variables=60, length=500, seed=0):
    """X0 has the `CAUSES`, and acts on X5 at once. X3 has a cause too. All have memory."""
    x = np.random.default_rng(seed).normal(size=(length, variables))
    for t in range(2, length):
        x[t] += 0.5 * x[t - 1]
        x[t, 3] += 0.6 * x[t - 1, 9]
        x[t, 0] += 0.5 * x[t - 1, 3] - 0.5 * x[t - 2, 7] + 0.5 * x[t, 11]
        x[t, 5] += 0.6 * x[t, 0]
    return pd.DataFrame(x).add_prefix("X")


def found(result):
    return set(bagsim.links(result)[["cause", "lag"]].itertuples(index=False, name=None))


@pytest.mark.parametrize("method", ["pcmciplus", "boss", "lpcmci", "pcmci"])
def test_among_few_variables_the_links_are_those_of_the_whole_analysis(method):
    data, options = wide(12)[["X0", "X3", "X5", "X7", "X11"]], QUICK | {"method": method}
    result = bagsim.discover(data, targets=["X3", "X0"], **options)
    whole = bagsim.discover(data, **options).sel(effect=["X3", "X0"])
    lagged = {"lag": [1, 2]}
    xr.testing.assert_equal(result.sel(lagged), whole.sel(lagged))
    leaves = whole.graph.isin(["<--", "<-o", "<-x"]) & ~whole.cause.isin(["X3", "X0"])
    xr.testing.assert_equal(result.graph, whole.graph.where(~leaves, ""))
    xr.testing.assert_equal(result.strength, whole.strength.where(~leaves))
    np.testing.assert_allclose(result.frequency.sum("edge"), 1)
    for pairs in (False, True):
        assert set(bagsim.links(result, pairs=pairs, near_misses=True).effect) == {"X3", "X0"}


def test_a_vote_for_a_link_out_of_the_target_is_a_vote_for_no_link():
    data, link = wide(12), {"cause": "X5", "effect": "X0", "lag": 0}
    whole = bagsim.discover(data, **QUICK).sel(link)
    result = bagsim.discover(data, targets="X0", **QUICK).sel(link)
    assert (whole.graph, result.graph) == ("<--", "")
    assert result.confidence == pytest.approx(whole.frequency.sel(edge=["", "<--"]).sum())


@pytest.mark.parametrize("seed", range(3))
def test_among_more_variables_than_steps_the_causes_are_found(seed):
    result = bagsim.discover(wide(700, seed=seed), targets="X0", alpha=1e-5, **QUICK)
    assert found(result) == CAUSES
    assert dict(result.graph.sizes) == {"cause": 700, "effect": 1, "lag": 3}
    assert result.candidate.sel(cause=["X5", "X9"]).all()  # an effect at once, and a cause's cause
    assert result.candidate.sum() < 15
    left_out = result.sel(cause=~result.candidate)
    assert (left_out.adjacency == 0).all() & (left_out.frequency.sel(edge="") == 1).all()
    assert "Of 700 variables" in result.attrs["notes"]


def test_the_result_is_that_of_the_candidates_alone():
    data = wide()
    result = bagsim.discover(data, targets="X0", detrend=True, **QUICK)
    kept = result.cause[result.candidate].values.tolist()
    alone = bagsim.discover(data, targets="X0", detrend=True, columns=kept, **QUICK)
    xr.testing.assert_equal(result.sel(cause=kept).drop_vars("candidate"), alone)


def test_the_screen_is_forward_selection_by_least_squares():
    x, times, chosen = wide(25, 300, seed=4).to_numpy(), np.arange(4, 300), []
    terms = targets._terms(x.T)

    def error(more):
        nodes = [(0, 1), (0, 2), *chosen, more]
        design = np.column_stack([times * 0 + 1, *(terms[i, times - lag] for i, lag in nodes)])
        return np.linalg.lstsq(design, terms[0, times])[1].sum() or np.inf

    for count in range(1, 6):
        chosen.append(min(((i, lag) for i in range(50) for lag in (1, 2)), key=error))
        assert targets._select(terms, 0, times, 2, 149, count) == {i % 25 for i, _ in chosen}


def test_about_two_unrelated_variables_pass_by_chance():
    terms = targets._terms(np.random.default_rng(0).normal(size=(200, 600)))
    passed = [
        len(targets._select(terms, j, np.arange(4, 600), 2, *targets.OF_TARGET)) for j in range(60)
    ]
    assert np.mean(passed) == pytest.approx(2, abs=0.6)


def test_a_cause_that_acts_through_its_square_passes():
    data = wide()
    data["X0"] += data["X20"].shift(1, fill_value=0) ** 2
    assert bagsim.discover(data, targets="X0", **QUICK).candidate.sel(cause="X20")


def test_faults_of_unrelated_variables_cost_nothing():
    data = wide().assign(X30=1.0, X31=np.nan)
    data.loc[::3, "X32"] = np.nan
    data.loc[:5, "X31"] = np.arange(6.0)
    result = bagsim.discover(data, targets="X0", alpha=1e-4, **QUICK)
    assert (result.attrs["windows"], found(result)) == (496, CAUSES)


def test_known_links_keep_their_variables():
    known = {"require": ["X40->X0@2"], "forbid": ["X3->X0"]}
    result = bagsim.discover(wide(), targets="X0", alpha=1e-4, **known, **QUICK)
    assert ("X40", 2) in found(result)
    assert (result.adjacency.sel(cause="X3") == 0).all()


def test_options_that_a_screen_would_mislead_get_all_variables():
    data, options = wide(22), QUICK | {"method": "boss", "effects": 2}
    result = bagsim.discover(data, targets="X0", **options)
    whole = bagsim.discover(data, **options).sel(effect=["X0"])
    xr.testing.assert_equal(result.total_effect, whole.total_effect)
    assert "All 22 variables were analysed, since --effects" in result.attrs["notes"]


def test_lists_and_many_series_take_targets():
    data, options = wide(), QUICK | {"targets": "X0", "alpha": [1e-4, 0.01]}
    both = bagsim.discover(data, method=["boss", "pcmciplus"], **options)
    one = bagsim.discover(data, **options)
    np.testing.assert_array_equal(both.adjacency.sel(base_method="pcmciplus"), one.adjacency)
    few = data.iloc[:, :12]
    many = bagsim.discover(few, sliding=(300, 200), **options)
    xr.testing.assert_equal(
        many.confidence.isel(start=0, drop=True), bagsim.discover(few[:300], **options).confidence
    )
    assert set(bagsim.links(many).effect) == {"X0"}


@pytest.mark.parametrize("variables", [12, 60])
def test_an_unknown_target_is_refused(variables):
    with pytest.raises(InputError, match=r"target 'x0'.*'X0'"):
        bagsim.discover(wide(variables), targets="x0", **QUICK)


def test_the_command_writes_what_the_call_gives(tmp_path):
    wide().to_csv(tmp_path / "wide.csv", index=False)
    flags = f"--tau-max 2 --replicas 20 --targets X0,X3 -o {tmp_path / 'out'}"
    assert main(["discover", str(tmp_path / "wide.csv"), *flags.split()]) == 0
    result = bagsim.discover(tmp_path / "wide.csv", targets=["X0", "X3"], **QUICK)
    saved = xr.open_zarr(tmp_path / "out/result.zarr")
    xr.testing.assert_equal(saved.confidence, result.confidence)
    table, columns = pd.read_csv(tmp_path / "out/links.csv"), ["cause", "effect", "lag", "edge"]
    for links in (bagsim.links(result), bagsim.links(saved)):
        assert links[columns].values.tolist() == table[columns].values.tolist()
