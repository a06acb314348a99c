"""Computing a tile: rebuild its data, run the method, and write the arrays and a receipt."""

import time
import traceback

import numpy as np

from bagsim import isolation
from bagsim.analysis.replicas import Findings, Sample
from bagsim.analysis.strength import link_strengths
from bagsim.analysis.tallies import TALLIES
from bagsim.errors import BudgetError
from bagsim.models.family import SampleError
from bagsim.study.experiment import Setting
from bagsim.study.store import Store
from bagsim.study.store.files import is_transient
from bagsim.study.store.progress import Draft, Receipt, wanted_runs
from bagsim.study.tiling import layout
from bagsim.study.tiling.layout import DEGENERATE, FAILED, SECONDS
from bagsim.study.tiling.tiles import Tile

FAILURES_KEPT = 5  # of each tile
DRAFT_SECONDS = 60.0  # of work, after which a tile's draft is saved
STEP_SECONDS = 1.0  # of the replicas run at a time; the next model's may take far longer

Values = dict[str, np.ndarray]
Cell = tuple[int, int, int]  # a model, sample and segment, by their places in a tile


def compute_tile(store: Store, tile: Tile) -> None:
    """Compute what the tile does not hold yet. Repeating it is harmless."""
    if (receipt := store.receipt(tile)) and receipt.completes(tile):
        return
    work = _Work(store, tile)
    for cell in np.argwhere((work.draft.runs < work.wanted).any(axis=2)).tolist():
        work.fill(*cell)
    draft = work.timed()
    if receipt:  # its chunks are about to be replaced, and a kill must not lose what they hold
        store.drafts.write(tile, draft)
    stats = draft.values.get("stats")
    receipt = Receipt(
        models=len(tile.models),
        finished=time.time(),
        seconds=draft.seconds,
        cpu_seconds=draft.cpu_seconds,
        failed=0 if stats is None else int(stats[..., FAILED].sum()),
        failures=draft.failures,
        retries=draft.retries,
    )
    store.write(tile, draft.values, receipt)


def truth_of(setting: Setting, model: int) -> Values:
    """A model's arrays, in the shapes of the store."""
    found = setting.source.truth(model, setting.spec.tau_max)
    values = layout.empty("truth", setting, ())
    for name, array in found.items():
        _put(values[name], array)
    return {name: values[name] for name in found}


