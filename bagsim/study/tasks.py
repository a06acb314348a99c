"""What a worker does: rebuild a tile's data from the seed, compute it, write it, mark it."""

import socket
import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from bagsim import __version__
from bagsim.bagging.votes import Tally, Voter
from bagsim.discovery.batch import Batch
from bagsim.discovery.windows import Windows
from bagsim.errors import BagsimError, BudgetError, InputError
from bagsim.models.model import true_graph
from bagsim.study import layout
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.layout import DEGENERATE, FAILED, SECONDS
from bagsim.study.marks import Mark
from bagsim.study.seeds import model_of, replicas_of, sample_of
from bagsim.study.store import Store
from bagsim.study.tiles import Tile

FAILURES_KEPT = 5  # of each tile

Values = dict[str, np.ndarray]


class Ticket(NamedTuple):
    """All that the scheduler carries to a worker. Later releases keep `version` first."""

    version: str
    path: str
    store_id: str
    models: int
    box: str
    position: tuple[int, ...]


def ticket(store: Store, tile: Tile) -> tuple[object, ...]:
    path, identity = str(store.path.resolve()), store.attributes["id"]
    return tuple(
        Ticket(__version__, path, identity, store.experiment.models, tile.box.name, tile.index)
    )


def run_tile(version: str, *rest: Any) -> None:
    if version != __version__:
        raise BagsimError(
            f"A worker on {socket.gethostname()} has bagsim {__version__}, and the driver has "
            f"{version}. Install the same version for both."
        )
    given = Ticket(version, *rest)
    store = _open(given.path, given.store_id, given.models)
    compute_tile(store, Tile(store.boxes[given.box], tuple(given.position)))


@lru_cache(maxsize=4)
def _open(path: str, identity: str, models: int) -> Store:
    with suppress(InputError):
        store = Store.open(Path(path))
        if store.attributes["id"] == identity:
            return store.with_models(models)
    raise BagsimError(
        f"A worker on {socket.gethostname()} cannot see the store at {path}. Put the store on a "
        "file system that all workers share."
    )


def compute_tile(store: Store, tile: Tile) -> None:
    """Compute the models that the tile does not hold yet. Repeating it is harmless."""
    began, cpu_began, box = time.perf_counter(), time.thread_time(), tile.box
    values = layout.empty(box.part, box.setting, tuple(map(len, tile.ranges)))
    before, held = store.mark(tile) or Mark(models=0), 0
    for name, kept in (store.read(tile) or {}).items():
        held = len(kept)
        values[name][:held] = kept
    if held == len(tile.models):
        return

    failures = list(before.failures)
    for place, model in list(enumerate(tile.models))[held:]:
        row = {name: array[place] for name, array in values.items()}
        if box.part == "truth":
            _fill_truth(row, store.experiment, box.setting, model)
        else:
            failures += _fill_graphs(row, store.experiment, tile, model)
    mark = Mark(
        models=len(tile.models),
        finished=time.time(),
        seconds=before.seconds + time.perf_counter() - began,
        cpu_seconds=before.cpu_seconds + time.thread_time() - cpu_began,
        failed=int(values["stats"][..., FAILED].sum()) if "stats" in values else 0,
        failures=failures[:FAILURES_KEPT],
    )
    store.write(tile, values, mark)


def _fill_truth(row: Values, experiment: Experiment, setting: Setting, index: int) -> None:
    model = model_of(experiment.seed, setting.model.spec, index)
    row["graph"][:] = true_graph(model, setting.discovery.tau_max, setting.model.max_lag)
    row["links"][:] = np.nan  # a model has fewer links if it drew an autocorrelation of 0
    row["links"][..., : len(model.links), :] = structured_to_unstructured(model.links, np.float64)
    observed = np.isin(np.arange(len(model.noise)), model.observed)
    row["variables"][:] = np.column_stack([model.noise, model.weibull, observed])


def _fill_graphs(row: Values, experiment: Experiment, tile: Tile, model: int) -> Iterator[str]:
    """Fill in one model's base graphs or votes, and yield the reasons for any that failed."""
    box, (_, samples, segments, positions) = tile.box, tile.ranges
    alphas = [experiment.alphas[a] for a in positions]
    for s, sample in enumerate(samples):
        voter = new_voter(experiment, box.setting, model, sample, np.zeros(1, bool))
        for g, segment in enumerate(segments):
            outcome: Batch | Tally
            if box.part == "base":
                outcome = voter.base(alphas)
                row["graph"][s, g] = outcome.graphs[0]
            else:
                outcome = voter.vote(box.setting.bagging, box.segments[segment], alphas)
                row["votes"][s, g] = outcome.votes
            stats = row["stats"][s, g]
            stats[:, SECONDS], stats[:, DEGENERATE] = outcome.seconds, outcome.degenerate
            for a, error in outcome.failures.items():
                stats[a, FAILED] = 1
                where = f"{box.name}, model {model}, sample {sample}, alpha {alphas[a]:g}"
                yield f"{where}: {_why(error)}"


def new_voter(
    experiment: Experiment, setting: Setting, model: int, sample: int, stop: np.ndarray
) -> Voter:
    series = sample_of(experiment.seed, setting, model, sample)
    windows = Windows.of(series, setting.discovery.tau_max)
    return Voter(
        setting.method, windows, replicas_of(experiment.seed, setting, model, sample), stop
    )


def _why(error: Exception) -> str:
    if isinstance(error, BudgetError):
        return str(error).replace("max_tests (--max-tests)", "discovery.max_tests")
    return "".join(traceback.format_exception(error)).strip()
