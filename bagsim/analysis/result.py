"""The result of `discover` as plain arrays: the graph that the votes give, and its numbers.

The command line needs no Dataset of them, because xarray imports Dask, which takes a second.
"""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bagsim.analysis import checks
from bagsim.analysis.aggregation import aggregate, confidence
from bagsim.analysis.effects import EFFECTS, effects_of
from bagsim.analysis.pairs import lost_drivers, split_pairs
from bagsim.analysis.replicas import Findings, Sample
from bagsim.analysis.spec import Spec
from bagsim.analysis.strength import IS_PARENT, signed_strengths, strengths
from bagsim.analysis.tallies import TALLIES, Totals
from bagsim.analysis.targets import Sought
from bagsim.discovery.dispatch import method_record
from bagsim.discovery.methods.scores import LAG_OF_PAIRS
from bagsim.edges import NONE
from bagsim.graph import to_strings
from bagsim.linalg.autoregression import graph_fit
from bagsim.options import changed_options, options_of
from bagsim.plugins import label_of
from bagsim.version import __version__

# The replicas that a standard error needs; and one of 0, which a few reach by chance.
FEWEST_REPLICAS, FEWEST_UNANIMOUS = 10, 20

LINK = ("cause", "effect", "lag")
_OF_LINKS = {
    "graph": "edge in the bagged graph",
    "base_graph": "edge that the base method finds on the whole sample",
    "assumed": "whether the link was required, and so not tested",
    "confidence": "share of replicas with this very edge",
    "confidence_se": "Monte Carlo standard error of the confidence",
    "adjacency": "share of replicas with any edge",
    "probability": "chance that the link is true, as learnt from twins",
    "probability_se": "Monte Carlo standard error of the probability",
    "score": "the base method's own score on the whole sample",
    "strength": "partial correlation given the effect's other parents",
    "strength_low": "lower end of the strength's 90% interval",
    "strength_high": "upper end of the strength's 90% interval",
}
OF_FIT = {
    "explained": "share of the variance that the parents in the graph explain, linearly",
    "residual_autocorrelation": "lag-1 autocorrelation of what they leave",
}
# Each variable that a result can have, with its dims at one α and its long_name.
VARIABLES = {name: (LINK, long_name) for name, long_name in _OF_LINKS.items()} | {
    tally.shown_as or tally.name: (tally.dims, tally.long_name) for tally in TALLIES.values()
}
VARIABLES |= {name: (("effect",), long_name) for name, long_name in OF_FIT.items()}
VARIABLES |= EFFECTS
VARIABLES["pair_probability"] = LINK[:2], "chance that the cause acts on the effect at any lag"
# Those with one number a link, in the order of a table's columns.
NUMBERS = ("confidence", "confidence_se", "adjacency", "strength", "strength_low", "strength_high")
OF_TWINS = ("probability", "probability_se")


@dataclass(frozen=True)
class Result:
    names: tuple[str, ...]
    arrays: dict[str, np.ndarray]  # the Dataset's variables
    alphas: tuple[float, ...] = ()  # empty if the arrays have no alpha dim
    attrs: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # For a list of methods, tests or tau_max: each choice's labels and result. It has no arrays.
    choices: tuple[tuple[dict[str, Any], "Result"], ...] = ()
    # With `targets`: those, and the names of all variables, with any that the screen left out.
    targets: tuple[str, ...] = ()
    names_read: tuple[str, ...] = ()

    def __getitem__(self, key: str) -> np.ndarray:
        return self.arrays[key]

    @property
    def is_bagged(self) -> bool:
        """False for the base method alone, which has no frequencies."""
        return not np.isnan(self["confidence"]).all()

    @property
    def numbers(self) -> tuple[str, ...]:
        """`NUMBERS`, with the probability beside the shares if it was asked for."""
        return (*NUMBERS[:3], *(key for key in OF_TWINS if key in self.arrays), *NUMBERS[3:])

    def by_alpha(self) -> dict[float | None, "Result"]:
        """The result at each α, or under None if it has no alpha dim."""
        parts: dict[float | None, Result] = {
            alpha: replace(
                self,
                arrays={key: array[at] for key, array in self.arrays.items()},
                alphas=(),
                attrs=self.attrs | {"alpha": alpha},
            )
            for at, alpha in enumerate(self.alphas)
        }
        return parts or {None: self}


