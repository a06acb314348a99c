"""The code of the README, the tutorials and the guide, run as a reader would.

`make pictures` keeps the pictures that it draws.
"""

import contextlib
import doctest
import io
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import bagsim

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs" / "tutorials"


def follow(page, folder):
    """Run a page's `sh` and `python` blocks, and return what each printed.

    A block that follows a file's name and a colon is that file. A `text` block is what the block
    before it prints, warnings included, with … for anything left out.
    """
    blocks = re.findall(r"(?:`([\w.]+)`:)?\n\n```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)
    printed, names = [], {"__name__": "__main__"}
    for file, language, code in blocks:
        if file:
            (folder / file).write_text(code)
        elif language == "sh":
            printed.append(in_shell(code, folder))
        elif language == "python":
            printed.append(in_python(code, folder, names))
        elif language == "text":
            assert shows(code, printed[-1]), f"{page.name} should show:\n{printed[-1]}"
    return printed


def shows(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(re.sub(r"\s*…\s*", "...", shown), printed, flags)


def in_shell(code, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "text": True}
    done = subprocess.run(["bash", "-ec", code], capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stderr + done.stdout


def in_python(code, folder, names):
    out = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(out), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", bagsim.BagsimWarning)
        warnings.showwarning = lambda message, *_: print(f"BagsimWarning: {message}")
        exec(code, names)
    return out.getvalue()


def keep(picture, name):
    assert picture.is_file()
    if os.environ.get("BAGSIM_KEEP_PICTURES"):
        shutil.copy(picture, TUTORIALS / name)


def test_the_citation_names_this_version():
    assert f"\nversion: {bagsim.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
def test_the_first_call_finds_only_true_pairs_and_nearly_all(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    names = {}
    assert in_python(code, tmp_path, names) == ""
    truth = bagsim.random_model(variables=4, autocorrelation=0.6, seed=1).graph(5)
    found, true = (
        {*map(frozenset, bagsim.links(one)[["cause", "effect"]].to_numpy())}
        for one in (names["result"], truth)
    )
    assert found <= true and len(true - found) <= 1
    keep(tmp_path / "graph.png", "first.png")


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/guide/*.md")), ids=lambda page: page.stem)
def test_a_page_of_the_guide_prints_what_it_shows(page, tmp_path):
    assert "```text" in page.read_text()
    follow(page, tmp_path)


@pytest.mark.slow
def test_the_economy_gives_the_numbers_that_the_page_shows(tmp_path):
    follow(TUTORIALS / "economy.md", tmp_path)
    keep(tmp_path / "economy.png", "economy.png")
    keep(tmp_path / "effects.png", "effects.png")


@pytest.mark.slow
def test_the_basin_gives_the_warnings_and_the_graph_that_the_page_promises(tmp_path):
    _, first, second, third, opinions = follow(TUTORIALS / "graph.md", tmp_path)
    assert "--missing -999" in first
    assert "--deseason" in first
    gap, lags = re.findall("Warning: .*", second)
    assert "24 of" in gap
    assert "--tau-max 3" in lags
    assert third.count("Warning") == 1

    links = pd.read_csv(tmp_path / "found" / "links.csv").query("cause != effect")
    links = links.set_index(["cause", "effect", "lag"])
    planted, chance = [("rain", "upper", 1), ("upper", "lower", 3)], ("temperature", "rain", 2)
    assert set(links.index) == {*planted, chance}
    assert (links.probability[planted] > 0.99).all()
    assert links.probability[chance] == pytest.approx(0.85, abs=0.07)
    assert [opinions.count(str(link)) for link in (*planted, chance)] == [3, 3, 2]
    keep(tmp_path / "found" / "graph.png", "basin.png")


@pytest.mark.slow
def test_the_small_paper_gives_the_table_that_the_page_shows(tmp_path):
    pytest.importorskip("lingam", reason="`make test-slow` installs it")
    page = TUTORIALS / "method.md"
    assert "grows" in follow(page, tmp_path)[1]
    shown = re.findall(r"^\| (.+?) \| (0\.\d+) ±", page.read_text(), re.MULTILINE)
    written = re.findall(r"^(.+?) & .*? & (0\.\d+) \$", (tmp_path / "table.tex").read_text(), re.M)
    assert len(shown) == 6 and dict(shown).keys() == dict(written).keys()
    for case, mean in shown:
        assert float(dict(written)[case]) == pytest.approx(float(mean), abs=0.02)
    assert (bagsim.open_results(tmp_path / "paper.zip").models.max(["alpha"]) == 20).all()
    keep(tmp_path / "paper.png", "paper.png")
