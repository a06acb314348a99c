"""The model whose posterior is sampled: its priors, its data, and the state of one chain.

The true series is a structural VAR with a DAG at lag 0. Its innovations may be Student's t, it may
be seen through noise or not at all, and hidden drivers may reach it. docs/bayes.md has the rest.

The *variables* of the model are those observed, then the drivers, then a constant 1 that gives the
intercepts. A *node* is a variable at a lag, numbered `lag * variables + variable`. It has `width`
*columns*: its value, and with splines its curves. An *effect* is an observed variable.
"""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.knowledge import Assumptions
from bagsim.edges import BACKWARD, NONE
from bagsim.jit.simd import WIDE, aligned_zeros

# The classes of link, each with its own share. Driver d's links have the class DRIVEN + d.
OWN_FIRST, OWN_LATER, INSTANT, LAGGED, DRIVEN = range(5)
# Three more shares follow those, counted from the end.
CURVED_SHARE, NOISY_SHARE, HEAVY_SHARE = -3, -2, -1
# A link's forms. A curved link has the straight column too.
ABSENT, STRAIGHT, CURVED = range(3)

# A coefficient's prior deviation, over that of its effect's innovations.
SLOPE_SCALE, CURVE_SCALE, INTERCEPT_SCALE = 0.7, 2.0, 10.0
# The inverse gamma prior of σ². It is nearly flat from 0.4 to 1, and so does not favour calling a
# part of σ² noise.
VARIANCE_SHAPE, VARIANCE_RATE = 1.0, 1.5
FREEDOM = (np.inf, 8.0, 4.0, 8 / 3, 2.0)  # the degrees of freedom that innovations may have
# A noise variance is uniform up to this. Near 1, a variable without autocorrelation could be all
# noise, and any link into what is left of it would go unchecked by the data.
MOST_NOISE = 0.7
DRIVER_CHANCE = 0.05  # that a driver is switched on
STRONGEST_DRIVER = 0.98  # a driver's own lag is uniform from 0 to this
COMMON_VALUE = 0.25  # a variable with one value this often is a switch or a count


class Model(NamedTuple):
    """What no chain changes. Time runs from `first` to `last` in rows with zeros on either side."""

    observed: np.ndarray  # [column at lag 0, time]: the scaled data; a first guess in gaps
    seen: np.ndarray  # [variable, time]: 1 where there is a measurement
    fitted: np.ndarray  # [variable, time]: 1 where it follows from its causes
    first: int
    last: int
    effects: int
    drivers: int
    variables: int
    width: int
    tau_max: int
    targets: int  # the times that are fitted, for an effect
    used: np.ndarray  # by node: how many of its columns
    sources: np.ndarray  # by column: its row of `observed`
    lags: np.ndarray  # by column
    allowed: np.ndarray  # [effect, node]
    required: np.ndarray  # [effect, node]
    classes: np.ndarray  # [effect, node]
    ridge: np.ndarray  # [effect, column]: 1 / scale²
    share_priors: np.ndarray  # [share, (for, against)]: each share's beta prior
    gaps: np.ndarray  # by variable: whether any value is not measured
    spread: np.ndarray  # by effect: the prior variance of a value that is not fitted
    persistence: np.ndarray  # by effect: its autocorrelation at lag 1, which guides proposals
    may_be_noisy: np.ndarray  # by effect, like the next three
    may_be_heavy: np.ndarray
    centres: np.ndarray  # data = centres + scales * values
    scales: np.ndarray


class State(NamedTuple):
    """What a chain draws."""

    forms: np.ndarray  # [effect, node]: the graph
    coefficients: np.ndarray  # [variable, column]: -1 at its own, so that a row sums to a residual
    variances: np.ndarray  # by variable: σ² of its innovations; 1 for a driver
    weights: np.ndarray  # [variable, time]: an innovation's variance is σ² over this; 0 if unfitted
    tails: np.ndarray  # by effect: its place in FREEDOM
    noise: np.ndarray  # by variable: the variance of its measurement noise
    values: np.ndarray  # like `Model.observed`: the true series
    shares: np.ndarray


