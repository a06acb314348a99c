"""Estimate each link's probability, and choose α, by rerunning the analysis on twins.

A twin is a model that is fitted to the data. Its graph is known, so a series simulated from it
shows how often the analysis is right.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bagsim.analysis.aggregation import aggregate
from bagsim.analysis.draws import replica_seeds
from bagsim.analysis.replicas import Execution, Findings, Sample
from bagsim.analysis.spec import DEFAULT_ALPHA, Spec
from bagsim.analysis.twins.checks import HIDDEN, check_noisy, misfits, twins_test
from bagsim.analysis.twins.models import Fitter, Twin
from bagsim.analysis.twins.probability import chances, reliability
from bagsim.discovery.dispatch import alpha_warnings
from bagsim.edges import NONE, PC_EDGES
from bagsim.errors import BagsimError, BudgetError, InputError
from bagsim.graph import link_classes

TWINS = 16
_GRAPH, _ORDER, _NOISE, _REPLICAS = range(4)  # a twin's random streams

# The α values that are tried. A high α may take very long, so a stage is run only if the F1 at the
# end of the one before was within `NEAR` of the best.
STAGES = ((0.0001, 0.001, 0.003, 0.01), (0.02, 0.05), (0.1,), (0.2,))
NEAR = 0.01
MOST_REPLICAS = 25  # while α is chosen: more hardly change which is best


class Trials(NamedTuple):
    """What the analysis found in the twins."""

    found: np.ndarray  # (alpha, twin, cause, effect, lag): whether the graph has the link
    votes: np.ndarray  # with those dims: the replicas that have it


class Hits(NamedTuple):
    """Counts of links, over all twins."""

    right: int
    found: int
    true: int

    @property
    def f1(self) -> float:
        return 2 * self.right / (self.found + self.true) if self.found + self.true else 1.0


def all_replicas(spec: Spec) -> int:
    """Return the most replicas that an analysis runs, its twins' included. A base run counts 1."""
    each = max(spec.replicas, 1)
    choosing = len(STAGES) * min(each, MOST_REPLICAS) * spec.chooses_alpha
    return spec.replicas + TWINS * (each + choosing) * spec.needs_twins


def best_alpha(scores: dict[float, Hits]) -> float:
    """Return the α of the highest F1; of equals, that with fewer links, then that nearest 0.01."""
    return max(
        scores, key=lambda a: (scores[a].f1, -scores[a].found, -abs(np.log(a / DEFAULT_ALPHA)))
    )


