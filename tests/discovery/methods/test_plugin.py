import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import bagsim
from bagsim.cli import main
from bagsim.discovery.dispatch import check_method
from bagsim.discovery.engine import Method
from bagsim.discovery.knowledge import assumptions
from bagsim.errors import BagsimError, BagsimWarning, InputError
from bagsim.study.store import Store

DOCS = (Path(__file__).parents[3] / "docs" / "plugins.md").read_text()
FAULTY = """
import numpy as np

not_a_function = 3

def one_argument(windows): ...

def flat(windows, alpha):
    return np.full((3, 3), "")

def moody(windows, alpha):
    if alpha > 0.05 and windows[:, 0, 0].mean() > 0:
        raise ZeroDivisionError("a bad day")
    return np.full((3, 3, 2), "")
"""
SERIES = np.random.default_rng(0).standard_normal((60, 3))


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", DOCS, re.DOTALL)


def experiment(method):
    return {
        "models": 6,
        "model": {"variables": 3, "length": 60, "max_lag": 1},
        "discovery": {"method": method, "tau_max": 1, "alpha": [0.01, 0.1]},
        "bagging": {"replicas": 3},
    }


def graph_with(link, edge):
    graph = np.full((3, 3, 2), "", "U3")
    graph[link] = edge
    return graph


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working directory with the docs' files and some faulty plug-ins."""
    (tmp_path / "granger.py").write_text(blocks("python")[1])
    (tmp_path / "wrapped.py").write_text(blocks("python")[0])
    (tmp_path / "compare.toml").write_text(blocks("toml")[1])
    (tmp_path / "wrapped.toml").write_text(blocks("toml")[0])
    (tmp_path / "faulty.py").write_text(FAULTY)
    (tmp_path / "broken.py").write_text("import no_such_package")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for module in ("granger", "faulty", "ranks", "wrapped"):
        sys.modules.pop(module, None)


def test_the_docs_example_finds_a_lagged_link():
    series = SERIES.copy()
    series[2:, 0] += 2 * series[:-2, 1]
    result = bagsim.discover(series, tau_max=2, alpha=1e-4, method="granger:granger", workers=1)
    assert np.argwhere(result["graph"].values != "").tolist() == [[1, 0, 2]]


@pytest.mark.slow
def test_the_docs_commands_compare_it_with_pcmciplus_on_dask_workers(folder):
    (folder / "ranks.py").write_text(blocks("python")[2])
    for command in "".join(blocks("sh")).splitlines():
        assert "wrapped.toml" in command or main(shlex.split(command)[1:]) == 0, command
    recall = bagsim.open_results("compare.zarr")["recall"].sel(alpha=0.1)
    assert (recall.sel(links="lagged") > 0.5).all()
    assert (recall.sel({"method": "pcmciplus", "links": "contemporaneous"}) > 0).all()
    assert (recall.sel({"method": "granger:granger", "links": "contemporaneous"}) == 0).all()
    assert "granger:granger" in (folder / "compare" / "index.html").read_text()


@pytest.mark.slow
def test_on_dask_workers_one_that_raises_fails_only_its_cells():
    with pytest.warns(BagsimWarning, match="cells failed"):
        summary = bagsim.run(experiment(["granger:granger", "faulty:moody"]), "store", workers=1)
    failed = summary["failed"].sel(replicas=0)
    assert (
        0 < failed.sel({"method": "faulty:moody", "alpha": 0.1}).item() == failed.sum().item() < 6
    )
    assert (summary["recall"].sel({"method": "granger:granger", "links": "auto"}) > 0.5).all()
    kept = Store.open("store").failures()
    assert kept
    for failure in kept:
        assert re.search(r'faulty.py", line \d+, in moody.*a bad day', failure, re.DOTALL)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("broken:method", "'broken:method' cannot be imported: ModuleNotFoundError"),
        ("faulty:absent", "'faulty:absent' cannot be imported: AttributeError"),
        ("faulty:not_a_function", "is not a function"),
        ("faulty:one_argument", "must take two arguments"),
        ("faulty:flat", r"'faulty:flat' returned shape \(3, 3\)"),
    ],
)
def test_a_faulty_one_is_named_before_anything_is_written(folder, name, message):
    with pytest.raises(InputError, match=message):
        bagsim.run(experiment(name), "store", workers=1)
    assert not (folder / "store").exists()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "a NoneType"),
        ({"graph": 1}, "a dict"),
        ([np.zeros((3, 3)), np.zeros((3, 2))], "a list"),
        (np.zeros((3, 3, 2)), "an unknown edge 0.0"),
        (graph_with((0, 1, 1), "==>"), "an unknown edge '==>'"),
        (graph_with((1, 1, 0), "o-o"), "a link from a variable to itself"),
        *((graph_with((0, 1, 1), e), f"'{e}' at a lag above 0") for e in ("<--", "<-o", "<-x")),
        (graph_with((0, 1, 0), "-->"), r"'-->' at \[0, 1, 0\] but '' at \[1, 0, 0\]"),
    ],
)
def test_an_answer_that_is_no_graph_is_refused(answer, message):
    def mine(windows, alpha):
        return answer

    with pytest.raises(InputError, match=f"'mine' returned {message}"):
        bagsim.discover(SERIES, tau_max=1, method=mine)


