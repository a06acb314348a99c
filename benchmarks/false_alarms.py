"""How often each warning fires on sound series, and how often it finds its own planted fault.

Usage: python benchmarks/false_alarms.py [SERIES_A_ROW] [SEED]

It prints the tables of docs/warnings.md. The checks' thresholds were set with seed 1.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bagsim.analysis.misfit import misfit_warnings
from bagsim.analysis.spec import Spec
from bagsim.data.concerns import Kind, ordered
from bagsim.data.windows import Windows
from bagsim.ingest import prepare
from bagsim.models import family_of
from bagsim.models.distortions import Distortions
from bagsim.models.family import Seeds

Make = Callable[[np.random.Generator], Any]  # returns data for `discover`

NOISES: dict[str, Callable[[np.random.Generator, tuple[int, int]], np.ndarray]] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "rain (70% dry)": lambda rng, shape: rng.gamma(0.7, size=shape) * (rng.random(shape) < 0.3),
    "t₃": lambda rng, shape: rng.standard_t(3, shape),
}
PAPER_NOISES = {"normal": {}, "Weibull": {"weibull": 1.0}, "t₃": {"heavy_tails": 1 / 3}}
SIZES = [(3, 100), (5, 200), (10, 200), (5, 500), (20, 500), (5, 2000)]  # N and T


def kinds(data: Any, tau_max: int = 5, **reading: Any) -> list[Kind]:
    """Return the kinds of the warnings about the data that `discover` gives, in their order."""
    prepared = prepare(data, tau_max=tau_max, **reading)
    windows = Windows(prepared.values, prepared.targets, tau_max)
    found = misfit_warnings(windows, prepared.names, Spec(tau_max=tau_max).base_method())
    warnings = [*prepared.warnings, *ordered(found, prepared.warnings)]
    return [getattr(warning, "kind", Kind.OTHER) for warning in warnings]


def paper(rng: np.random.Generator, variables: int, length: int, **keys: float) -> np.ndarray:
    """A sample of one of the paper's models. The keys are those of [model] and [distortions]."""
    distortions = {key: keys.pop(key) for key in keys.keys() & Distortions.model_fields}
    family = family_of({"variables": variables, "length": length, **keys})
    return Distortions(**distortions).series(family, Seeds(int(rng.integers(2**31)), 0, 0), 0)


def independent(rng: np.random.Generator, variables: int, length: int, noise: str) -> np.ndarray:
    """Half are white noise. In the others, each variable has an own lag of up to 0.9."""
    own = rng.uniform(0, 0.9, variables) * rng.integers(2)
    shocks = NOISES[noise](rng, (variables, length + 100))
    return np.array([lfilter([1], [1, -a], x)[100:] for a, x in zip(own, shocks, strict=True)]).T


