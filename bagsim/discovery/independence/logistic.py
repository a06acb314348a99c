"""Multinomial logistic regression by Newton's method, for the regression test.

The model is that of scikit-learn's `LogisticRegression` at its defaults: half the squared length
of the coefficients is added to the loss, and the intercepts are free. K classes have K - 1 scores,
which *contrasts* spread over them.
"""

import math
from typing import NamedTuple

import numpy as np

from bagsim.errors import InputError
from bagsim.jit import inlined, step

MOST_PARAMETERS = 3000
MOST_STEPS = 200
CONVERGED = 1e-10  # twice the loss that a further step would save
DEPENDENT = 1e-13  # of a parameter's curvature, once the earlier ones are taken out
ROWS, TERMS, CLASSES, COLUMNS = range(4)  # the entries of `Logistic.sizes`
FITTED = 4  # and the columns whose coefficients the next fit starts from
TOO_LARGE = (
    f"The test 'regression' needs over {MOST_PARAMETERS:,} coefficients in one regression. Merge "
    "some categories, or lower alpha or tau_max."
)


class Logistic(NamedTuple):
    """A sparse design, whose column 0 is the intercept, and the fit. Each node is one term."""

    sizes: np.ndarray
    columns: np.ndarray  # (row, term): the column in which the term is not zero, rising by term
    values: np.ndarray  # (row, term): its value there
    classes: np.ndarray  # by row
    weights: np.ndarray  # by row
    coefficients: np.ndarray  # at column * (K - 1) + score
    contrasts: np.ndarray  # (class, score). Scratch, like the rest
    gradient: np.ndarray
    hessian: np.ndarray  # its lower triangle, row by row
    change: np.ndarray
    scores: np.ndarray
    chances: np.ndarray
    spread: np.ndarray


def new_logistic(rows: int, terms: int, classes: int, columns: int) -> Logistic:
    """Room for designs of up to these sizes."""
    most = min(columns * max(classes - 1, 1), MOST_PARAMETERS)
    return Logistic(
        sizes=np.zeros(5, int),
        columns=np.zeros((rows, terms), np.uint32),
        values=np.zeros((rows, terms)),
        classes=np.zeros(rows, np.uint32),
        weights=np.zeros(rows),
        hessian=np.zeros(most * most),
        **{name: np.zeros(most) for name in ("coefficients", "gradient", "change")},
        **{name: np.zeros(classes) for name in ("scores", "chances")},
        **{name: np.zeros((classes, classes)) for name in ("contrasts", "spread")},
    )


@step
def fit_deviance(fit: Logistic) -> float:
    """Fit the design, and return its deviance."""
    scores = fit.sizes[CLASSES] - 1
    count = fit.sizes[COLUMNS] * scores
    if count > len(fit.coefficients):
        raise InputError(TOO_LARGE)
    _set_contrasts(fit)
    for k in range(fit.sizes[FITTED] * scores, count):
        fit.coefficients[k] = 0
    fit.sizes[FITTED] = fit.sizes[COLUMNS]
    lowest, loss, length = np.inf, 0.0, 1.0
    for _ in range(MOST_STEPS):
        loss = _evaluate(fit, count)
        penalised = loss + _add_penalty(fit, count)
        if penalised <= lowest + CONVERGED:
            if _newton_step(fit, count) < CONVERGED:
                break
            lowest, length = penalised, 1.0
        else:  # too far: go half of the way back
            length = -abs(length) / 2
        for k in range(count):
            fit.coefficients[k] -= length * fit.change[k]
    return 2 * loss


@inlined
def _set_contrasts(fit: Logistic) -> None:
    """Orthonormal ones keep the penalty of a score for each class. Two classes share one score."""
    classes = fit.sizes[CLASSES]
    for a in range(classes - 1):
        unit = 0.5 if classes == 2 else 1 / math.sqrt((a + 1) * (a + 2))
        for k in range(classes):
            fit.contrasts[k, a] = unit if k <= a else -unit * (a + 1) if k == a + 1 else 0.0


