"""`open_stores`: open a store, an archive or a list of them for reading."""

import hashlib
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from bagsim.errors import BagsimWarning, InputError
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.joining import Members, joined
from bagsim.study.store import Store, progress
from bagsim.study.store.archive import Archive, is_archive
from bagsim.study.store.block import Block, read_blocks
from bagsim.study.store.provenance import merged

CELLS_FILE = "cells.json"  # marks the store of a `discover` of many series

StorePath = str | os.PathLike[str]
StoreSource = StorePath | Sequence[StorePath]


@dataclass(frozen=True)
class Joined:
    """Stores that share their models, read as one. It has what `Store` offers for reading."""

    stores: tuple[Store, ...]
    experiment: Experiment
    members: list[Members]  # for each setting, those of the stores that hold its results

    @property
    def name(self) -> str:
        return ", ".join(store.name for store in self.stores)

    @property
    def id(self) -> str:
        return hashlib.sha256(" ".join(s.id for s in self.stores).encode()).hexdigest()[:32]

    @property
    def trusted(self) -> bool:
        return all(store.trusted for store in self.stores)

    @property
    def versions(self) -> dict[str, str]:
        return reduce(merged, (store.versions for store in self.stores))

    @property
    def plugins(self) -> dict[str, str]:
        return reduce(merged, (store.plugins for store in self.stores))

    def blocks(self, setting: Setting) -> Iterator[Block]:
        """Yield the setting's results. What two stores both hold is read from the first."""
        members = self.members[setting.index]
        readers = [reader for at, own in members for reader in self.stores[at].readers(own)]
        return read_blocks(self.experiment, self.experiment.settings[setting.index], readers)

    def status(self) -> progress.Status:
        finished = (receipt for store in self.stores for receipt in store.finished())
        return progress.count_progress(sum(store.tiles for store in self.stores), finished, None)

    def failures(self, setting: Setting | None = None) -> list[str]:
        parts: list[tuple[Store, Setting | None]] = [(store, None) for store in self.stores]
        if setting:
            parts = [(self.stores[at], own) for at, own in self.members[setting.index]]
        return [f"{store.name}, {why}" for store, own in parts for why in store.failures(own)]


Readable = Store | Joined


def open_stores(source: StoreSource) -> Readable:
    """Open a store, an archive, or a list of them that share their models."""
    paths = list(source) if isinstance(source, list | tuple) else [source]
    if not paths:
        raise InputError("The list of stores is empty. Give the path of at least one.")
    stores = list({store.path.resolve(): store for store in map(open_store, paths)}.values())
    return _joined(stores) if len(stores) > 1 else stores[0]


def open_store(path: object) -> Store:
    """Open one store or archive."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a store or an archive, not a {type(path).__name__}.")
    if Path(path, CELLS_FILE).is_file():
        raise InputError(
            f"{path} holds the work of discover on many series. Repeat that call to get its "
            "result; finished work is not done again."
        )
    return Archive.open(path) if is_archive(Path(path)) else Store.open(path)


def paths_of(stores: Readable) -> list[str]:
    """Return the absolute paths that `open_stores` takes to open them again."""
    each = stores.stores if isinstance(stores, Joined) else [stores]
    return [str(store.path.resolve()) for store in each]


def _joined(stores: list[Store]) -> Joined:
    names = [store.name for store in stores]
    names = names if len(set(names)) == len(names) else [str(store.path) for store in stores]
    experiment, members = joined([store.experiment for store in stores], names)
    settings = []
    for setting, held in zip(experiment.settings, members, strict=True):
        bagged = [own.tallies for _, own in held if own.replicas] or [()]
        shared = tuple(name for name in bagged[0] if all(name in names for names in bagged))
        settings.append(replace(setting, stored_tallies=shared))
        _check_members(setting, [(stores[at], own) for at, own in held])
    _check_truths(stores)
    uncut = sorted({size for store in stores for size in store.experiment.uncut_replicas})
    experiment = replace(experiment, settings=tuple(settings), uncut_replicas=tuple(uncut))
    return Joined(tuple(stores), experiment, members)


def _check_members(setting: Setting, members: list[tuple[Store, Setting]]) -> None:
    """Refuse a store that cannot be scored like the others, and warn if two codes are mixed."""
    first = members[0][0]
    for store, own in members:
        if own.scores_pairs != setting.scores_pairs:
            raise InputError(
                f"{store.path} cannot be read with the others: they are scored without lags too, "
                "and it lacks the link strengths for that. Run all settings into one store."
            )
        for name in {str(setting.spec.method), str(setting.spec.test)} & first.plugins.keys():
            if store.plugins.get(name, first.plugins[name]) != first.plugins[name]:
                warnings.warn(
                    f"{first.path} and {store.path} both hold results of {name!r}, and its source "
                    "file differed. They are read as one method, from the first store that has "
                    "each. To compare the two, give one another name.",
                    BagsimWarning,
                    stacklevel=1,
                )


def _check_truths(stores: list[Store]) -> None:
    """Compare the first true graphs, since a generator may have changed between two runs."""
    seen: list[tuple[object, Store, np.ndarray]] = []
    for store in stores:
        for box in (box for box in store.boxes.values() if box.part == "truth"):
            if not (values := store.read(next(box.tiles()))) or not box.setting.source.users:
                continue
            key, graphs = box.setting.source.truth_key(), values["graph"]
            for other, theirs in ((at, theirs) for same, at, theirs in seen if same == key):
                both = tuple(map(slice, np.minimum(graphs.shape, theirs.shape)))
                made = [one[both].reshape(len(one[both]), -1) for one in (graphs, theirs)]
                if ((made[0] != made[1]).any(1) & made[0].any(1) & made[1].any(1)).any():
                    raise InputError(
                        f"{other.path} and {store.path} do not share their models: their true "
                        "graphs differ, so the generator has changed between the runs."
                    )
            seen.append((key, store, graphs))
