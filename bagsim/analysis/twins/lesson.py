"""What `discover` learns from twins, and adds to its result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bagsim.analysis.replicas import Job
from bagsim.analysis.result import Result
from bagsim.analysis.twins.checks import check_noisy, misfits, twins_test
from bagsim.analysis.twins.choice import STAGES, choose_alpha, hits, stage_replicas
from bagsim.analysis.twins.fitting import Fitter
from bagsim.analysis.twins.probability import chances, reliability
from bagsim.analysis.twins.trials import TWINS, Bench, Steps, Trials, fit_twins, open_links


@dataclass(frozen=True)
class Lesson:
    job: Job  # with the α that was chosen, if one was
    trials: Trials  # of that very job
    attrs: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def all_replicas(replicas: int, chooses_alpha: bool) -> int:
    """The most that an analysis with twins runs, its own included."""
    choosing = len(STAGES) * stage_replicas(replicas) if chooses_alpha else 0
    return replicas + TWINS * max(replicas, 1) + choosing


def learn(
    job: Job, names: Sequence[str], rule: str, chooses_alpha: bool, workers: int, steps: Steps
) -> Lesson:
    """Raises InputError if the data turn out to have no noise."""
    test = twins_test(job.method)
    fitter = Fitter(job.windows, test, job.method.assumptions)
    whole, residuals = fitter.fit(np.ones(len(job.windows), np.int32), np.random.default_rng(0))
    check_noisy(residuals, names)
    bench = Bench(job, rule, workers, fit_twins(fitter, job))
    if chooses_alpha:
        job = replace(job, alphas=(choose_alpha(bench, steps),))
    trials = bench.run(job.alphas, job.replicas, steps)
    kind = "linear" if test.linear else "additive"
    attrs: dict[str, Any] = {"twins": f"{TWINS} {kind}"}
    notes = [
        f"The twins are {TWINS} {kind} models fitted to the data, with no hidden cause and no "
        "measurement error. What is learnt from them holds as far as the data are like that."
    ]
    if chooses_alpha:
        expected = _expected(trials, job)
        attrs |= {"alpha": job.alphas[0], "alpha_choice": "auto"}
        attrs |= {f"expected_{key}": value for key, value in expected.items()}
        notes.append(_choice_note(job.alphas[0], expected))
    return Lesson(
        job, trials, attrs, tuple(notes), (*misfits(whole, residuals, job.windows, names),)
    )


def _expected(trials: Trials, job: Job) -> dict[str, float]:
    [(right, found, true)] = hits(trials, job)
    return {key: right / of for key, of in (("precision", found), ("recall", true)) if of}


def _choice_note(alpha: float, expected: dict[str, float]) -> str:
    scores = " and ".join(f"a {key} of {value:.2f}" for key, value in expected.items())
    outlook = f"Expect {scores} for links between variables." if scores else "They have no link."
    return f"α = {alpha:g} was chosen, since it did best on the twins. {outlook}"


def with_probability(result: Result, lesson: Lesson) -> Result:
    """The result of `lesson.job`, with `probability` and the twins' reliability at each α."""
    job, (true, _, votes) = lesson.job, lesson.trials
    classes, known = open_links(job)[1:], job.method.assumptions
    shown = np.rint(result["adjacency"] * job.replicas).reshape(-1, *job.windows.graph_shape)
    found = np.array(
        [chances(*at, true, classes, job.replicas) for at in zip(shown, votes, strict=True)]
    )
    found[..., 0] += found[..., 0].swapaxes(-1, -2)  # a class holds one side of each pair
    if known:
        found[:, known.required] = 1
    cross = classes[::2] if classes[::2].any() else classes
    curves = [
        {"alpha": alpha, **reliability(at, true, cross, job.replicas)}
        for alpha, at in zip(job.alphas, votes, strict=True)
    ]
    return replace(
        result,
        arrays=result.arrays | {"probability": found.reshape(result["adjacency"].shape)},
        attrs=result.attrs | {"probability": 1, "twin_reliability": curves},
        warnings=(*result.warnings, *_unseen(lesson, classes[2])),
    )


def _unseen(lesson: Lesson, instant: np.ndarray) -> Iterator[str]:
    """Some methods never look at lag 0."""
    true, _, votes = lesson.trials
    if true[:, instant].any() and not votes[:, :, instant].any():
        yield (
            "The method finds no lag-0 link in the twins, though they have some. So each pair's "
            "probability at lag 0 is only the share of pairs that are linked there."
        )