def test_an_entry_point_gives_it_a_short_name(folder, monkeypatch):
    metadata = folder / "granger-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: granger\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[bagsim.methods]\nmy_test = granger:granger\n")
    monkeypatch.syspath_prepend(folder)
    short, long = (
        bagsim.discover(SERIES, tau_max=1, alpha=0.3, method=name, replicas=5, workers=1)
        for name in ("my_test", "granger:granger")
    )
    assert short.equals(long)
    with pytest.raises(InputError, match=r"Choose from: pcmciplus, pc, lpcmci, .*, my_test"):
        check_method(Method("other"))


def test_an_installed_plug_in_keeps_its_name_and_its_store_opens_without_it(
    folder, monkeypatch, small, new_store
):
    metadata = folder / "elsewhere" / "mine-1.0.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[bagsim.methods]\nboss = mine:f\npc = mine:f\n")
    (folder / "mine.py").write_text(
        "import numpy as np\n"
        "def f(windows, alpha): return np.tile(np.array(['', 'o->']), (3, 3, 1))"
    )

    def edges(method):
        return set(bagsim.discover(SERIES, tau_max=1, method=method, replicas=2).graph.values.flat)

    with monkeypatch.context() as installed:
        installed.syspath_prepend(metadata.parent)
        assert edges("boss") == {"", "o->"}
        assert "o->" not in edges("pc")
        store = new_store(small("discovery.method=boss"))
    del sys.modules["mine"]
    assert "o->" not in edges("boss")
    assert (bagsim.open_results(store.path).recall.sel(links="auto") == 1).all()


def test_it_gets_whole_windows_and_a_seed_for_each_replica():
    def calls(seed):
        seen = []

        def mine(windows, alpha, seed):
            seen.append((seed, windows.copy()))
            windows[:] = 0
            return graph_with((0, 1, 1), "<->")

        bagsim.discover(SERIES, tau_max=1, method=mine, replicas=3, seed=seed, workers=1)
        return zip(*seen[:4], strict=True)  # later calls check the order of the windows

    seeds, (base, *replicas) = calls(0)
    np.testing.assert_array_equal(base, np.stack([SERIES[2:], SERIES[1:-1], SERIES[:-2]], axis=1))
    for replica in replicas:
        assert len(replica) == len(base)
        assert {window.tobytes() for window in replica} < {window.tobytes() for window in base}
    assert next(calls(0)) == seeds
    assert len({*seeds, *next(calls(1))}) == 8


def test_it_cannot_end_the_process():
    with pytest.raises(BagsimError, match=r"called exit\(0\)"):
        bagsim.discover(SERIES, tau_max=1, method=lambda windows, alpha: sys.exit(0))


def test_background_knowledge_is_refused_rather_than_ignored():
    with pytest.raises(InputError, match="cannot be given required or forbidden links"):
        check_method(Method("granger:granger", assumptions=assumptions("AB", 1, forbid="A->B")))


@pytest.mark.slow
def test_the_docs_lasso_and_varlingam_find_the_true_links_in_an_experiment():
    pytest.importorskip("lingam", reason="`make test-slow` installs it")
    summary = bagsim.run("wrapped.toml", "wrapped.zarr", workers=1)
    assert not summary.failed.any()
    for case in ("VARLiNGAM", "lasso"):  # by chance the two rates would be equal
        at = summary.sel(case=case, alpha=0.2, links="lagged")
        assert (at.recall > 3 * at.fpr).all(), case

    series = np.random.default_rng(0).uniform(size=(500, 3))  # LiNGAM needs non-Gaussian noise
    series[2:, 0] += series[:-2, 1]
    series[:, 2] += series[:, 0]
    options = {"tau_max": 2, "alpha": 2 / 21, "replicas": 3, "workers": 1}
    for method, second in (("varlingam", [0, 2, 0]), ("lasso", [1, 2, 2])):  # it lacks lag 0
        graph = bagsim.discover(series, method=f"wrapped:{method}", **options).graph.values
        assert np.argwhere(graph == "-->").tolist() == sorted([[1, 0, 2], second])
