"""The family of a user's function: (model_seed, sample_seed, length) -> (series, graph)."""

import copy
import inspect
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import Field

from bagsim import isolation
from bagsim.edges import EDGES, NONE
from bagsim.errors import InputError
from bagsim.graph import MIRRORED, from_strings
from bagsim.models.family import Family, SampleError, Seeds, Size, Tails
from bagsim.plugins import Function, call_users, importable, label_of, users_function

TRIAL_SECONDS, FEWEST_TRIED = 1.0, 3  # of the models that are tried before any worker starts
MIN_STORED_LAG = 31  # a store has room for true links up to at least this lag

Generated = tuple[np.ndarray, np.ndarray]  # a series, and its coded graph


class InvalidOutput(SampleError):
    """The generator returned something other than a valid series and graph."""


class GeneratedModels(Family):
    key = "generator"
    users = True

    generator: str
    options: dict[str, Any] = Field(default_factory=dict)
    _timeout: float | None = None

    def with_timeout(self, seconds: float | None) -> Family:
        limited = self.model_copy()
        limited._timeout = seconds
        return limited

    def truth_key(self, steps: int) -> object:
        return self.with_timeout(None), steps

    def identity(self) -> dict[str, Any]:
        return {}  # every generator and option gets the same seeds, so that settings are paired

    def sample(self, seeds: Seeds, sample: int, steps: int, tails: Tails | None) -> np.ndarray:
        series, graph = self._generate(seeds, sample, steps)
        if sample:
            self._check_same_graph(graph, self._generate(seeds, 0, steps)[1], seeds)
        return series

    def truth(self, seeds: Seeds, steps: int, tau_max: int) -> dict[str, np.ndarray]:
        return {"graph": self._generate(seeds, 0, steps)[1]}

    def described(self) -> dict[str, Any]:
        return {"generator": self.generator, "length": self.length} | self.options

    def trial(self, models: Iterable[Seeds], steps: int) -> Size:
        self._check_signature()
        began, raised = time.perf_counter(), list[SampleError]()
        shapes: list[tuple[int, ...]] = []
        for seeds in models:
            try:
                shapes.append(self._check_model(seeds, steps, again=len(shapes) < FEWEST_TRIED))
            except InvalidOutput as error:
                raise InputError(str(error)) from None
            except SampleError as error:
                raised.append(error)
            if len(shapes) >= FEWEST_TRIED and time.perf_counter() - began > TRIAL_SECONDS:
                break
        if not shapes:
            raise InputError(f"Every model that was tried failed. {raised[0]}") from raised[0]
        if len(sizes := sorted({shape[0] for shape in shapes})) > 1:
            raise InputError(
                f"The generator {self.generator!r} returned {sizes[0]} variables for one model and "
                f"{sizes[-1]} for another. Make their number an option, which can be swept."
            )
        # Models that were not tried may reach further back, and empty lags take no room on disk.
        return Size(sizes[0], max(MIN_STORED_LAG, 4 * max(shape[2] - 1 for shape in shapes)))

    def _check_signature(self) -> None:
        arguments = importable(self.generator), self.length, self.options
        try:
            fault = isolation.call(f"Importing {self.generator!r}", _signature_fault, *arguments)
        except isolation.RunEnded as error:
            raise InputError(str(error)) from None
        if fault:
            raise InputError(
                f"The generator {self.generator!r} cannot be called as function(model_seed, "
                f"sample_seed, length, **options): {fault}. Change it, or [model.options]."
            )

    def _check_model(self, seeds: Seeds, steps: int, again: bool) -> tuple[int, ...]:
        """Check that the graph and, if `again`, the series repeat. Return the graph's shape."""
        series, graph = self._generate(seeds, 0, steps)
        if again and not np.array_equal(series, self._generate(seeds, 0, steps)[0]):
            raise self._invalid(
                "two different series for the same seeds, so workers would not see the same data. "
                "Draw every random number from model_seed and sample_seed",
                seeds,
            )
        self._check_same_graph(graph, self._generate(seeds, 1, steps)[1], seeds)
        return graph.shape

    def _check_same_graph(self, graph: np.ndarray, other: np.ndarray, seeds: Seeds) -> None:
        if not np.array_equal(graph, other):
            raise self._invalid(
                "another graph for another sample_seed. Draw the graph from model_seed alone", seeds
            )

    def _generate(self, seeds: Seeds, sample: int, steps: int) -> Generated:
        who = f"The generator {self.generator!r}"
        numbers = _int_seed(seeds.of_model()), _int_seed(seeds.of_sample(sample)), steps
        where = f"(model_seed = {numbers[0]}, sample_seed = {numbers[1]})."
        work = importable(self.generator), self.options, numbers
        try:
            answer = isolation.call(who, _call_generator, *work, timeout=self._timeout)
        except isolation.RunEnded as error:
            raise SampleError(f"{str(error).removesuffix('.')} {where}") from error
        if isinstance(answer, Exception):
            raise SampleError(f"{who} raised {type(answer).__name__}: {answer} {where}") from answer
        if isinstance(answer, str):
            raise self._invalid(answer, seeds)
        return answer

    def _invalid(self, what: str, seeds: Seeds) -> InvalidOutput:
        return InvalidOutput(
            f"With model_seed = {_int_seed(seeds.of_model())}, the generator {self.generator!r} "
            f"returned {what}."
        )


