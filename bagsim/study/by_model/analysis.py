"""Rebuild one model's analysis from a store's votes, as the Dataset that `discover` returns."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bagsim.analysis.analyse import analyse
from bagsim.analysis.dataset import to_dataset
from bagsim.analysis.replicas import Findings
from bagsim.analysis.result import LINK, VARIABLES, result_of
from bagsim.analysis.spec import Spec
from bagsim.analysis.strength import IS_PARENT
from bagsim.analysis.tallies import TALLIES, Totals
from bagsim.discovery.dispatch import method_record
from bagsim.discovery.engine import Batch
from bagsim.edges import NONE
from bagsim.errors import BagsimError, BagsimWarning, InputError
from bagsim.graph import POINTS_FORWARD, link_classes, to_strings
from bagsim.models.family import SampleError
from bagsim.plugins import is_users
from bagsim.schema import checked
from bagsim.study.by_model.selection import Selection, column_of, in_words
from bagsim.study.experiment import Setting
from bagsim.study.store.block import Block
from bagsim.study.store.opening import Readable
from bagsim.study.summary.shares import with_base
from bagsim.study.tiling.layout import TWINS


class StoredModel:
    """One model of one setting: what the store holds on it, and its series, drawn again."""

    def __init__(self, store: Readable, setting: Setting, block: Block) -> None:
        """`block` has just this model."""
        self.number, self._setting, self._block = block.models[0], setting, block
        self._alphas = store.experiment.alphas
        named = setting.source.users or any(map(is_users, (setting.spec.method, setting.spec.test)))
        if named and not store.trusted:
            raise InputError(
                f"This would import the generator or plug-in that {store.name} names, and bagsim "
                "runs no code for an archive. If you trust that code, unzip the archive into a "
                "folder, and give that."
            )
        self.sample = setting.sample(self.number)
        now = setting.source.truth(self.number, setting.spec.tau_max)["graph"]
        if block.truth.any() and not np.array_equal(np.argwhere(now), np.argwhere(block.truth[0])):
            raise BagsimError(
                f"Model {self.number} is no longer the one in {store.name}: its generator, or "
                "NumPy's random streams, have changed. Restore them to see its series."
            )

    def truth(self) -> xr.DataArray:
        """Return the true graph up to τmax. If it is not scored by lag, it has no dim `lag`."""
        graph, lags = self._block.truth[0], self._setting.spec.tau_max + 1
        coords: dict[str, Any] = {end: list(self.sample.names) for end in LINK[:2]}
        attrs: dict[str, Any] = {"long_name": "edge in the true graph"}
        if self._setting.has_lags(self.number):
            counted = link_classes(len(graph), graph.shape[-1] - 1)[0] & (graph != NONE)
            attrs["links_beyond_tau_max"] = int(counted[..., lags:].sum())
            graph, coords["lag"] = graph[..., :lags], list(range(lags))
        else:
            lag = (1 * IS_PARENT[graph] + POINTS_FORWARD[graph]).argmax(axis=-1, keepdims=True)
            graph = np.take_along_axis(graph * IS_PARENT[graph], lag, axis=-1)[..., 0]
        return xr.DataArray(to_strings(graph), coords, attrs=attrs, name="truth")

    def series(self) -> xr.DataArray:
        values, names = self.sample.windows.series, list(self.sample.names)
        attrs = {"long_name": "series that the method was given"}
        return xr.DataArray(values, {"time": range(len(values)), "variable": names}, attrs=attrs)

    def result(self, alpha: Any, replicas: int, rule: str) -> xr.Dataset:
        """Return the result at one α, or at a tuple of them. Its runs must be done."""
        spec = replace(self._setting.spec, alpha=alpha, replicas=replicas, aggregation=rule)
        spec = replace(spec, probability=spec.probability and replicas > 0)
        result = result_of(self.sample, spec, self._findings(spec))
        dataset = to_dataset(result)
        dataset.attrs |= {"notes": "", "warnings": "\n".join(result.warnings), "model": self.number}
        return dataset

    def _findings(self, spec: Spec) -> Findings:
        block, setting = self._block, self._setting
        at = [self._alphas.index(a) for a in ([spec.alpha] if spec.chooses_alpha else spec.alphas)]
        seconds, degenerate = block.base_seconds[0, 0, at], block.base_degenerate[0, 0, at]
        base = Batch(block.base[0][:, at], seconds, degenerate, {})
        if spec.declaration.gives_scores:
            scores = block.further["base_score"][0][:, at]
            base = replace(base, scores=scores, lagless=bool(spec.declaration.lagless))
        findings = Findings(spec, base, None)
        further = {
            name.removeprefix("base_"): values[0, 0, at]
            for name, values in block.further.items()
            if name.startswith("base_")
        }
        if spec.replicas:
            run = (0, 0, setting.replicas.index(spec.replicas), at)
            further |= {n: of[run] for n, of in block.further.items() if not n.startswith("base_")}
            further["votes"], edges = block.votes[run], method_record(setting.method).edges
            tallies = {name: further.pop(name) for name in setting.tallies if name in further}
            for name in (name for name in tallies if TALLIES[name].dims[-1] == "edge"):
                tallies[name] = tallies[name][..., :edges]  # a store may have room for more
            totals = Totals(tallies, block.seconds[run], block.degenerate[run], {})
            findings = replace(findings, totals=totals)
        arrays = {name: further[name].astype(float) for name in VARIABLES if name in further}
        findings = replace(findings, arrays=arrays)
        if spec.chooses_alpha:
            findings = _at_chosen_alpha(findings, further["twins"][0])
        # A store has no filled gaps, and its base graph is at the α chosen for no replicas.
        has_gaps = spec.keeps_gaps and np.isnan(self.sample.windows.series).any()
        if has_gaps or (spec.chooses_alpha and spec.replicas):
            again = analyse(
                self.sample, replace(findings.spec, probability=False), replicas=range(0)
            )
            again.raise_failure()
            findings = replace(findings, base=again.base)
        return findings


def _at_chosen_alpha(findings: Findings, twins: np.ndarray) -> Findings:
    """Put in the α that the twins chose. `twins` holds each of `TWINS`."""
    facts = dict(zip(TWINS, twins.tolist(), strict=True))
    attrs = {"alpha": facts["chosen_alpha"], "alpha_choice": "auto"}
    attrs |= {key: facts[key] for key in ("expected_precision", "expected_recall")}
    return replace(findings, spec=replace(findings.spec, alpha=attrs["alpha"]), attrs=attrs)


def replay_model(store: Readable, model: int, selection: Selection) -> xr.Dataset:
    """Return one model's result with its `truth` and `series`; just those if its runs failed."""
    setting, replicas, rule = _one_analysis(selection)
    model = checked("model", model, int, ge=0, lt=setting.source.models)
    block = next(block for block in store.blocks(setting) if model in block.models)
    block = block.some(slice(first := block.models.index(model), first + 1))
    runs = [0, (0, *setting.replicas).index(replicas)]  # a result has the base graph too
    places = {alpha: store.experiment.alphas.index(alpha) for alpha in selection.alphas(setting)}
    done = with_base(block.base_done, block.done)[0, runs]
    failed = with_base(block.base_failed, block.failed)[0, runs]
    for alpha in (
        alpha for alpha, a in places.items() if not (done[:, a].all() or failed[:, a].any())
    ):
        raise InputError(f"Model {model} has not been run at alpha = {alpha} yet. Resume the run.")
    try:
        stored = StoredModel(store, setting, block)
    except SampleError as error:
        raise BagsimError(f"Model {model} has no series that can be analysed. {error}") from error
    if lost := [alpha for alpha, a in places.items() if failed[:, a].any()]:
        warnings.warn(_failure(store, setting, model, lost), BagsimWarning, stacklevel=3)
    result = xr.Dataset(attrs={"model": model})
    if alphas := tuple(alpha for alpha in places if alpha not in lost):
        result = stored.result(alphas if len(places) > 1 else alphas[0], replicas, rule)
    return result.assign(truth=stored.truth(), series=stored.series())


def _one_analysis(selection: Selection) -> tuple[Setting, int, str]:
    """Return the setting, B and the rule. By default they are the largest B and the first rule."""
    labels = selection.labels
    for dim in (*selection.experiment.sweeps, *selection.given & {"replicas", "aggregation"}):
        if len(labels[dim]) > 1:
            raise InputError(
                f"Name one label of {dim}, as in {column_of(dim)}={labels[dim][0]!r} (--where on "
                f"the command line). Choose from: {', '.join(map(str, labels[dim]))}."
            )
    [setting] = selection.settings
    if not selection.alphas(setting):
        listed = ", ".join(map(str, setting.alphas))
        raise InputError(f"The setting {in_words(setting.swept)} has only alpha = {listed}.")
    return setting, max(labels["replicas"]), labels["aggregation"][0]


def _failure(store: Readable, setting: Setting, model: int, alphas: Sequence[Any]) -> str:
    reasons = [why for why in store.failures(setting) if f", model {model}, sample 0" in why]
    why = reasons[0] if reasons else "The store keeps only each tile's first reasons."
    return (
        f"Model {model} failed at alpha = {', '.join(map(str, alphas))}, so the result has no "
        f"graph there. {why}"
    )
