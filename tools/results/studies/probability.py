"""Where twins can be trusted: `probability`, `alpha="auto"` and the warning about tau_max.

The outside suites are included if BAGSIM_DATA names their folder, as for `tools.suites`.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bagsim
from bagsim.analysis.twins.probability import by_tenth
from bagsim.data.windows import Windows
from bagsim.discovery.lags import links_beyond
from bagsim.graph import link_classes
from bagsim.ingest import prepare
from bagsim.report.discovery.figures import draw_reliability
from bagsim.report.study.plotting import Picture
from bagsim.report.style import Canvas
from tools.results.evidence import Finding, Number, Row
from tools.results.study import Outcome, Question, Script, Study
from tools.suites import write_index

FIRST_SEED = 10_000  # the twins' constants were settled on seeds below it
TAU_MAX, SUITE_TAU_MAX, SUPPORTED = 5, 2, 0.1
MODELS, OTHER_MODELS, LAG_MODELS = 200, 150, 200


@dataclass(frozen=True)
class Case:
    """How data and analysis differ from the paper's models at N = 5, T = 200 and a = 0.95."""

    name: str
    models: int = OTHER_MODELS
    length: int = 200
    model: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    noise: float = 0.0  # of measurement, as a share of each variable's standard deviation
    missing: float = 0.0
    checks_lags: bool = False

    def samples(self, count: int) -> Iterator[tuple[bagsim.Model, np.ndarray]]:
        parameters: dict[str, Any] = {"variables": 5} | self.model
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            model = bagsim.random_model(seed=seed, **parameters)
            series, rng = model.simulate(self.length, seed), np.random.default_rng([seed, 1])
            series = series + self.noise * series.std(axis=0) * rng.normal(size=series.shape)
            series[rng.random(len(series)) < self.missing] = np.nan
            yield model, series


USUAL = Case("linear", MODELS, checks_lags=True)
CASES = (
    USUAL,
    Case("N = 3", model={"variables": 3}),
    Case("N = 10", OTHER_MODELS // 2, model={"variables": 10}),
    Case("T = 100", length=100),
    Case("T = 500", length=500),
    Case("a = 0.5", model={"autocorrelation": 0.5}),
    Case("T = 400, 5% of steps missing", length=400, missing=0.05, checks_lags=True),
    Case("BOSS", options={"method": "boss"}),
    Case("no cross link", model={"cross_links": 0}),
    Case("half nonlinear", model={"nonlinear": 0.5}, checks_lags=True),
    Case(
        "half nonlinear, spline test",
        OTHER_MODELS // 3,
        model={"nonlinear": 0.5},
        options={"test": "spline"},
    ),
    Case("2 of 7 hidden", model={"variables": 7, "observed": 0.7}),
    Case("measurement noise 0.5", noise=0.5),
)


def _discover(data: Any, tau_max: int = TAU_MAX, **options: Any) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=bagsim.BagsimWarning):
        return bagsim.discover(data, tau_max=tau_max, workers=1, **options)


def _cross(variables: int) -> np.ndarray:
    return np.logical_or.reduce(link_classes(variables, TAU_MAX)[1::2])


def _links(result: xr.Dataset, true: np.ndarray, pick: Callable[..., np.ndarray]) -> pd.DataFrame:
    claims = {key: pick(result[key].values) for key in ("adjacency", "probability")}
    warned = result.attrs["warnings"]
    flags = {"misfit": "twins fit the data badly" in warned, "short": "looks too short" in warned}
    return pd.DataFrame(claims | flags | {"true": true})


def simulated(case: Case) -> pd.DataFrame:
    """One row a possible cross link. A hidden common cause, `<->`, is no true link."""
    tables = []
    for model, series in case.samples(case.models):
        cross, result = _cross(series.shape[1]), _discover(series, probability=True, **case.options)
        true = ~np.isin(model.graph(TAU_MAX), ["", "<->"])
        tables.append(_links(result, true[cross], lambda values: values[cross]))  # noqa: B023
    return pd.concat(tables, keys=range(len(tables)))