def _signature_fault(name: str | Function, length: int, options: dict[str, Any]) -> str:
    """Return why the generator cannot be called with these options, or ""."""
    function = users_function("generator", name)
    try:
        inspect.signature(function).bind(0, 0, length, **options)
    except TypeError as error:
        return str(error)
    return ""


def _call_generator(
    name: str | Function, options: dict[str, Any], numbers: tuple[int, int, int]
) -> Generated | Exception | str:
    """Return what the generator made, the error that it raised, or the fault in its answer."""
    function, options = users_function("generator", name), copy.deepcopy(options)
    isolation.begin_run()
    try:
        answer = call_users("generator", label_of(name), function, *numbers, **options)
    except Exception as error:
        return isolation.sendable(error)
    try:
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise ValueError(f"a {type(answer).__name__}. It must return (series, graph)")
        series = _checked_series(answer[0], steps=numbers[2])
        return series, _checked_graph(answer[1], series.shape[1])
    except ValueError as error:
        return str(error)


def _int_seed(sequence: np.random.SeedSequence) -> int:
    """Return a seed of 31 bits, which any library accepts."""
    return int(sequence.generate_state(1)[0]) >> 1


def _checked_series(given: Any, steps: int) -> np.ndarray:
    try:
        series = np.asarray(given)
        series = series.astype(float, casting="unsafe" if series.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise ValueError("a first value that is no array of real numbers") from None
    if series.ndim != 2 or len(series) != steps or series.shape[1] < 2:
        raise ValueError(
            f"a series of shape {series.shape}. It must have the dims (time, variable), with "
            f"{steps} steps and at least two variables"
        )
    if not np.isfinite(series).all() or np.ma.is_masked(given):
        raise ValueError(
            "a series with values that are not finite. Keep the model stable; for missing values "
            "use [distortions]"
        )
    return np.ascontiguousarray(series)


def _checked_graph(given: Any, variables: int) -> np.ndarray:
    """Return the graph coded, with both sides of each lag-0 edge and no empty last lags."""
    strings = np.asarray(given, dtype=object)
    if strings.ndim != 3 or strings.shape[:2] != (variables, variables) or not strings.size:
        raise ValueError(
            f"a graph of shape {strings.shape}. It must have the dims (cause, effect, lag), with "
            f"the series' {variables} variables"
        )
    try:
        graph = from_strings(strings)
    except ValueError as error:
        raise ValueError(f"an {error}. Choose from: {', '.join(map(repr, EDGES))}") from None
    instant = graph[..., 0]
    if instant.diagonal().any():
        raise ValueError("a link from a variable to itself at lag 0. Leave [i, i, 0] empty")
    for edge in np.unique(strings[..., 1:]):
        if edge.startswith("<") and not edge.endswith(">"):
            raise ValueError(f"{edge!r} at a lag above 0, where it would point into the past")
    instant[:] = np.where(instant == NONE, MIRRORED[instant.T], instant)
    for i, j in np.argwhere(instant != MIRRORED[instant.T]):
        raise ValueError(
            f"{strings[i, j, 0]!r} at [{i}, {j}, 0] but {strings[j, i, 0]!r} at [{j}, {i}, 0]. "
            "The two sides of a lag-0 pair must mirror each other; write a feedback loop as 'o-o'"
        )
    return graph[..., : 1 + np.flatnonzero(graph.any(axis=(0, 1))).max(initial=0)]
