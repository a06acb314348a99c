"""Each tutorial's code, run as a reader would. `make pictures` keeps the pictures that it draws."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bagsim

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"


def follow(page, folder):
    """What each block printed. A block that follows a file's name and a colon is that file."""
    blocks = re.findall(r"(?:`([\w.]+)`:)?\n\n```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = []
    for file, language, code in blocks:
        if file:
            (folder / file).write_text(code)
            continue
        command = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
        options = {"cwd": folder, "env": os.environ | {"PATH": path}, "text": True}
        done = subprocess.run([*command, code], capture_output=True, **options)
        assert done.returncode == 0, done.stderr
        printed.append(done.stderr + done.stdout)
    return printed


def keep(picture, name):
    assert picture.is_file()
    if os.environ.get("BAGSIM_KEEP_PICTURES"):
        shutil.copy(picture, TUTORIALS / name)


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
