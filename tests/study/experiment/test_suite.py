import csv
import shutil

import numpy as np
import pytest
from sklearn.metrics import average_precision_score

import bagsim
from bagsim.cli import main
from bagsim.errors import InputError
from bagsim.study.loading import load_experiment
from bagsim.study.running.prepare import prepare_store
from bagsim.study.running.tasks import compute_tile
from bagsim.study.summary.stored import summary_of
from bagsim.study.tiling.plan import check_runnable
from bagsim.study.tiling.tiles import Cut

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

FILE = """seed = 4
[data]
index = "files/suite.csv"
[discovery]
tau_max = 2
alpha = [0.01, 0.2]
[bagging]
replicas = 9
"""
INDEX = """series,truth,group
a.csv,a-graph.csv,lags
b.csv,cycle.csv,none
b.csv,b-graph.csv,lags
c.csv,c-graph.csv,lags
a.csv,cycle.csv,none
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Series of three sizes, one with a gap, and a truth without lags that has a cycle."""
    folder = tmp_path_factory.mktemp("suite") / "files"
    folder.mkdir()
    for seed, (name, variables, length) in enumerate([("a", 3, 90), ("b", 5, 70), ("c", 4, 120)]):
        flags = f"--variables {variables} --length {length} --max-lag 3 --autocorrelation 0.5"
        main(["simulate", *flags.split(), "--seed", str(seed), "-o", str(folder / f"{name}.csv")])
    lines = (folder / "c.csv").read_text().splitlines()
    lines[50] = "," + lines[50].partition(",")[2]
    (folder / "c.csv").write_text("\n".join(lines))
    (folder / "cycle.csv").write_text("cause,effect\nX0,X1\nX1,X0\nX2,X1\nX2,X2\n")
    (folder / "suite.csv").write_text(INDEX)
    (folder.parent / "suite.toml").write_text(FILE)
    return folder.parent


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


@pytest.fixture(scope="module")
def store(original, new_store):
    return new_store(load_experiment(original / "suite.toml"), Cut(2, 1, 1, 2, 5))


def classes(links):
    """Sets of links, from (cause, effect, lag, edge) with both sides of each lag-0 edge."""
    return {
        "all": {(i, j, lag) for i, j, lag, _ in links if lag or i < j},
        "pairs": {frozenset((i, j)) for i, j, _, _ in links if i != j},
        "directed": {(i, j) for i, j, _, edge in links if i != j and edge != "<--"},
    }


def true_links(path):
    with path.open() as file:
        rows = [
            (int(r["cause"][1]), int(r["effect"][1]), r.get("lag")) for r in csv.DictReader(file)
        ]
    links = [(i, j, int(lag or 1), "-->") for i, j, lag in rows]
    return classes(links + [(j, i, 0, "<--") for i, j, lag, _ in links if not lag])


def rows_of(original, group):
    for series, truth, its_group in (line.split(",") for line in INDEX.splitlines()[1:]):
        if its_group == group:
            path = original / "files" / series
            result = bagsim.discover(path, tau_max=2, alpha=0.2, replicas=9, seed=4)
            yield path, result, true_links(original / "files" / truth)


@pytest.fixture(scope="module")
def summary(store):
    return summary_of(store).sel(alpha=0.2, aggregation="majority")


@pytest.mark.parametrize("group", ["lags", "none"])
def test_precision_and_recall_equal_a_count_from_separate_calls(original, summary, group):
    rows = list(rows_of(original, group))
    assert summary.data_sets.sel(group=group) == len(rows)
    for replicas, name in ((0, "base_graph"), (9, "graph")):
        for links in ("all", "pairs", "directed"):
            hits = found = true = 0
            for _, result, truth in rows:
                graph = result[name].values
                own = classes([(*at, graph[*at]) for at in np.argwhere(graph != "").tolist()])[
                    links
                ]
                hits += len(own & truth[links])
                found, true = found + len(own), true + len(truth[links])
            cell = summary.sel(group=group, replicas=replicas, links=links)
            wanted = (
                [np.nan] * 2 if (group, links) == ("none", "all") else [hits / found, hits / true]
            )
            assert [cell.precision, cell.recall] == pytest.approx(wanted, nan_ok=True)
            assert cell.models == len(rows) and 0 < hits < found
    assert summary.orientation_recall.sel(group=group).isnull().all() == (group == "none")


