import io
from itertools import combinations

import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import bagsim
from bagsim.cli import main


def by_model(store, score):
    table = bagsim.scores(store, links="cross")
    return table.pivot(index="model", columns=["method", "alpha", "replicas"], values=score)


@pytest.mark.parametrize(("score", "lower"), [("f1", False), ("shd", True)])
def test_means_and_tests_are_scipys(two_methods, score, lower):
    board = bagsim.leaderboard(two_methods, score, alpha=[0.01, 0.3], replicas=[0, 5])
    board = board.set_index(["method", "alpha", "replicas"])
    values = by_model(two_methods, score)[board.index]
    best, *others = board.index
    assert len(board) == 8 and board["mean"].tolist() == sorted(board["mean"], reverse=not lower)
    assert board["mean"].tolist() == pytest.approx(values.mean().tolist())
    assert board.se.tolist() == pytest.approx(stats.sem(values))
    differences = values.sub(values[best], axis=0)
    assert board.difference.tolist() == pytest.approx(differences.mean().tolist())
    assert board.difference_se.tolist() == pytest.approx(stats.sem(differences))
    raw = [
        1 if values[a].equals(values[b]) else stats.ttest_rel(values[a], values[b]).pvalue
        for a, b in combinations(board.index, 2)
    ]
    assert board.p_value[others].tolist() == pytest.approx(multipletests(raw, method="holm")[1][:7])
    assert board["rank"][best] == 1 and pd.isna(board.p_value[best])


def test_alpha_is_not_chosen_on_the_models_that_are_scored(two_methods):
    assert set(bagsim.leaderboard(two_methods, "recall").alpha) == {0.01}
    board, values = bagsim.leaderboard(two_methods, alpha="tuned"), by_model(two_methods, "f1")
    assert len(board) == 6 and "odd" in board.attrs["caption"]
    for row in board.itertuples():
        own = values[row.method].xs(row.replicas, axis=1, level="replicas")
        assert row.alpha == own[::2].mean().idxmax()
        assert (row.mean, row.models) == pytest.approx((own[row.alpha][1::2].mean(), 4))


def test_methods_are_ranked_on_one_kind_of_data(small, new_store):
    sweeps = ["model.length=60,80", "discovery.tau_max=1,2", "bagging.replicas=0"]
    store = new_store(small(*sweeps)).path
    with pytest.warns(bagsim.BagsimWarning, match="length = 60"):
        first = bagsim.leaderboard(store, "shd")
    assert first.equals(bagsim.leaderboard(store, "shd", length=60))
    board = bagsim.leaderboard(store, "shd", length=80)
    means = bagsim.scores(store, length=80, alpha=0.01, links="cross").groupby("tau_max").shd.mean()
    assert dict(zip(board.tau_max, board["mean"], strict=True)) == pytest.approx(means.to_dict())
    assert "length = 80" in board.attrs["caption"] and set(board.method) == {"pcmciplus"}
    with pytest.raises(bagsim.InputError, match="length"):
        bagsim.leaderboard(store, length=[60, 80])


def test_stores_and_cases_may_have_their_own_alphas(small, new_store):
    cases = ["cases.a={}", "cases.b={discovery={method='pc', alpha=[0.05, 0.5]}}"]
    whole = new_store(small(*cases)).path
    board = bagsim.leaderboard(whole, "shd")
    assert set(zip(board.case, board.alpha, strict=True)) == {("a", 0.01), ("b", 0.05)}
    assert bagsim.leaderboard([new_store(small(one)).path for one in cases], "shd").equals(board)
    assert set(bagsim.scores(whole, case="b").alpha) == {0.05, 0.5}
    assert bagsim.replay(whole, 0, case="b").alpha.values.tolist() == [0.05, 0.5]
    with pytest.warns(bagsim.BagsimWarning, match="case = a"):
        assert set(bagsim.leaderboard(whole, "shd", alpha=0.5).case) == {"b"}


def test_the_base_method_stands_once_among_several_rules(two_methods):
    board = bagsim.leaderboard(two_methods, method="pc", aggregation=["majority", "shd"])
    rows = sorted(zip(board.replicas, board.aggregation, strict=True))
    assert rows == [(0, ""), (2, "majority"), (2, "shd"), (5, "majority"), (5, "shd")]


def test_a_method_that_always_fails_comes_last_with_a_warning(small, new_store):
    cases = ["cases.starved={discovery.max_tests=1}", "cases.plain={}"]
    store = new_store(small(*cases, "bagging.replicas=0")).path
    with pytest.warns(bagsim.BagsimWarning, match="failed"):
        board = bagsim.leaderboard(store, "shd")
    assert board[["case", "models", "rank"]].values.tolist() == [["plain", 3, 1], ["starved", 0, 2]]
    with pytest.warns(bagsim.BagsimWarning, match="independence tests"):
        assert set(bagsim.replay(store, 1, case="starved")) == {"truth", "series"}


def test_the_users_score_can_be_lower_or_higher(two_methods):
    def found(result, truth):
        return (result.graph != "").sum()

    labels = {"method": "pc", "replicas": 0, "alpha": [0.01, 0.3]}
    assert bagsim.leaderboard(two_methods, found, **labels).alpha[0] == 0.3
    assert bagsim.leaderboard(two_methods, found, lower_is_better=True, **labels).alpha[0] == 0.01


def test_a_ranking_score_warns_of_a_base_method_without_a_ranking(two_methods):
    with pytest.warns(bagsim.BagsimWarning, match="found or not"):
        bagsim.leaderboard(two_methods, "auroc")


def test_the_commands_print_the_same_tables(two_methods, capsys):
    def printed(command, *flags):
        assert main([command, str(two_methods), *flags]) == 0
        return capsys.readouterr().out

    where = ["--where", "alpha=3e-1", "--where", "replicas=0", "--where", "replicas=5"]
    for command in ("scores", "leaderboard"):
        table = pd.read_csv(io.StringIO(printed(command, *where, "--format", "csv")))
        expected = getattr(bagsim, command)(two_methods, alpha=0.3, replicas=[0, 5])
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    latex = bagsim.format_table(expected, "latex")
    assert printed("leaderboard", *where, "--format", "latex") == latex
    flags = ["4", "--where", "method=pc", "--where", "alpha=0.3", "--format", "csv"]
    verdicts = pd.read_csv(io.StringIO(printed("replay", *flags))).verdict.tolist()
    row = bagsim.scores(two_methods, method="pc", alpha=0.3, replicas=5, links="all").iloc[4]
    assert verdicts.count("false") == row.false_positives > 0
    assert verdicts.count("right") + verdicts.count("wrong marks") == row.true_positives
    assert main(["leaderboard", str(two_methods), "--where", "alpha"]) == 2
