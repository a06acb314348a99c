"""What the store hands to summaries and figures."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Block:
    """All that a store holds on a few models of one setting.

    A benchmark has one sample. A calibration has `reference_samples` for the base method, of
    which the first `bagged_samples` are bagged. `replicas` is the experiment's rising list of B.
    Entries are zero wherever they are not `done`, be that through failure or unfinished work.
    """

    models: range
    truth: np.ndarray  # coded (model, cause, effect, lag); lags may pass tau_max
    base: np.ndarray  # coded (model, sample, alpha, cause, effect, lag)
    base_done: np.ndarray  # (model, sample, alpha); False too where the truth is not in yet
    base_failed: np.ndarray
    base_seconds: np.ndarray
    base_degenerate: np.ndarray  # runs in which conditions explained a variable exactly
    votes: np.ndarray  # of the first B: (model, sample, replicas, alpha, cause, effect, lag, edge)
    done: np.ndarray  # (model, sample, replicas, alpha)
    failed: np.ndarray
    seconds: np.ndarray  # for all B replicas
    degenerate: np.ndarray
