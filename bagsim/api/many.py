"""`discover` with `each` or `sliding`: analyse every cell, here or through a store."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bagsim.analysis.replicas import OnProgress, usable_cpus
from bagsim.analysis.spec import Spec
from bagsim.discovery.dispatch import check_method
from bagsim.ingest.options import Reading
from bagsim.many.cells import Analyse, Cells
from bagsim.many.options import Many
from bagsim.many.result import check_memory, joined


def analyse_cells(
    data: Any,
    many: Many,
    spec: Spec,
    reading: Mapping[str, Any],
    analyse: Analyse,
    progress: OnProgress,
) -> xr.Dataset:
    """Return the result of every cell. `progress` is called with the cells done and in all."""
    check_method(spec.base_method())
    cells = Cells(data, many, spec, Reading.of(**reading), analyse)
    spec.base_method(cells.names)  # checks the names in `forbid` and `require`
    if many.store is None:
        check_memory(cells)
        return joined(cells, cells.run(spec.workers or usable_cpus(), progress))

    from bagsim.api.running import worker_starter
    from bagsim.many.store import CellWork, locked_store
    from bagsim.study.running.driver import drive

    def report(done: int, _: int) -> None:
        progress(min(done * store.tile_size, len(cells)), len(cells))

    start = worker_starter(many.store, workers=spec.workers, cluster=many.cluster)
    with locked_store(cells, many.store) as store:
        work = CellWork(store, cells)
        if pending := work.pending():
            with start() as workers:
                drive(work, pending, workers.client, workers.maintain, report)
        return joined(cells, store.outcomes(), store.path)