@step
def _evaluate(fit: Logistic, count: int) -> float:
    """Return the negative log-likelihood, and write its gradient and Hessian."""
    gradient, hessian, scores = fit.gradient, fit.hessian, np.uint64(fit.sizes[CLASSES] - 1)
    for k in range(count):
        gradient[k] = 0
    for k in range(count * count):
        hessian[k] = 0
    loss, width = 0.0, np.uint64(count)
    for row in range(fit.sizes[ROWS]):
        columns, values = fit.columns[row], fit.values[row]
        loss += fit.weights[row] * _row_loss(fit, row)
        for s in range(fit.sizes[TERMS]):
            for a in range(scores):
                at, value = columns[s] * scores + a, fit.weights[row] * values[s]
                gradient[at] += value * (fit.scores[a] - fit.contrasts[fit.classes[row], a])
                for b in range(scores):
                    first, scale = at * width + b, value * fit.spread[a, b]
                    for t in range(s + 1):
                        hessian[first + columns[t] * scores] += scale * values[t]
    return loss


@inlined
def _row_loss(fit: Logistic, row: int) -> float:
    """It leaves the mean of the contrasts in `scores`, and their covariance in `spread`."""
    scores, chances, contrasts = fit.scores, fit.chances, fit.contrasts
    classes, count = np.uint64(fit.sizes[CLASSES]), np.uint64(fit.sizes[CLASSES] - 1)
    for a in range(count):
        score = 0.0
        for s in range(fit.sizes[TERMS]):
            score += fit.values[row, s] * fit.coefficients[fit.columns[row, s] * count + a]
        scores[a] = score
    highest, total = -np.inf, 0.0
    for k in range(classes):
        chances[k] = 0
        for a in range(count):
            chances[k] += contrasts[k, a] * scores[a]
        highest = max(highest, chances[k])
    own = chances[fit.classes[row]] - highest
    for k in range(classes):
        chances[k] = math.exp(chances[k] - highest)
        total += chances[k]
    for a in range(count):
        mean = 0.0
        for k in range(classes):
            mean += chances[k] * contrasts[k, a]
        scores[a] = mean / total
        for b in range(a + np.uint64(1)):
            product = 0.0
            for k in range(classes):
                product += chances[k] * (contrasts[k, a] - scores[a]) * contrasts[k, b]
            fit.spread[a, b] = fit.spread[b, a] = product / total
    return math.log(total) - own


@inlined
def _add_penalty(fit: Logistic, count: int) -> float:
    penalty = 0.0
    for k in range(fit.sizes[CLASSES] - 1, count):
        penalty += fit.coefficients[k] ** 2 / 2
        fit.gradient[k] += fit.coefficients[k]
        fit.hessian[k * count + k] += 1
    return penalty


@step
def _newton_step(fit: Logistic, count: int) -> float:
    """Solve for `change` by Cholesky's method, and return its product with the gradient."""
    lower, change, decrement = fit.hessian, fit.change, 0.0
    for i in range(count):
        row = lower[i * count : i * count + i + 1]
        eliminate_row(lower, count, i, DEPENDENT * row[i])
        rest = fit.gradient[i]
        for j in range(i):
            rest -= row[j] * change[j]
        change[i] = rest * row[i]
        decrement += change[i] ** 2
    for i in range(count - 1, -1, -1):
        change[i] *= lower[i * count + i]
        for j in range(i):
            change[j] -= lower[i * count + j] * change[i]
    return decrement


@step
def eliminate_row(lower: np.ndarray, width: int, i: int, smallest: float) -> float:
    """Turn row i of a flat matrix into that of its Cholesky factor, and return its pivot.

    The diagonal holds the inverses. It is 0 for a pivot up to `smallest`, which drops the row.
    """
    row = lower[i * width : i * width + i + 1]
    pivot = row[i]
    for j in range(i):
        above, rest = lower[j * width : j * width + j + 1], row[j]
        for k in range(j):
            rest -= row[k] * above[k]
        row[j] = rest * above[j]
        pivot -= row[j] ** 2
    row[i] = 1 / math.sqrt(pivot) if pivot > smallest else 0.0
    return pivot
