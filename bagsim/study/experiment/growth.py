"""Tell whether an experiment asks for all that a stored one holds, so that the store can grow."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from bagsim.discovery.answers import MAX_TESTS
from bagsim.discovery.dispatch import choose
from bagsim.discovery.loops import MAX_COMPILED_TESTS
from bagsim.discovery.methods import LPCMCI
from bagsim.errors import InputError
from bagsim.study.experiment import Experiment, Setting, unused_keys
from bagsim.study.experiment.grid import ALPHA, CASE, GROUP, SHARED, Place, as_json, keys_in
from bagsim.study.experiment.source import Simulated
from bagsim.study.experiment.suite import changed_files
from bagsim.study.experiment.tables import Analyses

MOST_NAMED = 10  # differences, in a message
LIMITS = ("max_tests", "timeout")  # of [discovery]: raising one changes only the cells that failed

Values = dict[Place, Any]


def values_of(setting: Setting) -> Values:
    """Return every key that makes a setting what it is, by its place in the tables."""
    tables: dict[str, Any] = Analyses(setting.spec, setting.replicas, setting.aggregations).tables()
    if isinstance(source := setting.source, Simulated):
        model, distortions = source.family.model_dump(), source.distortions.model_dump()
        tables = {"model": model, "distortions": distortions} | tables
    return dict(keys_in(as_json("The experiment", tables)))


def matched_settings(stored: Experiment, wanted: Experiment, name: str) -> list[Setting]:
    """Return, for each stored setting, the wanted one that asks for all of its results.

    Raises InputError, with the keys that differ, unless each has one. `name` is the store's.
    """
    changes = other_models(stored, wanted, may_gain=True)
    candidates, matches = defaultdict(list), []
    for new in map(_Described.of, wanted.settings):
        candidates[new.source_key].append(new)
    for old in map(_Described.of, stored.settings):
        new = min(candidates.get(old.source_key) or chain(*candidates.values()), key=old.distance)
        matches.append(new.setting)
        case, places = old.setting.swept.get(CASE), list(old.dropped_by(new))
        is_own = any(place not in SHARED or place == ALPHA for place in places)
        if is_own and case and case not in wanted.sweeps.get(CASE, ()):
            changes.append(f"the case {case!r} is there and not here")
        else:
            changes += [_change(stored, wanted, case, at, old.values, new.values) for at in places]
        if len(changes := list(dict.fromkeys(changes))) >= MOST_NAMED:
            break
    if changes:
        raise InputError(
            f"{name} holds another experiment: {'; '.join(changes[:MOST_NAMED])}. A store can only "
            "gain models, settings, α values, replicas and rules, or a larger "
            f"{' or '.join(LIMITS)}. Choose another path with -o."
        )
    return matches


def other_models(stored: Experiment, wanted: Experiment, may_gain: bool = False) -> list[str]:
    """Name the differences outside the settings: in the seed, the kind, the counts or the files."""
    there, here = stored.dotted(), wanted.dotted()
    counts = (key for key in there | here if key.startswith(f"{stored.kind.name}."))
    keys = ["kind", "seed", *counts]
    if bool(stored.data_sets) != bool(wanted.data_sets):
        return [there_and_here("data.index", there.get("data.index"), here.get("data.index"))]
    if not stored.data_sets and not (may_gain and wanted.models >= stored.models):
        keys.append("models")
    changes = [
        there_and_here(k, there.get(k), here.get(k)) for k in keys if there.get(k) != here.get(k)
    ]
    before, now = (
        {setting.spec.method: setting.spec.declaration._asdict() for setting in one.settings}
        for one in (stored, wanted)
    )
    for name in (name for name in before if before[name] != now.get(name, before[name])):
        changes.append(there_and_here(f"the declaration of {name!r}", before[name], now[name]))
    return changes + changed_files(stored.data_sets, wanted.data_sets)


def there_and_here(key: str, there: Any, here: Any) -> str:
    there, here = (json.dumps(value, ensure_ascii=False) for value in (there, here))
    return f"{key} is {there} there and {here} here"


def has_larger_limit(old: Setting, new: Setting) -> bool:
    """Return whether cells that failed in `old` might finish in `new`."""
    return any(_limit(new, key) > _limit(old, key) for key in LIMITS)


class _Described(NamedTuple):
    """A setting with what is needed to compare it with another."""

    setting: Setting
    values: Values
    unused: set[str]  # dotted keys of [discovery] and [bagging] that change none of its results
    source_key: str  # equal for settings with the same samples

    @classmethod
    def of(cls, setting: Setting) -> "_Described":
        values, unused = values_of(setting), unused_keys(setting).keys() - setting.source.unused()
        source = sorted(item for item in values.items() if item[0][0] in ("model", "distortions"))
        return cls(setting, values, unused, json.dumps([setting.swept.get(GROUP), source]))

    def distance(self, new: "_Described") -> tuple[int, bool, bool]:
        """Order the candidates: first those that drop nothing, then those with the same labels."""
        dropped = len(list(self.dropped_by(new)))
        return dropped, new.setting.swept != self.setting.swept, new.values != self.values

    def dropped_by(self, new: "_Described") -> Iterator[Place]:
        """Yield the keys by which `new` fails to ask for the results of this setting."""
        before, after = self.setting, new.setting
        for place in self.values | new.values:
            there, here = self.values.get(place), new.values.get(place)
            if there == here or ".".join(place[:2]) in self.unused | new.unused:
                continue
            if place in SHARED:
                grows = isinstance(there, list) and all(one in [*(here or ())] for one in there)
                if place[1] == "aggregation" and before.spec.needs_twins:  # they use the first
                    grows = grows and before.spec.aggregation == after.spec.aggregation
            elif place == ("discovery", "timeout") and there is None:
                grows = True  # so that a study that hangs can be given one
            else:
                is_limit = place[0] == "discovery" and place[1] in LIMITS
                grows = is_limit and _limit(after, place[1]) >= _limit(before, place[1])
            if not grows:
                yield place


def _limit(setting: Setting, key: str) -> float:
    """Return a limit's value, or what stands for it if it is not set."""
    if (value := getattr(setting.spec, key, None)) or key != "max_tests":
        return value or math.inf
    from bagsim.discovery.methods.lpcmci.engines import MAX_CACHED_TESTS

    method, _, engine = choose(setting.method, setting.graph_shape)
    if not engine.releases_gil:
        return MAX_TESTS
    return MAX_CACHED_TESTS if method is LPCMCI else MAX_COMPILED_TESTS


def _change(
    stored: Experiment, wanted: Experiment, case: Any, place: Place, before: Values, now: Values
) -> str:
    """Word a difference by the files' values, which may be lists, or else by the setting's."""
    there, here = (dict(keys_in(one.tables())).get(place) for one in (stored, wanted))
    is_own = case and place in dict(keys_in(stored.tables()["cases"][case]))
    if there != here and not is_own:
        return there_and_here(".".join(place), there, here)
    text = there_and_here(".".join(place), before.get(place), now.get(place))
    return f"in the case {case!r}, {text}" if case else text
