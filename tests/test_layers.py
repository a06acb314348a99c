"""Imports point one way, as docs/architecture.md lists them."""

import ast
import re
from pathlib import Path

import bagsim

PACKAGE = Path(bagsim.__file__).parent
GUIDE = Path(__file__).parents[1] / "docs" / "architecture.md"


def documented_order():
    table = GUIDE.read_text().split("| package | its job |")[1].split("\n\n")[0]
    return [name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row)]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bagsim."):
            yield node.module.split(".")[1]


def test_packages_import_only_from_those_listed_above_them():
    order = documented_order()
    upward = [
        (path.relative_to(PACKAGE).as_posix(), imported)
        for path in PACKAGE.rglob("*.py")
        if not (own := path.relative_to(PACKAGE).parts[0].removesuffix(".py")).startswith("__")
        for imported in imported_packages(path)
        if order.index(imported) > order.index(own)
    ]
    assert upward == []
