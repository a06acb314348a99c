"""Estimate each link's probability, and choose α, by rerunning the analysis on twins.

A twin is a model that is fitted to the data. Its graph is known, so a series simulated from it
shows how often the analysis is right.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import pdtrc

from bagsim.analysis.aggregation import aggregate
from bagsim.analysis.draws import replica_seeds
from bagsim.analysis.replicas import Execution, Findings, Sample, filler_of
from bagsim.analysis.spec import DEFAULT_ALPHA, Spec
from bagsim.analysis.twins.checks import HIDDEN, LAGLESS, check_noisy, misfits, twins_test
from bagsim.analysis.twins.models import Fitter, Twin
from bagsim.analysis.twins.probability import chances, reliability
from bagsim.discovery.dispatch import alpha_warnings
from bagsim.edges import FORWARD, NONE, PC_EDGES
from bagsim.errors import BagsimError, BudgetError, InputError
from bagsim.graph import POINTS_FORWARD, link_classes

TWINS = 16
_GRAPH, _ORDER, _NOISE, _REPLICAS = range(4)  # a twin's random streams

# The α values that are tried. A high α may take very long, so a stage is run only if the F1 at the
# end of the one before was within `NEAR` of the best.
STAGES = ((0.0001, 0.001, 0.003, 0.01), (0.02, 0.05), (0.1,), (0.2,))
NEAR = 0.01
CHANCE_LEVEL = 0.02  # of each of the two tests that a graph has more than chance links
MOST_REPLICAS = 25  # while α is chosen: more hardly change which is best


class Trials(NamedTuple):
    """What the analysis found in the twins."""

    found: np.ndarray  # (alpha, twin, cause, effect, lag): whether the graph has the link
    votes: np.ndarray  # with those dims: the replicas that have it
    pair_votes: np.ndarray  # (alpha, twin, cause, effect): those that have the pair at any lag


class Hits(NamedTuple):
    """Counts of links, each by twin."""

    right: np.ndarray
    found: np.ndarray
    true: np.ndarray

    @property
    def f1(self) -> float:
        """That of all twins together."""
        both = np.sum(self.found + self.true)
        return float(2 * np.sum(self.right) / both) if both else 1.0

    @property
    def f1_influence(self) -> np.ndarray:
        """Each twin's part in the error of `f1`."""
        both = self.found + self.true
        return (2 * self.right - self.f1 * both) / max(both.sum(), 1)


def all_replicas(spec: Spec) -> int:
    """Return the most replicas that an analysis runs, its twins' included. A base run counts 1."""
    each = max(spec.replicas, 1)
    choosing = len(STAGES) * min(each, MOST_REPLICAS) * spec.chooses_alpha
    return spec.replicas + TWINS * (each + choosing) * spec.needs_twins


def best_alpha(scores: dict[float, Hits]) -> float:
    """Return the α of the highest F1; of equals, that with fewer links, then that nearest 0.01."""
    return max(
        scores,
        key=lambda a: (scores[a].f1, -np.sum(scores[a].found), -abs(np.log(a / DEFAULT_ALPHA))),
    )


