"""Options that are set and have no effect: the one place that finds them, for every front.

Each function returns such options with the reason. They get a warning and no refusal, since the
result is right for the other options.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bagsim.discovery.dispatch import method_record
from bagsim.discovery.engine import Method

Idle = dict[str, str]
Chosen = Mapping[str, Any]  # the options that differ from their defaults


def in_analysis(method: Method, bagging: Chosen, replicas: int) -> Idle:
    """`bagging` holds options of the draw and the aggregation. `replicas` is the largest B."""
    idle: Idle = {}
    record, plain = method_record(method), Method()
    if not record.takes_a_test:
        keys = ("test", "test_options", "engine", "max_tests")
        chosen = [key for key in keys if getattr(method, key) != getattr(plain, key)]
        idle |= dict.fromkeys(chosen, f"the method {record.name!r} uses none of bagsim's tests")
    if not replicas:
        return idle | dict.fromkeys(bagging, "with 0 replicas the base method runs alone")
    for key, kind in (("block_length", "blocks"), ("subsample", "subsample")):
        if bagging.get("resampling") != kind:
            idle |= _among(bagging, [key], f"it needs resampling = {kind!r}")
    return idle


def in_random_models(chosen: Chosen, links: int, lagged: int, hidden: int) -> Idle:
    """For the paper's models, given how many cross links, lagged ones and hidden variables."""
    idle: Idle = {}
    if not hidden:
        why = f"the number of seen variables is rounded up, to all {chosen['variables']}"
        idle |= _among(chosen, ["observed"], why)
    share = chosen.get("contemporaneous", 0.5)
    if not links:
        keys = ["contemporaneous", "nonlinear", "max_lag"]
        idle |= _among(chosen, keys, "there are no cross links")
    elif links == 1 and 0 < share < 1:
        if share != 0.5:
            idle["contemporaneous"] = "a fair coin places a single cross link, unless it is 0 or 1"
    elif not lagged:
        idle |= _among(chosen, ["max_lag"], "no cross link is lagged")
    return idle


def in_distortions(chosen: Chosen, draws_noise: bool) -> Idle:
    """`draws_noise` is whether bagsim draws the noise that drives the models."""
    idle: Idle = {}
    for key, needed in (("gap_length", "gaps"), ("period", "season")):
        if needed not in chosen:
            idle |= _among(chosen, [key], f"it needs {needed} above 0")
    if not draws_noise and "measurement_noise" not in chosen:
        why = "a generator draws its own noise, so it needs measurement_noise above 0"
        idle |= _among(chosen, ["heavy_tails"], why)
    return idle


def sentences(idle: Idle, spell: Callable[[str], str] = str) -> list[str]:
    """One warning for each reason. `spell` writes an option as this front's user would."""
    found = []
    for why in dict.fromkeys(idle.values()):
        *others, last = (spell(key) for key in idle if idle[key] == why)
        subject = f"{', '.join(others)} and {last} have" if others else f"{last} has"
        found.append(f"{subject} no effect: {why}.")
    return found


def _among(chosen: Chosen, keys: Iterable[str], why: str) -> Idle:
    return {key: why for key in keys if key in chosen}
