import numpy as np
import pytest

from bagsim.analysis.checks import forced_arrows
from bagsim.edges import EDGES, FORWARD, PC_EDGES


@pytest.mark.parametrize(
    ("counts", "tally"),
    [
        ({"-->": 3, "o-o": 4, "x-x": 2}, "3 to 4 for o-o"),
        ({"-->": 3, "o-o": 2, "x-x": 4}, "3 to 4 for x-x"),
        ({"-->": 3, "o-o": 4, "x-x": 4}, "3 to 4 for o-o"),
        ({"-->": 4, "o-o": 4, "x-x": 4}, None),
    ],
)
def test_an_arrow_is_called_forced_only_if_an_edge_without_direction_has_more_votes(counts, tally):
    graph, votes = np.zeros((1, 2, 2, 1), np.uint8), np.zeros((1, 2, 2, 1, PC_EDGES), int)
    graph[0, 0, 1, 0] = FORWARD
    for edge, count in counts.items():
        votes[0, 0, 1, 0, EDGES.index(edge)] = count
    doubts = list(forced_arrows(graph, votes, "ab", [0.01], "shd"))
    assert len(doubts) == bool(tally)
    assert not tally or f"on 'a' --> 'b' (votes: {tally})." in doubts[0]