def equally_good(scores: dict[float, Hits], best: float) -> list[float]:
    """Return the α values whose F1 is within two paired standard errors of that at `best`."""
    top = scores[best]
    return [
        alpha
        for alpha, hits in scores.items()
        if top.f1 - hits.f1 <= 2 * np.linalg.norm(top.f1_influence - hits.f1_influence)
    ]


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
        if filler := filler_of(sample, spec, execution.stop):
            windows = filler.for_sample()
        self._complete = windows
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
        every, lagged, _, instant = self._open
        self._counted = lagged | instant if (lagged | instant).any() else every  # to choose α by
        self._scores: dict[float, Hits] = {}  # of each α that was tried
        self._done = 0  # replicas, for the progress

    def run(self, spec: Spec) -> Trials:
        """Analyse each twin's series by `spec`."""
        spec, found, votes, pairs = replace(spec, effects=None), [], [], []
        for number, twin in enumerate(self._twins):
            rng = np.random.default_rng(self._seed(number, _NOISE))
            windows = twin.sample(self._complete, rng)
            if spec.fills_gaps:  # a twin has the sample's gaps
                windows.series[np.isnan(self._sample.windows.series)] = np.nan
            sample = Sample(windows, self._sample.names, self._seed(number, _REPLICAS))
            try:
                findings = self._analyse(sample, spec, self._execution_after(self._done))
                findings.raise_failure()
            except BagsimError as error:
                error.args = (f"{error} This happened on a twin of the data.",)
                raise
            self._done += max(spec.replicas, 1)
            graphs, totals = findings.base_graphs, findings.totals
            if findings.base and findings.base.lagless:
                raise InputError(LAGLESS)
            if graphs.max() >= PC_EDGES or (totals and totals.votes[..., PC_EDGES:].any()):
                raise InputError(f"By the edges that it returns, the plug-in {HIDDEN}")
            found.append(self._graphs(findings) != NONE)
            votes.append(spec.replicas - totals.votes[..., NONE] if totals else 0 * graphs)
            pairs.append(totals.tallies["pair_votes"] if totals else 0 * graphs[..., 0])
        return Trials(*(np.stack(part, axis=1) for part in (found, votes, pairs)))

    def choose_alpha(self) -> float:
        """Return the α at which the analysis has the highest F1 for the twins' cross links."""
        replicas, scores = min(self._spec.replicas, MOST_REPLICAS), self._scores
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
        findings = replace(findings, attrs=attrs, notes=tuple(notes), warnings=self._misfits)
        findings = self._add_choice(findings, trials) if self._spec.chooses_alpha else findings
        return self._add_probability(findings, trials) if self._spec.probability else findings

    def _add_choice(self, findings: Findings, trials: Trials) -> Findings:
        """Add the α that was chosen, and the precision and recall to expect with it."""
        [alpha], [hits] = findings.spec.alphas, self._hits(trials)
        right, found, true = (int(count.sum()) for count in hits)
        totals = {"precision": found, "recall": true}
        expected = {key: right / total for key, total in totals.items() if total}
        alike = equally_good(self._scores, alpha)
        attrs = {"alpha": alpha, "alpha_choice": "auto", "equally_good_alphas": alike}
        attrs |= {f"expected_{key}": value for key, value in expected.items()}
        warnings = findings.warnings
        if "precision" in expected and self._may_be_chance(findings, found - right):
            warnings += (
                "The graph has no more links between variables than chance gives at this α, and "
                "none of them stands out. So there may be no true link at all, and the expected "
                "precision may be far too high.",
            )
        notes = (*findings.notes, _choice_note(alpha, alike, expected))
        return replace(findings, attrs=findings.attrs | attrs, notes=notes, warnings=warnings)

    def _may_be_chance(self, findings: Findings, false_in_twins: int) -> bool:
        """Return whether chance explains the sample's links, which its twins would take for true.

        It does not if they outnumber a twin's false links, or if one passes Bonferroni's level.
        """
        links = (self._graphs(findings)[0, self._counted] != NONE).sum()
        if links and pdtrc(links - 1, (false_in_twins + 0.5) / TWINS) < CHANCE_LEVEL:
            return False
        strict = replace(findings.spec, alpha=CHANCE_LEVEL / self._counted.sum(), replicas=0)
        alone = replace(self._execution, progress=lambda done, total: None)
        return not self._analyse(self._sample, strict, alone).base_graphs[0, self._counted].any()

    def _graphs(self, findings: Findings) -> np.ndarray:
        """Return the bagged graphs, or the base method's if there are no replicas."""
        if not findings.totals:
            return findings.base_graphs
        return aggregate(self._spec.aggregation, findings.totals.votes, self._method.assumptions)

    def _add_probability(self, findings: Findings, trials: Trials) -> Findings:
        assert findings.totals
        replicas, classes, true = self._spec.replicas, self._open[1:], self._true
        by_alpha = zip(replicas - findings.totals.votes[..., NONE], trials.votes, strict=True)
        found = np.stack([chances(*votes, true, classes, replicas) for votes in by_alpha], axis=1)
        found[..., 0] += found[..., 0].swapaxes(-1, -2)  # a class holds one side of each pair
        if known := self._method.assumptions:
            found[0][:, known.required] = 1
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
        arrays = findings.arrays | {"probability": found[0], "probability_se": found[1]}
        arrays["pair_probability"] = self._pair_chances(findings, trials)
        return replace(findings, arrays=arrays, attrs=attrs, warnings=warnings)

    def _pair_chances(self, findings: Findings, trials: Trials) -> np.ndarray:
        """Return the chance that a cause acts on an effect at any lag: (alpha, cause, effect)."""
        assert findings.totals
        known = self._method.known(self._sample.windows.graph_shape)
        is_certain = (known.required & (known.start == FORWARD)).any(axis=-1)
        is_open = POINTS_FORWARD[known.start].any(axis=-1) & ~is_certain
        is_own = np.eye(len(is_open), dtype=bool)
        # `chances` takes links, so the pairs are given one lag.
        classes = np.stack([is_open & is_own, is_open & ~is_own])[..., None]
        true = np.array([twin.pairs for twin in self._twins])[..., None]
        shown, votes = findings.totals.tallies["pair_votes"], trials.pair_votes
        found = [
            chances(*of_alpha, true, classes, self._spec.replicas)[0, ..., 0]
            for of_alpha in zip(shown[..., None], votes[..., None], strict=True)
        ]
        return np.where(is_certain, 1.0, found)

    def _fit(self, fitter: Fitter, number: int) -> Twin:
        """Fit a twin to a bootstrap replica, whichever way the analysis resamples."""
        bootstrap = Spec(tau_max=self._spec.tau_max).draw(len(self._sample.windows))
        [weights] = bootstrap.weights(replica_seeds(self._seed(number, _GRAPH), range(1)))
        return fitter.fit(weights, np.random.default_rng(self._seed(number, _ORDER)))[0]

    def _hits(self, trials: Trials) -> list[Hits]:
        """Count by α among the open cross links or, if there is none, among the own lags."""
        true = self._true[:, self._counted]
        return [
            Hits((found & true).sum(axis=1), found.sum(axis=1), true.sum(axis=1))
            for found in trials.found[:, :, self._counted]
        ]

    def _execution_after(self, before: int) -> Execution:
        progress, total = self._execution.progress, all_replicas(self._spec)
        return replace(self._execution, progress=lambda done, _: progress(before + done, total))

    def _seed(self, twin: int, stream: int) -> np.random.SeedSequence:
        seed = self._sample.seed
        return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, twin, stream))


def _choice_note(alpha: float, alike: list[float], expected: dict[str, float]) -> str:
    scores = " and ".join(f"a {key} of {value:.2f}" for key, value in expected.items())
    outlook = f"Expect {scores} for links between variables." if scores else "They have no link."
    note = f"α = {alpha:g} was chosen, since it did best on the twins. {outlook}"
    if others := ", ".join(f"{other:g}" for other in alike if other != alpha):
        note += f" These did about as well, so another seed may choose one of them: {others}."
    return note
