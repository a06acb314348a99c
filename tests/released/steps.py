"""What both programs do through the public interface: run commands and go through old stores."""

import io
import shlex
import shutil
import tarfile
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import pandas as pd
import xarray as xr

import bagsim
from bagsim.cli import main

# Hours and counts of tiles depend on the machine, so only the words beside them are compared.
TIMED = ("core time", "core-hours", "memory", "disk", "tiles")


def stored(name):
    """A fresh copy of a store that a release wrote."""
    path = Path(f"{name}.zarr")
    shutil.rmtree(path, ignore_errors=True)
    [packed] = Path(__file__).parent.glob(f"*/{name}.zarr.tar.xz")
    with tarfile.open(packed) as archive:
        archive.extractall(path, filter="data")
    return path


@contextmanager
def dask_client():
    """One worker in this process, on loopback."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://",
            host="127.0.0.1", dashboard_address="127.0.0.1:0", memory_limit=None,
            worker_dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        yield client


# ---- reading what comes back ----


def command(line, status=0):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        ended = main(shlex.split(line))
    assert ended == status, err.getvalue()
    return out.getvalue() if status == 0 else err.getvalue()


def table(source):
    return pd.read_csv(io.StringIO(source) if isinstance(source, str) else source)


def printed_table(text):
    """Columns stand at least two spaces apart, under their headings."""
    head, *rows = text.split("\n\n")[0].splitlines()
    starts = [i for i in range(len(head)) if head[i] != " " and not head[max(i - 2, 0) : i].strip()]
    spans = map(slice, starts, [*starts[1:], None])
    return {head[span].strip(): [row[span].strip() for row in rows] for span in spans}


def printed_rows(text):
    rows = (line.partition("  ") for line in text.splitlines() if not line.startswith(" "))
    return {key: key in TIMED or rest.strip() for key, _, rest in rows if rest}


def folder(path):
    """Every file's name, and the content of the tables."""
    files = sorted(Path(path).glob("[!.]*"))
    return {file.name: table(file) if file.suffix == ".csv" else True for file in files}


# ---- what is done with an old store ----


def arrays(store):
    """What docs/store.md lets a reader without bagsim see."""
    found = {}
    for path in sorted(store.glob("[bt]*/[0-9]")):
        group = path.relative_to(store).as_posix()
        with xr.open_zarr(store, group=group, consolidated=False, chunks=None) as data:
            found[group] = data.drop_vars("stats", errors="ignore").load()
    return found


def opened(name):
    store = stored(name)
    return {
        "summary": bagsim.open_results(store=store),
        "status": printed_rows(command(f"status {store}")),
        "arrays": arrays(store),
    }


def rescored(name):
    store = stored(name)
    shutil.rmtree(store / "summary")
    return {"summary": bagsim.open_results(store)}


def reported(name):
    store = stored(name)
    command(f"report {store}")
    return folder(f"{name}-report")


def reported_by_other_rules(name):
    store = stored(name)
    if name == "benchmark":  # something to overwrite
        command(f"report {store} -o rules-{name} --aggregation shd")
    command(f"report {store} --output rules-{name} --aggregation acyclic,shd --overwrite")
    return folder(f"rules-{name}")


def resumed(name):
    """Of each part, one tile has lost its mark or its chunk."""
    store = stored(name)
    shutil.rmtree(store / "summary")
    max(store.glob("run/done/bagged/0/*")).unlink()
    min(store.glob("base/0/graph/c.*")).unlink()
    max(store.glob("truth/0/[gl]*/c.*")).unlink()
    with dask_client() as client:
        summary = bagsim.run(f"{name}.toml", store, client=client)
    return {"summary": summary, "arrays": arrays(store)}


def raised(name):
    store = stored(name)
    with dask_client() as client:
        shown = command(f"run {store} --set models=5 --scheduler {client.scheduler.address}")
    return {"summary": bagsim.open_results(store), "printed": printed_table(shown)}