class Twins:
    """The twins of one sample. Each has one series, however often it is analysed."""

    def __init__(
        self,
        sample: Sample,
        spec: Spec,
        execution: Execution,
        analyse: Callable[[Sample, Spec, Execution], Findings],
    ) -> None:
        """Fit them. Raises InputError if a variable of the sample has no noise."""
        self._sample, self._spec, self._execution, self._analyse = sample, spec, execution, analyse
        self._method, windows = spec.base_method(sample.names), sample.windows
        self._test = twins_test(self._method)
        fitter = Fitter(windows, self._test, self._method.assumptions)
        whole, residuals = fitter.fit(np.ones(len(windows), np.int32), np.random.default_rng(0))
        check_noisy(residuals, sample.names)
        self._misfits = tuple(misfits(whole, residuals, windows, sample.names))
        self._twins = [self._fit(fitter, number) for number in range(TWINS)]
        self._true = np.array([twin.linked for twin in self._twins])  # (twin, cause, effect, lag)
        known = self._method.known(windows.graph_shape)
        # As `link_classes`, without the links that are required or forbidden.
        self._open = link_classes(windows.variables, spec.tau_max)
        self._open &= (known.start != NONE) & ~known.required
        self._done = 0  # replicas, for the progress

    def run(self, spec: Spec) -> Trials:
        """Analyse each twin's series by `spec`."""
        found, votes = [], []
        for number, twin in enumerate(self._twins):
            rng = np.random.default_rng(self._seed(number, _NOISE))
            windows = twin.sample(self._sample.windows, rng)
            sample = Sample(windows, self._sample.names, self._seed(number, _REPLICAS))
            try:
                findings = self._analyse(sample, spec, self._execution_after(self._done))
                findings.raise_failure()
            except BagsimError as error:
                error.args = (f"{error} This happened on a twin of the data.",)
                raise
            self._done += max(spec.replicas, 1)
            graphs, totals = findings.base_graphs, findings.totals
            if graphs.max() >= PC_EDGES or (totals and totals.votes[..., PC_EDGES:].any()):
                raise InputError(f"By the edges that it returns, the plug-in {HIDDEN}")
            if totals:
                graphs = aggregate(spec.aggregation, totals.votes, self._method.assumptions)
            found.append(graphs != NONE)
            votes.append(spec.replicas - totals.votes[..., NONE] if totals else 0 * graphs)
        return Trials(np.stack(found, axis=1), np.stack(votes, axis=1))

    def choose_alpha(self) -> float:
        """Return the α at which the analysis has the highest F1 for the twins' cross links."""
        replicas, scores = min(self._spec.replicas, MOST_REPLICAS), dict[float, Hits]()
        for stage in STAGES:
            alphas = tuple(a for a in stage if not any(alpha_warnings(self._method, [a])))
            if not alphas:
                continue
            spec = replace(self._spec, alpha=alphas, replicas=replicas, probability=False)
            try:
                scores |= zip(alphas, self._hits(self.run(spec)), strict=True)
            except BudgetError:
                if not scores:
                    raise
                break
            if scores[alphas[-1]].f1 < max(score.f1 for score in scores.values()) - NEAR:
                break
        if not scores:
            raise InputError(" ".join(alpha_warnings(self._method, STAGES[-1])))
        self._done = len(STAGES) * TWINS * max(replicas, 1)
        return best_alpha(scores)

    def last_execution(self) -> Execution:
        """Return the execution for the sample's own replicas, whose progress ends on the total."""
        return self._execution_after(all_replicas(self._spec) - self._spec.replicas)

    def add_estimates(self, findings: Findings, trials: Trials) -> Findings:
        """Return the sample's findings with what the same analysis of the twins says of them."""
        kind = "linear" if self._test.linear else "additive"
        attrs: dict[str, Any] = {"twins": f"{TWINS} {kind}"}
        notes = [
            f"The twins are {TWINS} {kind} models fitted to the data, with no hidden cause and no "
            "measurement error. What is learnt from them holds as far as the data are like that."
        ]
        if self._spec.chooses_alpha:
            [alpha], [(right, found, true)] = findings.spec.alphas, self._hits(trials)
            expected = {
                key: right / of for key, of in (("precision", found), ("recall", true)) if of
            }
            attrs |= {"alpha": alpha, "alpha_choice": "auto"}
            attrs |= {f"expected_{key}": value for key, value in expected.items()}
            notes.append(_choice_note(alpha, expected))
        findings = replace(findings, attrs=attrs, notes=tuple(notes), warnings=self._misfits)
        return self._add_probability(findings, trials) if self._spec.probability else findings

    def _add_probability(self, findings: Findings, trials: Trials) -> Findings:
        assert findings.totals
        replicas, classes, true = self._spec.replicas, self._open[1:], self._true
        by_alpha = zip(replicas - findings.totals.votes[..., NONE], trials.votes, strict=True)
        found = np.array([chances(*votes, true, classes, replicas) for votes in by_alpha])
        found[..., 0] += found[..., 0].swapaxes(-1, -2)  # a class holds one side of each pair
        if known := self._method.assumptions:
            found[:, known.required] = 1
        cross = classes[::2] if classes[::2].any() else classes
        curves = [
            {"alpha": alpha, **reliability(votes, true, cross, replicas)}
            for alpha, votes in zip(findings.spec.alphas, trials.votes, strict=True)
        ]
        warnings = findings.warnings
        if true[:, classes[2]].any() and not trials.votes[:, :, classes[2]].any():
            warnings += (
                "The method finds no lag-0 link in the twins, though they have some. So each "
                "pair's probability at lag 0 is only the share of pairs that are linked there.",
            )
        attrs = findings.attrs | {"twin_reliability": curves}
        return replace(findings, arrays={"probability": found}, attrs=attrs, warnings=warnings)

    def _fit(self, fitter: Fitter, number: int) -> Twin:
        """Fit a twin to a bootstrap replica, whichever way the analysis resamples."""
        bootstrap = Spec(tau_max=self._spec.tau_max).draw(len(self._sample.windows))
        [weights] = bootstrap.weights(replica_seeds(self._seed(number, _GRAPH), range(1)))
        return fitter.fit(weights, np.random.default_rng(self._seed(number, _ORDER)))[0]

    def _hits(self, trials: Trials) -> list[Hits]:
        """Count by α among the open cross links or, if there is none, among the own lags."""
        every, lagged, _, instant = self._open
        counted = lagged | instant if (lagged | instant).any() else every
        true = self._true[:, counted]
        return [
            Hits(int((found & true).sum()), int(found.sum()), int(true.sum()))
            for found in trials.found[:, :, counted]
        ]

    def _execution_after(self, before: int) -> Execution:
        progress, total = self._execution.progress, all_replicas(self._spec)
        return replace(self._execution, progress=lambda done, _: progress(before + done, total))

    def _seed(self, twin: int, stream: int) -> np.random.SeedSequence:
        seed = self._sample.seed
        return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, twin, stream))


def _choice_note(alpha: float, expected: dict[str, float]) -> str:
    scores = " and ".join(f"a {key} of {value:.2f}" for key, value in expected.items())
    outlook = f"Expect {scores} for links between variables." if scores else "They have no link."
    return f"α = {alpha:g} was chosen, since it did best on the twins. {outlook}"