def outside(data: Path) -> dict[str, pd.DataFrame]:
    """Their truths give no lags, so a row is a pair, with the highest claim among its links."""

    def by_pair(values: np.ndarray) -> np.ndarray:
        either = np.maximum(values, values.swapaxes(0, 1)).max(axis=2)
        return either[np.triu_indices(len(either), 1)]

    groups: dict[str, list[pd.DataFrame]] = {}
    with TemporaryDirectory() as out:
        index = pd.read_csv(write_index(data, Path(out)))
        for series, truth, group in index.to_numpy():
            result = _discover(Path(out, series).resolve(), SUITE_TAU_MAX, probability=True)
            true = xr.zeros_like(result["adjacency"], bool)
            for cause, effect in pd.read_csv(Path(out, truth))[["cause", "effect"]].to_numpy():
                true.loc[cause, effect] = True
            groups.setdefault(group, []).append(_links(result, by_pair(true.values), by_pair))
    return {f"{name} suite": pd.concat(one, keys=range(len(one))) for name, one in groups.items()}


def _supported(links: pd.DataFrame) -> pd.DataFrame:
    return links[links["adjacency"] >= SUPPORTED - 1e-9]


def _bins(links: pd.DataFrame) -> dict[str, dict[str, list[Any]]]:
    true = links["true"].to_numpy()
    return {key: by_tenth(links[key].to_numpy(), true) for key in ("adjacency", "probability")}


def _reliability_row(name: str, links: pd.DataFrame) -> Row:
    models, supported = links.groupby(level=0).first(), _supported(links)
    row: Row = {"data": name, "data sets": len(models), "links": len(supported)}
    for key, bins in _bins(supported).items():
        error = np.average(
            np.abs(np.subtract(bins["claimed"], bins["true"])), weights=bins["links"]
        )
        row[f"error: {key}"] = f"{error:.3f}"
    for key in ("adjacency", "probability"):
        row[f"Brier: {key}"] = f"{((links[key] - links['true']) ** 2).mean():.4f}"
    return row | {
        "warned of the fit": f"{models['misfit'].mean():.0%}",
        "of that or τmax": f"{(models['misfit'] | models['short']).mean():.0%}",
    }