def strengths(path, base):
    """Of every link, by two regressions on the effect's other parents."""
    series = np.genfromtxt(path, delimiter=",", skip_header=1)
    times = np.array([t for t in range(4, len(series)) if np.isfinite(series[t - 4 : t + 1]).all()])
    found, forward = np.zeros(base.shape), (base != "") & (base != "<--")
    for i, j, lag in np.ndindex(base.shape):
        others = [series[times - t, k] for k, t in np.argwhere(forward[:, j]) if (k, t) != (i, lag)]
        given = np.column_stack([np.ones(len(times)), *others])
        both = np.column_stack([series[times - lag, i], series[times, j]])
        found[i, j, lag] = abs(
            np.corrcoef((both - given @ np.linalg.lstsq(given, both)[0]).T)[0, 1]
        )
    for i, j in np.argwhere(np.tri(len(base), k=-1)):
        sides = [found[a, b, 0] for a, b in ((i, j), (j, i)) if base[b, a, 0] != "-->"]
        found[i, j, 0] = found[j, i, 0] = min(sides)
    return found


@pytest.mark.parametrize("group", ["lags", "none"])
def test_average_precision_ranks_by_share_and_then_by_strength(original, summary, group):
    wanted = {"pairs": [], "directed": []}
    for path, result, truth in rows_of(original, group):
        tie = strengths(path, result.base_graph.values) / 1000
        share = result.adjacency.values
        forward = share - result.frequency.sel(edge="<--").values
        pairs = [(i, j) for i, j in np.ndindex(share.shape[:2]) if i != j]
        true = [pair in truth["directed"] for pair in pairs]
        keys = [(forward.round(6) + tie)[pair].max() for pair in pairs]
        wanted["directed"].append(average_precision_score(true, keys))
        true = [frozenset((i, j)) in truth["pairs"] for i, j in pairs if i < j]
        keys = [(share + tie)[[i, j], [j, i]].max() for i, j in pairs if i < j]
        wanted["pairs"].append(average_precision_score(true, keys))
    for links, values in wanted.items():
        found = summary.average_precision.sel(group=group, replicas=9, links=links)
        assert found == pytest.approx(np.mean(values))


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("b.csv", None, r"Row 2 \(line 3\) of .*suite.csv: Cannot read .*b.csv: No such file"),
        ("c-graph.csv", "cause,effect\nX0,X1\nX0,X9", "Row 4 .* Line 3 .* Unknown variable 'X9'"),
        ("a-graph.csv", "from,to\nX0,X1", "Row 1 .* needs one column named 'cause'"),
        ("a-graph.csv", "cause,effect,lag\nX0,X1,-1", "The lag '-1' will not do"),
        ("a-graph.csv", "cause,effect,lag\nX0,X1,1\nX1,X2,", "The lag '' will not do"),
        ("a-graph.csv", "cause,effect,lag\nX0,X0,0", "cannot cause itself at lag 0"),
        ("a-graph.csv", "cause,effect,lag,edge\nX0,X1,1,<--", "points into the past"),
        ("a-graph.csv", "cause,effect,edge\nX0,X1,=>", "Unknown edge '=>'"),
        ("a-graph.csv", "cause,effect,edge\nX0,X1,o-o\nX1,X0,<->", "An earlier line gives"),
        ("suite.csv", "series,truth\n", "lists no data set"),
        ("suite.csv", "series,truth,group\na.csv,cycle.csv,", "Row 1 .* Its group is empty"),
        ("suite.csv", "series,truth\na.csv,cycle.csv,x", "Line 2 .* more cells"),
    ],
)
def test_a_fault_in_a_file_is_named_with_its_row(folder, file, text, message):
    path = folder / "files" / file
    path.unlink() if text is None else path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_experiment(folder / "suite.toml")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("models=3", r"\[data\] takes the place of models"),
        ("distortions.trend=1", "takes the place of distortions"),
        ("kind=calibration", "needs fresh samples"),
        ("discovery.tau_max=33", r"Row 2 \(line 3\)|Row 3 \(line 4\)"),
    ],
)
def test_what_data_cannot_serve_is_refused_before_the_run(folder, override, message):
    with pytest.raises(InputError, match=message):
        prepare_store(load_experiment(folder / "suite.toml", [override]), folder / "store")
    assert not (folder / "store").exists()