class _Work:
    """Fills in a tile's draft, and saves it whenever a minute's work would otherwise be lost."""

    def __init__(self, store: Store, tile: Tile) -> None:
        self.store, self.tile, self.setting = store, tile, tile.box.setting
        self.draft, self.wanted = store.draft(tile), wanted_runs(tile)
        self.models, self.samples, self.segments, self.alphas = tile.ranges
        self.pace = 1  # replicas at a time
        self.since = time.perf_counter(), isolation.thread_time()

    def fill(self, m: int, s: int) -> None:
        """All segments of one sample, by their places in the tile."""
        model, number, part = self.models[m], self.samples[s], self.tile.box.part
        try:
            if part == "truth":
                for name, array in truth_of(self.setting, model).items():
                    self.draft.values[name][m] = array
            else:
                sample = self.setting.sample(model, number)
                for g in range(len(self.wanted)):
                    self._fill_segment((m, s, g), sample)
        except SampleError as error:
            unfinished = (self.draft.runs[m, s] < self.wanted)[:, None] & ~self.draft.kept[m, s]
            self.draft.values["stats"][m, s, ..., FAILED][unfinished] = 1
            self._note((m, s, 0), "", error)
        self.draft.runs[m, s] = self.wanted
        self._save_if_due()

    def timed(self) -> Draft:
        """The draft, with the time spent up to now."""
        before, self.since = self.since, (time.perf_counter(), isolation.thread_time())
        self.draft.seconds += self.since[0] - before[0]
        self.draft.cpu_seconds += self.since[1] - before[1]
        return self.draft

    def _fill_segment(self, cell: Cell, sample: Sample) -> None:
        """Run what the cell lacks, in steps of about a second, and stop at each α that fails."""
        segments, stats = self.tile.box.segments, self.draft.values["stats"][cell]
        kept = self.draft.kept[cell]
        while (done := self.draft.runs[cell]) < self.wanted[cell[2]]:
            if not (live := np.flatnonzero((stats[:, FAILED] == 0) & ~kept).tolist()):
                return
            replicas = segments[self.segments[cell[2]]][done:] if segments else range(0)
            chain = self.setting.spec.chain_length or 1  # a step ends where a chain does
            pace = self.pace + -(replicas.start + self.pace) % chain
            replicas = replicas if self.setting.spec.needs_twins else replicas[:pace]
            began = time.perf_counter()
            findings = self.setting.analyse(sample, [self.alphas[a] for a in live], replicas)
            seconds = max(time.perf_counter() - began, 1e-6)
            self._keep(cell, live, findings, sample, seconds)
            self.draft.runs[cell] += len(replicas) or 1
            self.pace = max(1, min(int(STEP_SECONDS * len(replicas) / seconds), 8 * self.pace))
            self._save_if_due()

    def _keep(
        self, cell: Cell, live: list[int], findings: Findings, sample: Sample, seconds: float
    ) -> None:
        """Add the findings at the α values in `live` to the cell's arrays."""
        rows = live if len(live) < len(self.alphas) else slice(None)  # a list is a slow index
        values = {name: array[cell][rows] for name, array in self.draft.values.items()}
        outcome, stats = findings.totals or findings.base, values["stats"]
        assert outcome
        stats[:, SECONDS] += seconds if findings.attrs else outcome.seconds  # twins count too
        stats[:, DEGENERATE] += outcome.degenerate
        for place, error in findings.failures.items():
            stats[place, FAILED] = 1
            self._note(cell, f", alpha {findings.spec.alphas[place]:g}", error)
        for name in findings.arrays.keys() & values.keys():
            _put(values[name], findings.arrays[name])
        if "twins" in values:
            facts = findings.attrs | {"twins_warned": bool(findings.warnings)}
            facts["chosen_alpha"] = findings.spec.alphas[0]
            values["twins"][:] = [facts.get(name, np.nan) for name in layout.TWINS]
        if findings.totals:
            for name in self.setting.tallies:
                total = findings.totals.tallies[name]
                there = tuple(map(slice, total.shape))
                values[name][there] = TALLIES[name].add(values[name][there], total)
                values[name][stats[:, FAILED] > 0] = 0
        else:
            _put(values["graph"], findings.base_graphs)
            if "strength" in values:
                windows = findings.filled(sample.windows)
                _put(values["strength"], link_strengths(windows, findings.base_graphs))
        for name, array in values.items() if rows is live else ():  # then they are copies
            self.draft.values[name][cell][rows] = array

    def _note(self, cell: Cell, detail: str, error: Exception) -> None:
        for fault in (error, error.__cause__):
            if fault and is_transient(fault):  # the node's failure, and not the cell's
                raise fault
        if len(self.draft.failures) < FAILURES_KEPT:
            model, sample = self.models[cell[0]], self.samples[cell[1]]
            where = f"{self.tile.box.name}, model {model}, sample {sample}{detail}"
            self.draft.failures.append(f"{where}: {_why(error)}")

    def _save_if_due(self) -> None:
        if time.perf_counter() - self.since[0] >= DRAFT_SECONDS:
            self.store.drafts.write(self.tile, self.timed())


def _put(room: np.ndarray, values: np.ndarray) -> None:
    """Write `values` into the start of `room`, which is sized for the largest model."""
    room[tuple(map(slice, values.shape))] = values


def _why(error: Exception) -> str:
    if isinstance(error, BudgetError | isolation.RunEnded):
        return str(error)
    if isinstance(error, SampleError):
        is_told = error.__cause__ is None or isinstance(error.__cause__, isolation.RunEnded)
        cause = [] if is_told else traceback.format_exception(error.__cause__)
        return f"{error}\n{''.join(cause)}".strip()
    return "".join(traceback.format_exception(error)).strip()
