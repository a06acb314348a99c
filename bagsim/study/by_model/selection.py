"""Turn keywords such as `length=500, alpha=[0.01, 0.1]` into the part of a store that they name."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bagsim.analysis.rules import RULES
from bagsim.errors import InputError, unknown_name
from bagsim.metrics.catalogue import MODEL_SCORES
from bagsim.schema import distinct
from bagsim.study.experiment import Experiment, Setting

# The other columns and arguments of `scores`, `leaderboard` and `replay`.
_RESERVED = {
    *MODEL_SCORES,
    *("model", "store", "metrics", "score", "lower_is_better"),
    *("mean", "se", "rank", "difference", "difference_se", "p_value"),
}


def column_of(key: str) -> str:
    """Return the name of a swept key's column and keyword. A user's option can have any name."""
    return f"{key}_option" if key in _RESERVED else key


@dataclass(frozen=True)
class Selection:
    """Some labels along each dim of an experiment: its swept keys, α, B and the rules."""

    experiment: Experiment
    labels: dict[str, tuple[Any, ...]]
    given: frozenset[str]  # the dims that were named

    @classmethod
    def of(cls, experiment: Experiment, keywords: Mapping[str, Any]) -> "Selection":
        """Each keyword has one label or a list. Any rule can be named, since a store has votes."""
        if not experiment.kind.scores_graphs:
            raise InputError(
                "A calibration has many samples of each model, and no single graph to score. Read "
                'it with open_results or `bagsim report`, or run kind = "benchmark".'
            )
        known = experiment.sweeps | {
            "alpha": experiment.alphas,
            "replicas": (0, *experiment.replicas),
            "aggregation": tuple(RULES),
        }
        dims = {column_of(dim): dim for dim in known}
        synonyms = {dim: dim for dim in known} | {"base_method": "method"}
        chosen = {}
        for keyword, values in keywords.items():
            if (dim := dims.get(keyword, synonyms.get(keyword))) not in known:
                raise unknown_name("swept key", keyword, dims)
            found = (find_label(keyword, one, known[dim]) for one in distinct(keyword, values))
            chosen[dim] = tuple(known[dim][place] for place in dict.fromkeys(found))
        labels = known | {"aggregation": experiment.aggregations} | chosen
        return cls(experiment, labels, frozenset(chosen))

    @property
    def settings(self) -> list[Setting]:
        return [
            setting
            for setting in self.experiment.settings
            if all(value in self.labels[key] for key, value in setting.swept.items())
        ]

    def alphas(self, setting: Setting) -> list[Any]:
        """Return the selected α values that this setting has; a case may have its own."""
        return [alpha for alpha in setting.alphas if alpha in self.labels["alpha"]]


def find_label(dim: str, given: Any, labels: Sequence[Any]) -> int:
    """Return a label's position. It may be given as text, as the command line has it."""
    texts = [str(label) for label in labels]
    spellings = [given]
    if isinstance(given, str):
        spellings.append({"true": True, "false": False}.get(given, given))
        with suppress(ValueError):
            spellings.append(float(given))
    for spelling in spellings:
        if spelling in labels:
            return labels.index(spelling)
    if str(given) in texts:
        return texts.index(str(given))
    raise unknown_name(f"label of {dim}", given, texts)


def in_words(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in labels.items())