def new_model(
    series: np.ndarray,
    times: np.ndarray,
    known: Assumptions,
    *,
    drivers: int,
    noise: bool,
    tails: bool,
    width: int = 1,
    units: tuple[np.ndarray, np.ndarray] | None = None,
) -> Model:
    """The model of a (time, variable) series with NaN in its gaps.

    `times` are the rows to explain, each of which has its lags in the same recording. Rows that
    none of them reaches are left out. `width` above 1 asks for splines, which need a series
    without gaps or noise. `units` are the variables' centres and scales, by default the data's.
    """
    effects, tau_max = series.shape[1], known.start.shape[2] - 1
    variables = effects + drivers + 1
    rows = reached_rows(times, tau_max)
    series, targets = series[rows], np.searchsorted(rows, times)
    guess = _carried_forward(series)
    centres, scales = units or _units(guess, targets, tau_max)
    scaled = (guess - centres) / scales

    span, room = slice(tau_max, tau_max + len(rows)), len(rows) + 2 * tau_max + WIDE
    observed = aligned_zeros(variables * width, room)
    seen, fitted = aligned_zeros(variables, room), aligned_zeros(variables, room)
    used = np.ones(variables, int)
    for v, values in enumerate(scaled.T):
        columns = _columns(values, width)
        observed[v * width : v * width + len(columns), span], used[v] = columns, len(columns)
    observed[-width, span] = 1
    seen[:effects, span] = np.isfinite(series).T
    fitted[:effects, tau_max + targets] = 1
    for lag in range(tau_max):  # a driver runs on wherever a window holds two times in a row
        fitted[effects:-1, tau_max + targets - lag] = 1

    lags, sources = np.divmod(np.arange((tau_max + 1) * variables * width), variables * width)
    allowed, required, classes, prior_scales = _links(known, drivers)
    ridge = np.full((*classes.shape, width), CURVE_SCALE**-2)
    ridge[..., 0] = prior_scales**-2
    spread = np.maximum((scaled**2).mean(axis=0), 1)
    return Model(
        observed=observed,
        seen=seen,
        fitted=fitted,
        first=span.start,
        last=span.stop,
        effects=effects,
        drivers=drivers,
        variables=variables,
        width=width,
        tau_max=tau_max,
        targets=len(times),
        used=np.tile(used, tau_max + 1),
        sources=sources,
        lags=lags,
        allowed=allowed,
        required=required,
        classes=classes,
        ridge=ridge.reshape(effects, -1),
        share_priors=share_priors(effects, drivers, tau_max),
        gaps=seen[:, span].min(axis=1) == 0,
        spread=spread,
        persistence=(scaled[1:] * scaled[:-1]).mean(axis=0) / spread,
        may_be_noisy=np.full(effects, noise),
        # Student's t would fit the one value ever more closely, and ignore all others.
        may_be_heavy=np.array([tails and not _has_common_value(values) for values in series.T]),
        centres=centres,
        scales=scales,
    )


def reached_rows(times: np.ndarray, tau_max: int) -> np.ndarray:
    """The rows that are a target time or one of its lags, rising."""
    return np.unique(times[:, None] - np.arange(tau_max + 1))


def share_priors(effects: int, drivers: int, tau_max: int) -> np.ndarray:
    """The two parameters of each share's beta prior. They expect a link or so into a variable."""
    links = [(1, 1), (1, 2 * tau_max + 1), (1, effects / 2), (1, effects * tau_max + 1)]
    return np.array([*links, *[(1, 2 * tau_max + 2)] * drivers, (1, 1), (0.5, 2), (0.5, 1)], float)


