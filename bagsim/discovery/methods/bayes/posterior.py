"""The draws that are kept, each a function of its seed, and the engine that returns them."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.methods import BAYES
from bagsim.discovery.methods.bayes.chain import Chain, advance
from bagsim.discovery.methods.bayes.model import CURVED, FREEDOM, new_model, reached_rows
from bagsim.discovery.methods.bayes.start import started_chain
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.orientation import equivalence_class
from bagsim.discovery.search.state import Search, new_search, write_graph
from bagsim.discovery.terms import column_count
from bagsim.edges import BACKWARD, FORWARD
from bagsim.jit import kernel
from bagsim.jit.borrow import borrow

THINNING = 8  # sweeps from one kept draw to the next. Half do with splines, which have no noise


class Draw(NamedTuple):
    """One draw from the posterior, of the observed variables."""

    graph: np.ndarray  # coded, (cause, effect, lag). At lag 0 only directions that data can tell
    # (cause, effect, lag), in the data's units. Lag 0 is a DAG. Of a curve, the straight part.
    coefficients: np.ndarray
    noise: np.ndarray  # by variable: the deviation of its measurement noise, over its own
    noisy: np.ndarray  # by variable: whether that is above 0
    tails: np.ndarray  # by variable: 1 / the degrees of freedom of its innovations
    driven: np.ndarray  # by variable: whether a hidden driver reaches it
    gaps: np.ndarray  # the values that `Posterior.series` fills in


class Posterior:
    """The posterior of one sample, for one thread. Its windows may touch gaps, which are NaN.

    A draw's seed names a chain and a place in it: the seed's quotient and remainder by
    `BAYES.chain_length`. The last chain is remembered, so draws are cheapest in their order.
    """

    def __init__(
        self,
        windows: Windows,
        method: Method,
        stop: np.ndarray,
        *,
        drivers: int,
        noise: bool,
        tails: bool,
        width: int = 1,
    ) -> None:
        """Only the background knowledge of `method` is read. `width` is as in `new_model`."""
        series, known = windows.series, method.known(windows.graph_shape)
        self._model = model = new_model(
            series, windows.times, known, drivers=drivers, noise=noise, tails=tails, width=width
        )
        self._series, self._stop, self._search = series, stop, new_search(method, windows, stop)
        rows = reached_rows(windows.times, windows.tau_max)
        places, self._gap_variables = np.nonzero(np.isnan(series[rows]))
        self._gap_rows, self._gap_times = rows[places], model.first + places
        self._deviations = np.nanstd((series[rows] - model.centres) / model.scales, axis=0)
        self._number, self._draws = -1, list[Draw]()

    def draw(self, seed: int) -> Draw:
        number, place = divmod(int(seed), BAYES.chain_length)
        if number != self._number:
            self._rng, self._draws = np.random.default_rng(number), []
            self._chain = started_chain(self._model, self._rng, self._stop)
            self._number = number
        while len(self._draws) <= place:
            advance(self._chain, THINNING if self._model.width == 1 else THINNING // 2, self._rng)
            self._draws.append(self._read(self._chain))
        return self._draws[place]

    def series(self, draw: Draw) -> np.ndarray:
        """The series with the draw's values in each gap within tau_max steps before a window."""
        series = self._series.copy()
        series[self._gap_rows, self._gap_variables] = draw.gaps
        return series

    def _read(self, chain: Chain) -> Draw:
        model, state = chain.model, chain.state
        effects, scales, missing = model.effects, model.scales, self._gap_variables
        forms = state.forms.reshape(effects, -1, model.variables)  # (effect, lag, cause)
        slopes = state.coefficients[:effects, :: model.width].reshape(forms.shape) * (forms > 0)
        slopes = slopes[..., :effects] * scales[:, None, None] / scales
        values = state.values[missing * model.width, self._gap_times]
        return Draw(
            graph=self._graph(forms, state.tails > 0),
            coefficients=slopes.transpose(2, 0, 1),
            noise=np.sqrt(state.noise[:effects]) / self._deviations,
            noisy=state.noise[:effects] > 0,
            tails=1 / np.take(FREEDOM, state.tails),
            driven=forms[..., effects:-1].sum(axis=(1, 2)) > 0,
            gaps=model.centres[missing] + scales[missing] * values,
        )

    def _graph(self, forms: np.ndarray, heavy: np.ndarray) -> np.ndarray:
        """The DAG with each lag-0 edge left open that could as well point the other way.

        Beyond colliders, the data tell an edge's direction if it is curved, if one of its ends has
        heavy tails, or if a driver reaches its ends differently.
        """
        effects, search = len(forms), self._search
        linked, driven = forms[..., :effects] > 0, forms[..., effects:-1].reshape(effects, -1)
        instant = linked[:, 0]
        told = (forms[:, 0, :effects] == CURVED) | heavy | heavy[:, None]
        told |= (driven != driven[:, None]).any(axis=-1)
        search.edges[:] = FORWARD * linked.reshape(effects, -1)
        search.edges[:, :effects][instant.T] = BACKWARD
        search.proposals[:] = (instant & told).T
        graph = np.zeros((effects, effects, forms.shape[1]), np.uint8)
        _write_class(search, graph)
        return graph


@kernel
def _write_class(search: Search, graph: np.ndarray) -> None:
    equivalence_class(borrow(search))
    write_graph(borrow(search), graph)


def engine(method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> Engine:
    """Each seed gives one draw, the same at every α. The weights are not read."""
    options = BAYES.option_values(method)
    if not test.linear:
        options |= {"noise": False, "width": 8 + 2 * column_count(len(windows))}
    posterior, length = Posterior(windows, method, stop, **options), BAYES.chain_length

    def run(weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray) -> Batch:
        began = time.perf_counter()
        draws, chains = [], []
        for seed in map(int, seeds):
            draws.append(posterior.draw(seed))
            if seed % length == length - 1:
                chains.append([posterior.draw(seed - back).graph for back in range(length)])
        drawn = dict(zip(Draw._fields[:-1], map(np.stack, zip(*draws, strict=True)), strict=False))
        drawn["chain_graphs"] = np.reshape(chains, (-1, length, *windows.graph_shape))
        graphs = drawn.pop("graph")[:, None].repeat(len(alphas), axis=1)
        seconds = np.full(len(alphas), time.perf_counter() - began)
        filled = posterior.series(draws[-1]) if len(draws[-1].gaps) else None
        return Batch(graphs, seconds, np.zeros(len(alphas), int), {}, drawn=drawn, filled=filled)

    return run