def monthly(series: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(series, pd.date_range("1950", periods=len(series), freq="MS"))


def cut(series: np.ndarray, length: int) -> list[np.ndarray]:
    """Recordings of that length, each twice its length after the one before."""
    return np.split(series, len(series) // length)[::3]


def sound() -> Iterator[tuple[str, str, Make]]:
    """Each row's name, its noise, and how a series is made."""
    for noise, keys in PAPER_NOISES.items():
        for n, t in SIZES:
            row = f"the paper's models, N = {n}, T = {t}"
            yield row, noise, partial(paper, variables=n, length=t, **keys)
        row = "the paper's models, N = 5, 20 recordings of 40"
        yield row, noise, lambda rng, keys=keys: cut(paper(rng, 5, 2400, **keys), 40)
    for noise in NOISES:
        for n, t in SIZES:
            row = f"independent, N = {n}, T = {t}"
            yield row, noise, partial(independent, variables=n, length=t, noise=noise)
        row = "independent, N = 5, 480 months"
        yield row, noise, lambda rng, noise=noise: monthly(independent(rng, 5, 480, noise))
        row = "independent, N = 5, 20 recordings of 40"
        yield row, noise, lambda rng, noise=noise: cut(independent(rng, 5, 2400, noise), 40)


def planted(rng: np.random.Generator, kind: Kind) -> Any:
    """A model like the paper's with own lags of up to 0.7, N = 5 and T = 300, with one fault."""
    length = {Kind.WALK: 1000, Kind.LEVELS: 2400, Kind.COURSE: 2400}.get(kind, 300)
    x = paper(rng, 5, length, autocorrelation=0.7)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    steps, at = np.arange(length), rng.integers(length // 5, 4 * length // 5)
    season = np.cos(2 * np.pi * steps / 12)[:, None]
    match kind:
        case Kind.CODE:
            x[rng.choice(length, 5), 0] = -999
        case Kind.COPY:
            x[:, 4] = np.roll(x[:, 0], rng.integers(1, 4))
        case Kind.INTERPOLATED:
            x[:, 0] = np.interp(steps, steps[::3], x[::3, 0]).round(2)
        case Kind.SHOCK:
            x[at] -= rng.uniform(8, 12, 5)
        case Kind.WILD:
            x[at, 0] += 20
        case Kind.TOTALS:
            x[:, 0] = np.cumsum(np.exp(x[:, 0] / 2))
        case Kind.SHIFT:
            x[at:, :2] += 4
        case Kind.TREND:
            x[:, 0] += 5 * steps / length
        case Kind.WALK:
            return np.column_stack([x, np.cumsum(rng.normal(size=length))])
        case Kind.CYCLE:
            return monthly(x + 1.5 * season)
        case Kind.SPREAD:
            return monthly(x * np.exp(0.8 * season))
        case Kind.COLLINEAR:
            x[:, 4] = x[:, 0] + x[:, 1] + 0.05 * x[:, 4]
        case Kind.LEVELS:
            return [part + 1.5 * rng.normal(size=5) for part in cut(x, 40)]
        case Kind.COURSE:
            response = 3 * np.exp(-(((np.arange(40)[:, None] - rng.uniform(15, 25, 5)) / 2) ** 2))
            return [part + response for part in cut(x, 40)]
        case Kind.LONG_LAG:
            x[9:, 1] += 0.5 * x[:-9, 0]
    return x


PLANTED = {
    Kind.CODE: "five values of -999",
    Kind.COPY: "a column repeats another, 1 to 3 steps late",
    Kind.INTERPOLATED: "lines between every third value, rounded to 0.01",
    Kind.COURSE: "20 recordings of 40 share a bump of 3",
    Kind.SHOCK: "all columns fall by 8 to 12 for one step",
    Kind.WILD: "one value is off by 20",
    Kind.TOTALS: "a running total",
    Kind.LEVELS: "20 recordings of 40, whose means spread by 1.5",
    Kind.SHIFT: "two columns shift by 4",
    Kind.TREND: "a column rises by 5",
    Kind.WALK: "a random walk, T = 1000",
    Kind.CYCLE: "a yearly wave of amplitude 1.5",
    Kind.SPREAD: "the spread's logarithm swings by ±0.8",
    Kind.COLLINEAR: "a column is the sum of two, with noise of 0.05",
    Kind.LONG_LAG: "a link of 0.5 at lag 9",
}
# Each fault of the model: the keys of the models without it, and those that add it.
MISFITS: dict[Kind, tuple[dict[str, float], dict[str, float]]] = {
    Kind.DRIVER: (
        {"variables": 10, "length": 300, "cross_links": 10, "autocorrelation": 0.7},
        {"drivers": 1},
    ),
    Kind.NOISE: (
        {"variables": 5, "length": 500, "autocorrelation": 0.8},
        {"measurement_noise": 0.5},
    ),
    Kind.CURVE: ({"variables": 5, "length": 200}, {"nonlinear": 0.5}),
}


def shares(make: Make, count: int, seed: list[int]) -> tuple[float, Counter[Kind]]:
    """Return the share of series with any warning, and how many have each kind."""
    found = [set(kinds(make(np.random.default_rng([*seed, k])))) for k in range(count)]
    return float(np.mean([bool(one) for one in found])), Counter(k for one in found for k in one)


def label(kind: Kind) -> str:
    return kind.name.lower().replace("_", " ")


def main(count: int = 100, seed: int = 0) -> None:
    table: dict[str, dict[str, str]] = {}
    alarms, rates = Counter[Kind](), []
    for number, (row, noise, make) in enumerate(sound()):
        rate, found = shares(make, count, [seed, 0, number])
        table.setdefault(row, {})[noise] = f"{rate:.0%}"
        alarms += found
        rates.append(rate)
    noises = list(NOISES | PAPER_NOISES)
    print(f"Any warning, on {np.mean(rates):.1%} of {count * len(rates):,} sound series:\n")
    print(f"| series | {' | '.join(noises)} |\n|---{'|---' * len(noises)}|")
    for row, cells in table.items():
        print(f"| {row} | {' | '.join(cells.get(noise, '') for noise in noises)} |", flush=True)

    print("\n| warning | on sound series | planted fault | found |\n|---|---|---|---|")
    for kind, fault in PLANTED.items():
        _, found = shares(partial(planted, kind=kind), count, [seed, 1, kind.value])
        rate = alarms[kind] / count / len(rates)
        print(f"| {label(kind)} | {rate:.1%} | {fault} | {found[kind] / count:.0%} |", flush=True)

    print("\n| warning | on sound series | on these models | with the fault |\n|---|---|---|---|")
    for kind, (clean, fault) in MISFITS.items():
        counts = [
            shares(partial(paper, **keys), count, [seed, 2, kind.value])[1][kind] / count
            for keys in (clean, clean | fault)
        ]
        rate = alarms[kind] / count / len(rates)
        print(f"| {label(kind)} | {rate:.1%} | {counts[0]:.0%} | {counts[1]:.0%} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
