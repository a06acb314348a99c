"""Grow a store: keep its boxes under a larger experiment's settings, and add those it lacks."""

from dataclasses import replace

from bagsim.study.experiment import Experiment
from bagsim.study.experiment.growth import has_larger_limit, matched_settings
from bagsim.study.store import Store
from bagsim.study.tiling.plan import plan_tiling
from bagsim.study.tiling.tiles import Box, missing_boxes


def grown(store: Store, wanted: Experiment) -> Store:
    """Return the store as it must be to hold `wanted`, or itself if it does. Nothing is written."""
    stored = store.experiment
    # The stored sizes come first, so that a generator's boxes keep their room for lags.
    sized = Experiment.sized_like(wanted.tables(), [*stored.settings, *wanted.settings])
    wanted = replace(sized, uncut_replicas=wanted.uncut_replicas)
    if wanted.tables() == stored.tables() and wanted.sweeps == stored.sweeps:
        return store
    matches = matched_settings(stored, wanted, str(store.path))
    # A setting goes on with the tallies that it has, so that its old and new boxes add up.
    pairs = zip(stored.settings, matches, strict=True)
    held = {new.index: old.tallies for old, new in pairs if old.replicas}
    settings = tuple(replace(s, stored_tallies=held.get(s.index, ())) for s in wanted.settings)
    wanted = replace(wanted, settings=settings)

    def moved(box: Box) -> Box:
        new = settings[matches[box.setting.index].index].at_alphas(box.setting.alphas)
        retries = box.retries + has_larger_limit(box.setting, new)
        new = replace(new, stored_tallies=box.setting.tallies)
        return replace(box, setting=new, retries=retries)

    boxes = list(map(moved, store.boxes.values()))
    # Base graphs without strengths cannot be scored by pairs, so they are computed again.
    needs_strengths = settings[0].scores_pairs and not stored.settings[0].scores_pairs
    outdated = [box for box in boxes if box.part == "base" and needs_strengths]
    boxes = [box for box in boxes if box.part != "base" or not needs_strengths]
    if missing := missing_boxes(wanted, boxes, outdated):
        boxes += plan_tiling(wanted, boxes=missing).boxes
    growths = store.attributes.get("growths", 0) + 1
    return Store(store.path, store.attributes | {"growths": growths}).with_boxes(wanted, boxes)
