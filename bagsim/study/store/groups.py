"""Record a store's boxes in its attributes, and read them back.

In formats 1 and 2 the boxes follow from the experiment, and hold the votes and those optional
tallies that `optional_tallies` names. Any other store lists them under `groups`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, get_args

from pydantic import Field, TypeAdapter

from bagsim.analysis.tallies import OPTIONAL_TALLIES, TALLIES
from bagsim.schema import Schema
from bagsim.study.experiment import Experiment
from bagsim.study.tiling.tiles import Box, Cut, Part, missing_boxes, uncut_box

VOTES_ONLY = ("votes",)
_CUTS = TypeAdapter(dict[str, dict[str, Annotated[int, Field(strict=True, gt=0)]]])


class Group(Schema):
    """What the attribute `groups` says of one box."""

    setting: int = Field(ge=0)
    alphas: list[float | str] = Field([])
    segments: list[list[int]] = Field([])  # the first replica of each, and one past its last
    tallies: list[str] = Field([])
    retries: int = 0

    @classmethod
    def of(cls, box: Box) -> "Group":
        return cls(
            setting=box.setting.index,
            alphas=list(box.setting.alphas if box.part != "truth" else ()),
            segments=[[segment.start, segment.stop] for segment in box.segments],
            tallies=list(box.setting.tallies if box.segments else ()),
            retries=box.retries,
        )


def attributes_of(experiment: Experiment, boxes: Sequence[Box]) -> dict[str, Any]:
    """Return the attribute `tiling`, and `groups` too unless formats 1 and 2 imply these boxes."""
    attributes: dict[str, Any] = {"tiling": {box.name: box.cut._asdict() for box in boxes}}
    cases = experiment.tables().get("cases", {}).values()
    if not any("alpha" in case.get("discovery", ()) for case in cases):
        optional = {
            str(box.setting.index): sorted(held)
            for box in boxes
            if box.segments and (held := OPTIONAL_TALLIES.intersection(box.setting.tallies))
        }
        implied = attributes | ({"optional_tallies": optional} if optional else {})
        plain = with_tallies(experiment, implied)
        same_names = {box.name for box in missing_boxes(plain)} == attributes["tiling"].keys()
        if same_names and listed(boxes_of(plain, attributes)) == listed(boxes):
            return implied
    return attributes | {"groups": listed(boxes)}


def listed(boxes: Sequence[Box]) -> dict[str, Any]:
    """Return the attribute `groups` for these boxes."""
    return {box.name: Group.of(box).model_dump(exclude_defaults=True) for box in boxes}


def with_tallies(experiment: Experiment, attributes: Mapping[str, Any]) -> Experiment:
    """Return the experiment with each setting's tallies narrowed to those that its boxes hold."""
    held: dict[int, list[list[str]]] = {}
    for index, names in attributes.get("optional_tallies", {}).items():
        held[int(index)] = [[*VOTES_ONLY, *names]]
    for group in _groups(attributes).values():
        if group.segments:
            held.setdefault(group.setting, []).append(group.tallies or [*VOTES_ONLY])

    def shared(index: int) -> tuple[str, ...]:
        lists = held.get(index, [[]])  # without replicas, it has those of a new store
        return tuple(name for name in TALLIES if all(name in names for names in lists))

    settings = (replace(one, stored_tallies=shared(one.index)) for one in experiment.settings)
    return replace(experiment, settings=tuple(settings))


def boxes_of(experiment: Experiment, attributes: Mapping[str, Any]) -> list[Box]:
    """Return the boxes of a store. A LookupError, TypeError or ValueError means damage."""
    cuts = {name: Cut(**cut) for name, cut in _CUTS.validate_python(attributes["tiling"]).items()}
    if "groups" not in attributes:
        return [box.with_cut(cuts[box.name]) for box in missing_boxes(experiment)]
    return [
        replace(_box(experiment, name, group), cut=cuts[name], retries=group.retries)
        for name, group in _groups(attributes).items()
    ]


def _groups(attributes: Mapping[str, Any]) -> dict[str, Group]:
    return {name: Group.model_validate(one) for name, one in attributes.get("groups", {}).items()}


def _box(experiment: Experiment, name: str, group: Group) -> Box:
    part: Any = name.partition("/")[0]
    setting, segments = experiment.settings[group.setting], [range(a, b) for a, b in group.segments]
    if part != "truth":
        own = [alpha for alpha in setting.alphas if alpha in group.alphas]
        tallies = tuple(TALLIES[name].name for name in group.tallies or VOTES_ONLY)
        setting = replace(setting.at_alphas(own), stored_tallies=tallies)
        if not own or own != group.alphas or "votes" not in tallies:
            raise ValueError(f"{name} has unknown α values or no votes")
    if part not in get_args(Part) or bool(segments) != (part == "bagged") or not all(segments):
        raise ValueError(f"{name} is no part of a store")
    return uncut_box(experiment, part, int(name.partition("/")[2]), setting, segments)