def _diagrams(found: dict[str, pd.DataFrame]) -> Picture:
    rows = -(-len(found) // 4)
    figure, points = Canvas((10.5, 2.7 * rows + 0.5)), []
    for place, (name, links) in enumerate(found.items()):
        ax, bins = figure.add_subplot(rows, 4, place + 1), _bins(_supported(links))
        draw_reliability(ax, bins)
        ax.set_title(name)
        points += [pd.DataFrame({"data": name, "claim": key, **bins[key]}) for key in bins]
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("claimed")
    figure.supylabel("share of links that are true")
    caption = "How often cross links with an adjacency of 0.1 or more are true."
    return Picture("reliability", caption, figure, pd.concat(points))


def chosen(case: Case) -> pd.DataFrame:
    """One row a model and a way to set α."""
    rows = []
    for model, series in case.samples(case.models):
        cross = _cross(series.shape[1])
        true = model.graph(TAU_MAX)[cross] != ""
        for asked in (0.01, "auto"):
            result = _discover(series, alpha=asked, **case.options)
            found = result["graph"].values[cross] != ""
            counts = {"right": (found & true).sum(), "found": found.sum(), "true": true.sum()}
            keys = ("alpha", "expected_precision", "expected_recall")
            rows.append({"asked": str(asked), **counts, **{k: result.attrs.get(k) for k in keys}})
    return pd.DataFrame(rows)


def _choice_rows(name: str, table: pd.DataFrame) -> Iterator[Row]:
    for asked, models in table.groupby("asked"):
        right, both = 2 * models["right"], models["found"] + models["true"]
        f1 = right.sum() / both.sum()
        row = {"data": name, "models": len(models), "α": asked}
        row["F1"] = Number(f1, (right - f1 * both).sem() / both.mean(), ".3f")
        for key, of in (("precision", "found"), ("recall", "true")):
            row[key] = f"{models['right'].sum() / models[of].sum():.2f}"
            expected = models[f"expected_{key}"].astype(float).mean()
            row[f"expected {key}"] = f"{expected:.2f}" if asked == "auto" else ""
        yield row | {"median α": f"{models['alpha'].median():g}"}


def _advice(series: np.ndarray, tau_max: int) -> int:
    """The τmax that the warning names, or 0 if there is none."""
    prepared = prepare(series, tau_max=tau_max)
    found = links_beyond(Windows(prepared.values, prepared.targets, tau_max))
    return found[-1].lag if found else 0


def lag_row(case: Case) -> Row:
    """A link is strong if its coefficient, times its cause's noise over its effect's, is 0.4."""
    alarms, named = [], []
    for model, series in case.samples(LAG_MODELS):
        alarms.append(_advice(series, TAU_MAX) > 0)
        links = model.links[model.links["lag"] > 2]
        size = np.abs(links["coefficient"]) * model.noise[links["cause"]]
        strong = links[size >= 0.4 * model.noise[links["effect"]]]
        if len(strong):
            named.append((_advice(series, 2), strong["lag"].max()))
    advised, needed = np.array(named).T
    return {
        "data": case.name,
        "warned at τmax = 5": f"{np.mean(alarms):.1%}",
        "models with a strong link beyond 2": len(named),
        "of those, warned at τmax = 2": f"{np.mean(advised > 0):.0%}",
        "and named enough for it": f"{np.mean(advised >= needed):.0%}",
    }


def _measure() -> Outcome:
    found = {case.name: simulated(case) for case in CASES}
    if data := os.environ.get("BAGSIM_DATA"):
        found |= outside(Path(data))
    rows = [_reliability_row(name, links) for name, links in found.items()]
    choices = list(_choice_rows(USUAL.name, chosen(USUAL)))
    lags = [lag_row(case) for case in CASES if case.checks_lags]
    usual, worst = rows[0], max(rows, key=lambda row: float(row["error: probability"]))
    findings = {
        "probability": Finding(
            rows,
            f"On linear models the probability misses by {usual['error: probability']}, and the "
            f"adjacency by {usual['error: adjacency']}. It does worst on the case "
            f"“{worst['data']}”, where it misses by {worst['error: probability']}.",
            "" if data else "The outside suites were not at hand.",
        ),
        "auto-alpha": Finding(
            choices, f"F1 is {choices[1]['F1']}, against {choices[0]['F1']} at α = 0.01."
        ),
        "tau-max": Finding(
            lags,
            f"On linear models it fires for {lags[0]['warned at τmax = 5']} where τmax is enough, "
            f"and for {lags[0]['of those, warned at τmax = 2']} where a strong link lies beyond.",
        ),
    }
    return Outcome(f"{MODELS} linear models, fewer of other kinds", findings, [_diagrams(found)])


STUDY = Study(
    exhibits=(Script("probability", "Probability, α and τmax from twins", _measure),),
    questions=(
        Question(
            "probability",
            "Where the probability holds and where it fails",
            ("probability",),
            "Bagged PCMCI+ with ParCorr, α = 0.01, B = 100 and τmax = 5, on models with N = 5, "
            "T = 200 and a = 0.95, but for what a row names. The error is the mean distance from "
            "the diagonal over ten bins, among the cross links with an adjacency of 0.1 or more, "
            "which `links` counts. Few links give a large error by chance alone: about 0.09 with "
            "100, and 0.02 with 1,600. The Brier score is over all cross links. The suites give no "
            "lags, so there each pair has the highest claim among its links, at τmax = 2.",
            figures=("reliability",),
        ),
        Question(
            "auto-alpha",
            "Letting twins choose α",
            ("probability",),
            "Adjacencies of cross links, pooled over models. Expected values are the means of "
            "what the results say.",
        ),
        Question(
            "tau-max",
            "The warning that τmax is too short",
            ("probability",),
            f"{LAG_MODELS} models a row, whose links reach lag 5. A link is strong if one standard "
            "deviation of its cause's noise moves its effect by 0.4 of the effect's.",
        ),
    ),
)