def result_of(sample: Sample, spec: Spec, findings: Findings, is_cell: bool = False) -> Result:
    """Return the graph that the votes give, with its numbers, settings and warnings.

    A cell of many series gets a strength for every possible link.
    """
    assert findings.base
    method, names, alphas = spec.base_method(sample.names), sample.names, findings.spec.alphas
    windows, warnings = findings.filled(sample.windows), list[str]()
    totals = findings.totals or Totals.zeros(findings.spec, len(names), method_record(method).edges)
    base = findings.base_graphs
    whole = graph = (
        aggregate(spec.aggregation, totals.votes, method.assumptions) if spec.replicas else base
    )
    if sought := Sought(spec, names) if spec.targets else None:
        graph, base = sought.graph(whole), sought.graph(base)
        totals = replace(totals, tallies={**totals.tallies, "votes": sought.votes(totals.votes)})
    tallied = {
        TALLIES[name].shown_as or name: TALLIES[name].finish(total, spec.replicas)
        if spec.replicas
        else np.full(total.shape, np.nan)
        for name, total in totals.tallies.items()
    }
    tallied = _of_targets(tallied, sought)
    winning = np.full(graph.shape, np.nan)
    if spec.replicas:
        winning = confidence(totals.votes, graph)
        warnings += filter(None, [spec.draw(len(sample.windows)).warning])
        warnings += checks.forced_arrows(graph, totals.votes, names, alphas, spec.aggregation)
    if spec.replicas and not spec.chain_length:
        warnings += checks.added_links(graph, base, spec.draw(len(sample.windows)))
    remarks = [lost_drivers(sample._replace(windows=windows), findings.spec, whole)]
    if "pair_share" in tallied:  # an old store lacks it
        remarks.append(split_pairs(graph, tallied["pair_share"], names, alphas))
    warnings += [text for one in remarks for text in one.warnings]
    if "chain_frequency" in tallied:
        warnings += checks.disagreeing_chains(tallied["chain_frequency"][0], names)
    degenerate = int(findings.base.degenerate.sum() + totals.degenerate.sum())
    warnings += checks.lag_0_cycles(graph, names, is_bagged=spec.replicas > 0)
    warnings += checks.no_top_scores(findings)
    warnings += checks.degenerate_runs(degenerate, runs=(spec.replicas + 1) * len(alphas))
    strength = np.where(graph == NONE, np.nan, strengths(windows, whole))
    if is_cell:
        strength[0] = np.where(graph == NONE, signed_strengths(windows, whole), strength[0])
    if not spec.replicas:  # the base method alone makes no claim of precision
        strength[1:] = np.nan
    arrays = {
        "graph": to_strings(graph),
        "base_graph": to_strings(base),
        "confidence": winning,
        "confidence_se": standard_error(winning, spec.replicas),
        "adjacency": 1 - tallied["frequency"][..., NONE],
        **tallied,
        **dict(zip(("strength", "strength_low", "strength_high"), strength, strict=True)),
        **dict(zip(OF_FIT, graph_fit(windows, IS_PARENT[whole]), strict=True)),
        **findings.arrays,
    }
    if spec.effects is not None:
        effects, of_effects = effects_of(sample, findings, whole)
        arrays, warnings = arrays | effects, warnings + of_effects
    if method.assumptions and method.assumptions.required.any():
        arrays["assumed"] = method.assumptions.required & (graph == whole)
    if spec.probability and spec.chain_length:  # a posterior's shares are probabilities already
        arrays["probability"] = arrays["adjacency"].copy()
        arrays["pair_probability"] = arrays["pair_share"].copy()
    if findings.base.lagless:
        arrays |= {name: arrays[name][..., LAG_OF_PAIRS] for name in ("score", "mean_score")}
    arrays = _of_targets(arrays, sought)
    facts: dict[str, Any] = {"windows": len(sample.windows), "degenerate_runs": degenerate}
    if spec.chain_length:
        facts["chains"] = max(-(-spec.replicas // spec.chain_length), 1)
    facts |= {"bagsim_version": __version__, **findings.attrs}
    listed = isinstance(spec.alpha, tuple)
    return Result(
        names,
        arrays if listed else {key: array[0] for key, array in arrays.items()},
        alphas if listed else (),
        _settings(spec, len(sample.windows)) | facts,
        tuple(warnings),
        tuple(text for one in remarks for text in one.notes),
        targets=tuple(spec.targets),
    )


def _of_targets(arrays: dict[str, np.ndarray], sought: Sought | None) -> dict[str, np.ndarray]:
    """Return the arrays with NaN for the numbers that belong to other effects than the targets."""
    return {
        key: sought.numbers(values, VARIABLES[key][0][: values.ndim - 1])
        if sought and values.dtype.kind == "f"
        else values
        for key, values in arrays.items()
    }


def _settings(spec: Spec, windows: int) -> dict[str, Any]:
    """Return the options that shaped the result. One that is always recorded may read "none"."""
    values, unused, draw = changed_options(spec), checks.unused_options(spec), spec.draw(windows)
    if draw.record.option and spec.replicas:
        values[draw.record.option] = draw.value
    found = {}
    for key, option in options_of(Spec).items():
        if option.recorded == "always":
            found[key] = "none" if key in unused else getattr(spec, key)
        elif option.recorded == "if set" and key in values and key not in unused:
            found[key] = int(values[key]) if option.type is bool else values[key]
    if spec.replicas:
        found["resampling"] = draw.record.name
    if spec.chain_length:
        found |= {"alpha": "none", "resampling": "none"}
    takes_a_test = method_record(spec.base_method()).takes_a_test
    found |= {
        "method": label_of(spec.method),
        "test": label_of(spec.test) if takes_a_test else "none",
    }
    found = json.loads(json.dumps(found, default=_plain, skipkeys=True), parse_constant=str)
    return {key: value for key, value in found.items() if value not in ([], {})}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, Collection) else repr(value)


def standard_error(share: np.ndarray, replicas: int) -> np.ndarray:
    """Return the binomial standard error, or NaN where the replicas are too few to give one."""
    error = np.sqrt(share * (1 - share) / max(replicas, 1))
    if replicas >= FEWEST_UNANIMOUS:
        return error
    return np.where((replicas >= FEWEST_REPLICAS) & (error > 0), error, np.nan)
