"""PCMCI+ and time-series PC, for any independence test.

Every function here is a `step`: compiled into one kernel with ParCorr, and run as plain Python
with a test such as GPDC, whose own cost dwarfs the interpreter's.
"""

import numpy as np

from bagsim.discovery.search.colliders import colliders
from bagsim.discovery.search.lagged import lagged_conditions
from bagsim.discovery.search.meek import meek_rules
from bagsim.discovery.search.skeleton import skeleton
from bagsim.discovery.search.state import IndependenceTest, Search, restart, write_graph
from bagsim.jit import inlined


@inlined
def find_graph(test: IndependenceTest, search: Search, graph: np.ndarray) -> None:
    """Write the graph, with dims (cause, effect, lag).

    PC is PCMCI+ without lagged conditions: its neighbours reach over the lags instead.
    """
    variables, nodes = search.edges.shape
    restart(search)

    if search.reach < nodes:
        for j in range(variables):
            lagged_conditions(test, search, j)
    skeleton(test, search)
    colliders(test, search)
    meek_rules(search)
    write_graph(search, graph)
