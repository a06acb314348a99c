"""Print each direct dependency pinned to its lower bound, which must be a release that exists."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
(names,) = re.findall(r"\[(.*)\]", *extras["files"])
for needed in project["dependencies"] + [one for name in names.split(",") for one in extras[name]]:
    if not (found := re.match(r"([^<>=]+)>=([\w.]+)", needed)):
        raise SystemExit(f"{needed} has no lower bound.")
    print(f"{found[1]}=={found[2]}")