def _links(known: Assumptions, drivers: int) -> tuple[np.ndarray, ...]:
    """Whether a link is allowed and required, its class and its prior scale, by (effect, node)."""
    effects, _, depth = known.start.shape
    shape, own = (effects, depth, effects + drivers + 1), np.arange(effects)
    allowed, required = np.ones(shape, bool), np.zeros(shape, bool)
    allowed[..., :effects] = ~np.isin(known.start, (NONE, BACKWARD)).transpose(1, 2, 0)
    required[..., :effects] = known.required.transpose(1, 2, 0)
    allowed[:, 1:, -1], required[:, 0, -1] = False, True

    classes, scales = np.full(shape, LAGGED), np.full(shape, SLOPE_SCALE)
    classes[:, 0] = INSTANT
    classes[own, 1:2, own], classes[own, 2:, own] = OWN_FIRST, OWN_LATER
    classes[..., effects:-1] = DRIVEN + np.arange(drivers)
    scales[..., -1] = INTERCEPT_SCALE
    return tuple(table.reshape(effects, -1) for table in (allowed, required, classes, scales))


def _carried_forward(series: np.ndarray) -> np.ndarray:
    """Each gap filled with the last value before it, or else the first after it."""
    seen = np.isfinite(series)
    rows = np.where(seen, np.arange(len(series))[:, None], seen.argmax(axis=0))
    return np.take_along_axis(series, np.maximum.accumulate(rows), axis=0)


def _units(series: np.ndarray, targets: np.ndarray, tau_max: int) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's median, and the deviation of what its own past leaves unexplained."""
    centres = np.median(series, axis=0)
    sizes = np.abs(series - centres).max(axis=0)
    sizes[sizes == 0] = 1  # dividing by these keeps squares finite in any units
    residuals = own_residuals((series - centres) / sizes, targets, tau_max)
    deviations = residuals.std(axis=0)
    # A few wild values must not set the scale, and nor may rounding in a series without noise.
    usual = 4 * np.quantile(np.abs(residuals - np.median(residuals, axis=0)), 0.9, axis=0)
    deviations = np.where(usual > 1e-9, np.minimum(deviations, usual), deviations)
    typical = np.median(np.abs(series - centres), axis=0) / sizes
    return centres, sizes * np.maximum(deviations, np.maximum(1e-3 * typical, 1e-9))


def own_residuals(series: np.ndarray, targets: np.ndarray, tau_max: int) -> np.ndarray:
    """The residuals of each variable on its own first two lags, with dims (target, variable)."""
    residuals = series[targets]
    for v, values in enumerate(series.T):
        past = values[targets[:, None] - np.arange(min(tau_max, 2) + 1)]
        past[:, 0] = 1
        residuals[:, v] -= past @ np.linalg.lstsq(past, values[targets])[0]
    return residuals


def _columns(values: np.ndarray, width: int) -> np.ndarray:
    """The values, and up to `width` - 1 curves of them, which shrink as they wiggle more.

    The curves are natural cubic splines through cosines, less their straight part. They are finer
    than the spline test's, because false links would make up for whatever a true one's curve lacks.
    The knots lie halfway between even steps in rank and even steps in value.
    """
    knots, counts = np.unique(values, return_counts=True)
    if width == 1 or len(knots) < 3:
        return values[None]
    if len(knots) > width + 1:
        ranks = (counts.cumsum() - counts[0]) / (len(values) - counts[0])
        places = ranks + (knots - knots[0]) / np.ptp(knots)
        knots = np.unique(np.interp(np.linspace(0, 2, width + 1), places, knots))
    from scipy.interpolate import CubicSpline

    turns = np.arange(2, len(knots))
    cosines = np.cos(np.pi * np.outer(np.linspace(0, 1, len(knots)), turns)) / (turns - 1)
    curves, line = CubicSpline(knots, cosines, bc_type="natural")(values), np.vander(values, 2)
    return np.vstack([values, (curves - line @ np.linalg.lstsq(line, curves)[0]).T])


def _has_common_value(values: np.ndarray) -> bool:
    counts = np.unique(values[np.isfinite(values)], return_counts=True)[1]
    return bool(counts.max() > COMMON_VALUE * counts.sum())
