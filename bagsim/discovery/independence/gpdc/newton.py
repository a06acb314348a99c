"""Newton's method on a regression's two parameters: the logarithms of length scale and noise.

The likelihood often has several maxima. Which of them scikit-learn's L-BFGS-B reaches, and so
tigramite's GPDC, is mostly settled by its first step, so the first step here follows that line.
"""

import math
from typing import NamedTuple, Protocol

from bagsim.jit import step

Pair = tuple[float, float]  # for the length, and for the noise
Curvature = tuple[float, float, float]  # length by length, length by noise, noise by noise

BOUND = math.log(1e5)  # of either parameter, on both sides, as in scikit-learn
FIRST_REACH = 0.3 * BOUND  # where L-BFGS-B comes back to from a bound
LENGTH_REACH, NOISE_REACH = 0.7, 2.5  # of a later step
DAMPING = 0.1  # added to the curvature, which vanishes on a plateau
# A step that promises less than this and is this short no longer moves the residuals' ranks.
SMALL_GAIN, SHORT_STEP = 0.002, 0.1
MOST_STEPS, MOST_RETREATS = 50, 6


class Point(NamedTuple):
    place: Pair
    loss: float
    slope: Pair
    curvature: Curvature


class Loss(Protocol):
    def at(self, log_length: float, log_noise: float) -> Point: ...


@step
def minimise(loss: Loss) -> tuple[Point, Pair]:
    """The latest point at which `loss` was asked, and a short step from there to the minimum."""
    start = loss.at(0.0, 0.0)
    point = _descend(loss, start, _first_step(start))
    move = _newton_step(point, point.curvature)
    for _ in range(MOST_STEPS):
        before, point = point, _descend(loss, point, move)
        if before.loss - point.loss < SMALL_GAIN / 4:
            break
        move = _newton_step(point, _corrected_curvature(before, point))
        short = 2 * abs(move[0]) < SHORT_STEP and abs(move[1]) < SHORT_STEP
        if short and -_dot(move, point.slope) / 2 < SMALL_GAIN:
            return point, move
    return point, (0.0, 0.0)


@step
def _descend(loss: Loss, point: Point, move: Pair) -> Point:
    """Take the step or, while the loss rises, a part of it that a parabola suggests."""
    share, fall = 1.0, -_dot(move, point.slope)
    for _ in range(MOST_RETREATS):
        after = loss.at(point.place[0] + share * move[0], point.place[1] + share * move[1])
        if after.loss <= point.loss or fall <= 0:
            break
        share *= max(0.1, share * fall / 2 / (after.loss - point.loss + share * fall))
    return after


@step
def _first_step(start: Point) -> Pair:
    """Towards the nearest point within the bounds to `-slope`, as far as suits the noise."""
    length, noise = _clip(-start.slope[0], BOUND), _clip(-start.slope[1], BOUND)
    share = -_dot((length, noise), start.slope) / (start.curvature[2] * noise**2 + DAMPING)
    if noise:
        share = _in_logarithms(share * noise) / noise
    share = min(0.9 * share, FIRST_REACH / max(abs(length), abs(noise), 1.0))
    return share * length, share * noise


@step
def _newton_step(point: Point, curvature: Curvature) -> Pair:
    """The minimum of the parabola, within reach and within the bounds."""
    (length, noise), (by_length, by_noise) = point.place, point.slope
    ll, ln, nn = curvature[0] + DAMPING, curvature[1], curvature[2] + DAMPING
    along_length = _allowed((ln * by_noise - nn * by_length) / (ll * nn - ln * ln), length)
    along_noise = _clip(_in_logarithms(-(by_noise + ln * along_length) / nn), NOISE_REACH)
    if abs(noise + along_noise) > BOUND:
        along_noise = _clip(noise + along_noise, BOUND) - noise
        along_length = _allowed(-(by_length + ln * along_noise) / ll, length)
    return along_length, along_noise


@step
def _corrected_curvature(before: Point, point: Point) -> Curvature:
    """Mend the curvature along the last step by how the slope changed there: a BFGS update."""
    move = _minus(point.place, before.place)
    expected, earlier = _times(point.curvature, move), _times(before.curvature, move)
    # The slope's change shows the curvature half a step back, so carry it on to this point.
    change, drift = _minus(point.slope, before.slope), _minus(expected, earlier)
    seen = (change[0] + drift[0] / 2, change[1] + drift[1] / 2)
    claimed, found = _dot(move, expected), _dot(move, seen)
    if claimed < 1e-12:
        return point.curvature
    if found < 0.2 * claimed:  # Powell's damping, which keeps it positive
        share = 0.8 * claimed / (claimed - found)
        miss, found = _minus(seen, expected), 0.2 * claimed
        seen = (expected[0] + share * miss[0], expected[1] + share * miss[1])
    ll, ln, nn = point.curvature
    return (
        ll - expected[0] * expected[0] / claimed + seen[0] * seen[0] / found,
        ln - expected[0] * expected[1] / claimed + seen[0] * seen[1] / found,
        nn - expected[1] * expected[1] / claimed + seen[1] * seen[1] / found,
    )


@step
def _in_logarithms(move: float) -> float:
    """Newton overshoots when the noise must fall. This is exact where noise is all there is."""
    return -math.log1p(-move) if move < 0 else move


@step
def _allowed(move: float, length: float) -> float:
    return _clip(length + _clip(move, LENGTH_REACH), BOUND) - length


@step
def _clip(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


@step
def _dot(a: Pair, b: Pair) -> float:
    return a[0] * b[0] + a[1] * b[1]


@step
def _minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@step
def _times(curvature: Curvature, move: Pair) -> Pair:
    return _dot(curvature[:2], move), _dot(curvature[1:], move)
