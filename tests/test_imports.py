"""Imports point one way. import-linter orders the packages, and this the modules within them."""

from graphlib import TopologicalSorter

import grimp


def test_no_modules_import_each_other_in_a_circle():
    """That includes imports within functions and under TYPE_CHECKING."""
    graph = grimp.build_graph("bagsim", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert "bagsim.discovery.engine" in imports["bagsim.discovery.records"]  # only for its types
    TopologicalSorter(imports).prepare()  # raises CycleError, which names the circle