def test_arrows_both_ways_and_other_spellings_give_the_same_truth(folder):
    def truth(text, encoding="utf-8"):
        (folder / "files" / "a-graph.csv").write_text(text, encoding)
        return (
            load_experiment(folder / "suite.toml").settings[0].source.truth(0, 2)["graph"].tolist()
        )

    unoriented = truth("cause,effect,lag,edge\nX0,X1,0,o-o")
    assert truth("Effect; Cause; Lag\r\nX1; X0; 0\r\n\r\nX0;X1;0.0\r\n", "utf-16") == unoriented
    assert truth("cause,effect,edge\nX1,X0,<--") == truth("cause,effect,lag\nX0,X1,")


@pytest.mark.parametrize("file", ["c.csv", "c-graph.csv"])
def test_a_changed_file_stops_a_resume_and_a_worker(folder, new_store, snapshot, file):
    store = new_store(load_experiment(folder / "suite.toml"), filled=False)
    with (folder / "files" / file).open("a") as opened:
        opened.write("\n")
    before = snapshot(store.path)
    with pytest.raises(InputError, match=f"{file} in row 4 has changed"):
        prepare_store(load_experiment(store.path), store.path)
    assert snapshot(store.path) == before
    store.experiment.settings[0].source.load_afresh(0, 2)  # as a new worker, it has not read it
    with pytest.raises(InputError, match=f"Row 4 .*{file} has changed since the run began"):
        for tile in store.pending():
            compute_tile(store, tile)


def test_files_may_move_and_a_summary_needs_none(folder, new_store, store):
    begun = new_store(load_experiment(folder / "suite.toml"), Cut(3, 1, 1, 2, 9), filled=False)
    compute_tile(begun, begun.pending()[1])
    moved = folder.rename(folder.with_name("moved"))
    resumed = prepare_store(load_experiment(moved / "suite.toml"), begun.path)
    for tile in resumed.pending():
        compute_tile(resumed, tile)
    shutil.rmtree(moved)
    names = ["f1", "average_precision", "brier"]
    assert bagsim.open_results(begun.path)[names].equals(summary_of(store)[names])


@pytest.mark.slow
def test_the_report_shows_the_scores_without_lags(store, summary, tmp_path):
    page = bagsim.write_report(store.path, tmp_path / "report").read_text("utf-8")
    cell = summary_of(store).sel(group="none", replicas=9, alpha=0.01, links="directed").squeeze()
    assert f"{cell.average_precision:.3f} ± " in page and f"{cell.pr_auc:.3f} ± " in page
    assert "incomplete" not in page and (tmp_path / "report" / "pairs.png").exists()


def test_scores_by_lag_rest_on_the_truths_that_have_lags(folder, new_store):
    index, summaries = folder / "files" / "suite.csv", []
    for rows in ("a.csv,a-graph.csv\n", "a.csv,a-graph.csv\nb.csv,cycle.csv\n"):
        index.write_text(f"series,truth\n{rows}")
        summaries.append(summary_of(new_store(load_experiment(folder / "suite.toml"))))
    alone, mixed = (summary.sel(links="all") for summary in summaries)
    assert mixed[["f1", "brier"]].equals(alone[["f1", "brier"]])
    assert (mixed.data_sets, mixed.data_sets_with_lags) == (2, 1)
    assert mixed.f1_se.isnull().all() and summaries[1].f1_se.sel(links="pairs").notnull().all()
    with pytest.warns(bagsim.BagsimWarning, match="Of 2 truths .* 1 have lags"):
        check_runnable(load_experiment(folder / "suite.toml"))
