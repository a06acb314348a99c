"""The recipe of docs/architecture.md, followed to the letter in a copy of the package."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bagsim
from bagsim.discovery.independence import TESTS
from bagsim.discovery.methods import METHODS

PACKAGE = Path(bagsim.__file__).parent
GUIDE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
EXPERIMENT = """
models = 4
model = {variables = 3, length = 80, max_lag = 1}
discovery = {method = "correlation", tau_max = 1, alpha = [0.01, 0.2]}
bagging = {replicas = 4}
"""


@pytest.mark.slow
def test_one_file_and_one_record_add_a_method_everywhere(tmp_path):
    methods = shutil.copytree(PACKAGE, tmp_path / "bagsim") / "discovery" / "methods"
    examples = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)
    [recipe] = (example for example in examples if "CORRELATION = " in example)
    (methods / "correlation.py").write_text(recipe)
    table = (methods / "__init__.py").read_text().replace("record in (", "record in (CORRELATION, ")
    line = "from bagsim.discovery.methods.correlation import CORRELATION\n"
    (methods / "__init__.py").write_text(table.replace("METHODS = {", line + "METHODS = {"))

    def command(*words):
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        call = [sys.executable, "-m", "bagsim", *words]
        done = subprocess.run(call, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    series = np.random.default_rng(0).standard_normal((100, 2))
    series[1:, 1] += series[:-1, 0]
    pd.DataFrame(series, columns=["a", "b"]).to_csv(tmp_path / "series.csv", index=False)
    (tmp_path / "toy.toml").write_text(EXPERIMENT)

    assert "correlation," in command("discover", "--help")
    options = ("--tau-max", "1", "--method", "correlation", "--format", "csv")
    links = command("discover", "series.csv", *options).splitlines()
    assert len(links) == 2
    assert links[1].startswith("a,b,1,-->")
    assert "core-hours" in command("plan", "toy.toml")
    command("run", "toy.toml", "--workers", "1")
    command("report", "toy.zarr", "-o", "report")
    assert "correlation" in (tmp_path / "report" / "index.html").read_text()
    assert (tmp_path / "report" / "pr_curves.png").is_file()
    assert (bagsim.open_results(tmp_path / "toy.zarr").recall.sel(links="auto") == 1).all()


def test_no_code_outside_a_records_own_place_spells_its_name():
    homes = dict.fromkeys(METHODS, "discovery/methods/")
    homes |= dict.fromkeys(TESTS, "discovery/independence/")
    spelled = [
        (file, node.value)
        for path in PACKAGE.rglob("*.py")
        for file in [path.relative_to(PACKAGE).as_posix()]
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and not file.startswith(homes.get(node.value, ""))
    ]
    spelled = [place for place in spelled if place[0] != "discovery/__init__.py"]  # the defaults
    assert spelled == [("ingest/layouts/long.py", "var")]  # there it is the heading of a column
