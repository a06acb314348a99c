"""Find out what an experiment's plug-ins take and give, which its store must know without them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bagsim import isolation
from bagsim.discovery.declaration import Declaration
from bagsim.discovery.dispatch import declaration_of, method_record
from bagsim.errors import InputError
from bagsim.models.family import SampleError
from bagsim.plugins import importable
from bagsim.study.experiment.setting import Setting
from bagsim.study.experiment.source import Simulated

MOST_TRIED = 16  # models, for one on which a method returns its scores


def survey_plugins(settings: Sequence[Setting]) -> dict[str, dict[str, Any]]:
    """Return, by name, the declarations of the methods that do not have the default one."""
    found: dict[str, Declaration] = {}
    for setting in settings:
        if (name := str(setting.spec.method)) not in found:
            found[name] = _declaration(setting)
        source = setting.source
        has_gaps = isinstance(source, Simulated) and (
            source.distortions.missing or source.distortions.gaps
        )
        if found[name].takes_series and has_gaps and not setting.spec.fills_gaps:
            raise InputError(
                f"The method {name!r} takes an unbroken series, so it cannot run with "
                "distortions.missing or distortions.gaps. Set discovery.gaps to 'fill'."
            )
        if found[name].gives_scores and found[name].lagless is None:
            found[name] = found[name]._replace(lagless=_is_lagless(setting, found[name]))
    return {name: one._asdict() for name, one in found.items() if one != Declaration()}


def _declaration(setting: Setting) -> Declaration:
    name = setting.spec.method
    try:
        if not method_record(setting.method).is_plugin:
            return Declaration()
        return isolation.call(f"Importing {name!r}", declaration_of, importable(name))
    except isolation.RunEnded as error:
        raise InputError(str(error)) from None
    except InputError:  # a wrong name is reported before the run, with the other checks
        return Declaration()


def _is_lagless(setting: Setting, declared: Declaration) -> bool:
    """Run the method until it returns scores, and say whether they lack lags."""
    spec = replace(setting.spec, declared=declared, alpha=setting.spec.alphas, probability=False)
    setting = replace(setting, spec=spec)
    errors: list[Exception] = []
    for model in range(min(setting.source.models, MOST_TRIED)):
        try:
            findings = setting.analyse(setting.sample(model), [0])
        except SampleError as error:
            errors.append(error)
            continue
        if not findings.failures:
            assert findings.base
            return findings.base.lagless
        if isinstance(failure := findings.failures[0], InputError):  # it breaks its contract
            raise failure
        errors.append(failure)
    raise InputError(
        f"The method {setting.spec.method!r} gave no scores on any model that was tried. "
        f"{type(errors[0]).__name__}: {errors[0]}"
    ) from errors[0]
