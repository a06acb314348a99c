"""One point of an experiment's grid: where its samples come from, and how they are analysed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bagsim.analysis.aggregation import aggregate
from bagsim.analysis.analyse import analyse
from bagsim.analysis.checks import check_fits
from bagsim.analysis.replicas import Execution, Findings, Sample
from bagsim.analysis.spec import Spec
from bagsim.analysis.tallies import tallies_of
from bagsim.discovery.engine import Method
from bagsim.errors import BagsimError, InputError
from bagsim.models.family import SampleError
from bagsim.study.experiment.source import SampleSource

FEWEST_WINDOWS = 10


@dataclass(frozen=True)
class Setting:
    index: int
    swept: dict[str, Any]
    source: SampleSource
    spec: Spec  # with the largest B and the first rule
    replicas: tuple[int, ...]  # each B, rising, without the base method's 0
    aggregations: tuple[str, ...]
    scores_pairs: bool = False  # whether links are scored without lags too: in all settings or none
    # Those of its store, if it has one: an older store holds fewer than the spec wants today.
    stored_tallies: tuple[str, ...] = field(default=(), compare=False)

    @property
    def alphas(self) -> tuple[Any, ...]:
        """Its own labels along the dim `alpha`: rising numbers, or just "auto"."""
        return (self.spec.alpha,) if self.spec.chooses_alpha else self.spec.alphas

    @property
    def tallies(self) -> tuple[str, ...]:
        """The names of the tallies that its store holds, or that a new one will."""
        return self.stored_tallies or tuple(tally.name for tally in tallies_of(self.spec))

    def at_alphas(self, alphas: Sequence[Any]) -> "Setting":
        """Return the setting with only these of its `alphas`."""
        if tuple(alphas) == self.alphas:
            return self
        return replace(self, spec=replace(self.spec, alpha=tuple(alphas)))

    @cached_property
    def method(self) -> Method:
        return self.spec.base_method(self.source.names)

    @property
    def graph_shape(self) -> tuple[int, int, int]:
        """That of the largest model."""
        return self.source.size.variables, self.source.size.variables, self.spec.tau_max + 1

    @property
    def windows(self) -> int:
        """The most that a sample has."""
        return self.source.length - 2 * self.spec.tau_max

    def has_lags(self, model: int) -> bool:
        """Return whether a model is scored lag by lag: its truth and the method both have lags."""
        return self.source.has_lags(model) and not self.spec.declaration.lagless

    def sample(self, model: int, number: int = 0) -> Sample:
        """Return a model's sample. Raises SampleError if it cannot be made or analysed."""
        spec = self.spec
        sample = self.source.sample(model, number, spec.tau_max, spec.keeps_gaps, spec.treatment)
        if len(sample.windows) < self.windows:
            try:
                self.check_fits(sample)
            except InputError as error:
                raise SampleError(str(error)) from None
        return sample

    def check_fits(self, sample: Sample) -> None:
        """Raise InputError unless the sample has enough windows to be resampled and analysed."""
        if (windows := len(sample.windows)) < FEWEST_WINDOWS:
            raise InputError(
                f"The series has {windows} windows without a missing value, and needs "
                f"{FEWEST_WINDOWS}. Set discovery.gaps to 'fill', or lower discovery.tau_max."
            )
        check_fits(sample, self.spec)

    def analyse(
        self,
        sample: Sample,
        alphas: Sequence[int],
        replicas: range = range(0),
        stop: np.ndarray | None = None,
    ) -> Findings:
        """Analyse some replicas of the sample or, given none, the sample itself.

        `alphas` are positions in the spec's list. With twins, this is the whole analysis with that
        many replicas, and it raises SampleError if the twins cannot be fitted or analysed.
        """
        spec, execution = self.spec, Execution() if stop is None else Execution(stop=stop)
        if not spec.chooses_alpha:
            spec = replace(spec, alpha=tuple(spec.alphas[a] for a in alphas))
        if spec.needs_twins:
            wanted = spec.probability and bool(replicas)
            spec = replace(spec, replicas=len(replicas), probability=wanted)
        try:
            return analyse(sample, spec, execution, replicas=replicas, base=not replicas)
        except BagsimError as error:
            if not (spec.needs_twins or spec.chooses_method):
                raise
            raise SampleError(str(error)) from error.__cause__

    def aggregate(self, rule: str, votes: np.ndarray) -> np.ndarray:
        """Return the graphs that the votes give under this rule, with every required link."""
        return aggregate(rule, votes, self.method.assumptions)

    def described(self) -> dict[str, Any]:
        """Return the values that a figure's title gives."""
        named = {"method": self.spec.method, "test": self.spec.test}
        named |= self.spec.method_options or {}
        return named | self.source.described() | {"tau_max": self.spec.tau_max}
