"""A program written against bagsim 0.1.0, through every function, keyword and flag it offered.

Each case runs in a folder that `write_inputs` has filled, and returns what a user would read.
Only the public interface appears here. README.md says how the results were recorded.
"""

import inspect
import io
import json
import shlex
import shutil
import tarfile
import warnings
import zlib
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import bagsim
from bagsim.cli import main

HERE = Path(__file__).parent
CASES = {}
SLOW = set()
LONG = 300  # values
# Hours and counts of tiles depend on the machine, so only the words beside them are compared.
TIMED = ("core time", "core-hours", "memory", "disk", "tiles")

EXPERIMENTS = {
    "benchmark": """
        kind = "benchmark"
        seed = 5
        models = 3
        model = {variables = 3, length = 70, max_lag = 2, cross_links = 4, draw = "grid"}
        discovery = {method = ["pcmciplus", "pc"], tau_max = 1, alpha = [0.001, 0.1, 0.6]}
        bagging = {replicas = [3, 6], aggregation = ["majority", "adjacency"]}
    """,
    "calibration": """
        kind = "calibration"
        seed = 6
        models = 3
        model = {variables = 3, length = 60, max_lag = 1, autocorrelation = 0.6}
        discovery = {tau_max = 1, alpha = [0.01, 0.2]}
        bagging = {replicas = [4, 10]}
        calibration = {reference_samples = 6, bagged_samples = 2}
    """,
    "hidden": """
        seed = 7
        models = 2
        model = {variables = 4, length = 120, max_lag = 1, observed = 0.7}
        discovery = {method = "lpcmci", tau_max = 1, alpha = 0.05}
        bagging = {replicas = 3}
    """,
}
OTHER_KEYS = {
    "models": 2,
    "model": {
        "variables": 3, "length": [50, 80], "max_lag": 1, "contemporaneous": 0.5,
        "nonlinear": 0.5, "weibull": 0.5,
    },
    "discovery": {
        "test": "parcorr", "tau_max": 1, "alpha": 0.1, "engine": "native", "test_options": {},
        "max_tests": 100_000,
    },
    "bagging": {
        "replicas": 4, "resampling": ["blocks", "subsample"], "block_length": 3, "subsample": 0.7,
        "aggregation": ["acyclic", "shd"],
    },
}  # fmt: skip
MODEL = {
    "variables": 4, "seed": 3, "autocorrelation": 0.7, "max_lag": 2, "cross_links": 5,
    "contemporaneous": 0.4, "nonlinear": 0.5, "weibull": 0.5, "observed": 0.75, "draw": "grid",
}  # fmt: skip
CLUSTER = """
[slurm]
jobs = 2
cores = 1
memory = "2GB"
walltime = "00:10:00"
queue = "debug"
interface = "lo"

[driver]
memory = "3GB"
"""


# ---- inputs ----


def frame():
    """a → b at lag 1 and b → c at lag 0, by month. The legacy generator's stream is frozen."""
    values = np.random.RandomState(0).standard_normal((144, 3))
    for t in range(1, len(values)):
        values[t, :2] += 0.5 * values[t - 1, 0]
        values[t, 2] += 0.4 * values[t, 1] + 0.2 * values[t - 1, 2]
    dates = pd.date_range("2001-01-01", periods=len(values), freq="MS", name="date")
    return pd.DataFrame(values.round(3), dates, ["a", "b", "c"])


def curved():
    """So plain a link that no refinement of GPDC's fit or null should change a vote."""
    values = np.random.RandomState(3).standard_normal((60, 2))
    values[:, 1] = 2 * values[:, 0] ** 2 + 0.1 * values[:, 1]
    return values


def write_inputs():
    data = frame()
    data.to_csv("plain.csv")
    data.assign(site=np.repeat(["n", "s"], 72), use=np.arange(144) % 5 > 0).to_csv("sites.csv")
    odd = data.rename(columns={"a": "дождь"}).rename_axis("when")
    odd.iloc[40, 1] = -999
    text = odd.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y")
    Path("odd.csv").write_text(f"A title\n{text}", "cp1251")
    with pd.ExcelWriter("book.xlsx") as book:
        data[:80].to_excel(book, sheet_name="first")
        data[40:].to_excel(book, sheet_name="second")
    Path("cluster.toml").write_text(CLUSTER)
    Path("wrong.toml").write_text(CLUSTER.replace("jobs", "jbos"))
    for name, text in EXPERIMENTS.items():
        Path(f"{name}.toml").write_text(text)


def correlated(windows, alpha, seed):
    """A plug-in. It reads its seed, so that the seeds are pinned too."""
    _, lags, variables = windows.shape
    graph = np.full((variables, variables, lags // 2 + 1), "", "U3")
    r = np.corrcoef(windows[:, 1].T, windows[:, 0].T)[:variables, variables:]
    graph[:, :, 1][abs(r) > alpha + 0.1 * (seed % 4)] = "-->"
    return graph


def stored(name):
    """A fresh copy of a store that the release wrote."""
    path = Path(f"{name}.zarr")
    shutil.rmtree(path, ignore_errors=True)
    with tarfile.open(HERE / f"{name}.zarr.tar.xz") as archive:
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


def case(function=None, *, name=None, slow=False):
    if function is None:
        return partial(case, name=name, slow=slow)
    name = name or function.__name__
    CASES[name] = function
    if slow:
        SLOW.add(name)
    return function


# ---- discover ----


def discover(data, **options):
    data = data() if callable(data) else data
    return bagsim.discover(data, **{"tau_max": 1, "replicas": 12, "alpha": 0.1} | options)


def tigramite_frame():
    from tigramite.data_processing import DataFrame

    return DataFrame(frame().to_numpy(), var_names=["a", "b", "c"])


DISCOVERIES = {
    "alphas": (frame, {"alpha": [0.2, 0.01], "tau_max": 2, "seed": 4, "workers": 2}),
    "base": (lambda: frame().to_numpy(), {"replicas": 0}),
    "pc": (lambda: frame().to_xarray(), {"method": "pc", "aggregation": "adjacency"}),
    "blocks": (frame, {"resampling": "blocks", "block_length": 4, "aggregation": "acyclic"}),
    "subsample": (frame, {"resampling": "subsample", "subsample": 0.7, "aggregation": "shd"}),
    "knowledge": (frame, {"forbid": ["a->b@1"], "require": [("c", "a", 1)], "max_tests": 10**5}),
    "function": (frame, {"method": correlated}),
    "plugin": (frame, {"method": "released_program:correlated"}),
    "pooled": (lambda: [frame()[:70], frame()[70:]], {"mask": None, "months": [12, 1, 2, 3, 4]}),
    "masked": (frame, {"mask": np.arange(144) % 3 > 0, "detrend": True, "deseason": True}),
    "sites": ("sites.csv", {"recordings": "site", "mask": "use", "columns": ["c", "a", "b"]}),
    "sheet": ("book.xlsx", {"sheet": "second", "time": "none", "deseason": True, "period": 5}),
    "odd": ("odd.csv", {
        "encoding": "cp1251", "decimal": ",", "header": 2, "missing": -999, "time": "when",
        "date_format": "%d/%m/%Y",
    }),
    "tigramite": (tigramite_frame, {"engine": "tigramite", "replicas": 3}),
    "robust": (frame, {
        "test": "robust_parcorr", "test_options": {"recycle_residuals": True}, "replicas": 3,
    }),
    "lpcmci": (frame, {"method": "lpcmci", "replicas": 5}),
    "gpdc": (curved, {"test": "gpdc", "tau_max": 0, "alpha": 0.01, "replicas": 4}),
}  # fmt: skip
for _name, (_data, _options) in DISCOVERIES.items():
    _slow = _name in ("lpcmci", "gpdc")
    case(partial(discover, _data, **_options), name=f"discover-{_name}", slow=_slow)


@case
def defaults():
    calls = []
    result = bagsim.discover(data=frame(), tau_max=1, progress=lambda *call: calls.append(call))
    return {
        "result": result,
        "last progress": calls[-1],
        "tigramite": bagsim.to_tigramite(result=result),
    }


@case
def errors():
    def raised(**options):
        try:
            discover(frame, **options)
        except bagsim.BagsimError as error:
            kinds = (bagsim.InputError, bagsim.BudgetError, ValueError)
            return [isinstance(error, kind) for kind in kinds]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        discover(frame().cumsum().cumsum(), replicas=0)
    return {
        "input": raised(alpha=2),
        "budget": raised(max_tests=1),
        "warning": any(issubclass(one.category, bagsim.BagsimWarning) for one in caught),
        "status 2": bool(command("discover absent.csv --tau-max 1", 2)),
        "status 1": bool(command("discover plain.csv --tau-max 1 --max-tests 1", 1)),
    }


@case
def discover_command():
    shown = command("discover plain.csv --tau-max 1 -o found")
    again = command(
        "discover plain.csv --tau-max 2 --alpha 0.01,0.2 --method pc --engine native --replicas 15 "
        "--aggregation adjacency --resampling blocks --block-length 3 --seed 2 --workers 1 "
        "--forbid 'c->a' --require 'a->b@1' --detrend --deseason --period 6 --format json "
        "--output found --overwrite"
    )
    odd = command(
        "discover odd.csv --tau-max 1 --encoding cp1251 --decimal , --header 2 --missing -999 "
        "--time when --date-format %d/%m/%Y --months 1,2,3,4,5,6 --format csv "
        "--resampling subsample --subsample 0.8"
    )
    sites = "discover sites.csv --tau-max 1 --recordings site --mask use --columns b,a --format csv"
    sheet = (
        "discover book.xlsx --tau-max 1 --sheet second --replicas 2 --format csv "
        "--test robust_parcorr --test-option recycle_residuals=true"
    )
    document = json.loads(again)
    return {
        "table": printed_table(shown),
        "json": dict.fromkeys(document, True) | {"links": pd.DataFrame(document["links"])},
        "folder": folder("found"),
        "odd": table(odd),
        "sites": table(command(sites)),
        "sheet": table(command(sheet)),
    }


# ---- models ----


def described(model):
    links = {field: model.links[field] for field in model.links.dtype.names}
    return {
        "links": links,
        "noise": model.noise,
        "weibull": model.weibull,
        "observed": model.observed,
        "spectral_radius": model.spectral_radius,
        "series": model.simulate(length=6, seed=2),
        "default series": model.simulate(3),
        "graph": model.graph(tau_max=2),
    }


@case
def models():
    drawn = bagsim.random_model(variables=3)
    made = bagsim.Model(
        links=drawn.links, noise=2 * drawn.noise, weibull=~drawn.weibull, observed=drawn.observed
    )
    return {
        "default": described(drawn),
        "keywords": described(bagsim.random_model(**MODEL)),
        "sequence": described(bagsim.random_model(variables=2, seed=np.random.SeedSequence(8))),
        "made": described(made),
        "by position": bagsim.Model(made.links, made.noise, made.weibull, made.observed).graph(1),
    }


@case
def simulate_command():
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in MODEL.items())
    shown = command(f"simulate {flags} --length 8 --output drawn.csv")
    command("simulate --length 4 -o default.csv")
    return {
        "printed": printed_table(shown),
        "series": table(Path("drawn.csv")),
        "graph": table(Path("drawn-graph.csv")),
        "default graph": table(Path("default-graph.csv")),
        "to standard output": table(command("simulate --length 4")),
    }


@case
def other_commands():
    names = ("", "discover", "run", "plan", "submit", "status", "report", "simulate", "list")
    scripts = command(
        "submit benchmark.toml -o sent.zarr --cluster cluster.toml --set models=9 --scale 0.5 "
        "--dry-run"
    ) + command("submit quickstart --output sent.zarr --cluster cluster.toml --dry-run")
    return {
        "help": [
            "Usage" in command(f"{name} {flag}") for name in names for flag in ("-h", "--help")
        ],
        "version": command("--version").split() == ["bagsim", bagsim.__version__],
        "list": dict.fromkeys(printed_rows(command("list")), True),
        "submit": [word in scripts for word in ("#SBATCH", "debug", "00:10:00", "sent.zarr")],
        "written": Path("sent.zarr").exists(),
        # tests/cluster runs on a real SLURM. Here it is enough that the file is read.
        "cluster": "jbos" in command("run benchmark.toml --cluster wrong.toml", 2),
    }


@case(slow=True)
def plan_command():
    return printed_rows(command("plan benchmark.toml --set discovery.method=pc --scale 0.7"))


# ---- experiments ----


@case
def run_function():
    calls = []
    with dask_client() as client:
        summary = bagsim.run(
            experiment=OTHER_KEYS,
            store="other.zarr",
            client=client,
            progress=lambda *call: calls.append(call),
        )
    return {"summary": summary, "progress ends": calls[-1][0] == calls[-1][1]}


@case(slow=True)
def run_on_local_workers():
    shown = command("run benchmark.toml --workers 1 --scale 0.7 --set seed=1 --output local.zarr")
    return {
        "printed": printed_table(shown),
        "command": bagsim.open_results("local.zarr"),
        "function": bagsim.run("calibration.toml", Path("function.zarr"), workers=1),
    }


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
    max(store.glob("truth/0/links/c.*")).unlink()
    with dask_client() as client:
        summary = bagsim.run(f"{name}.toml", store, client=client)
    return {"summary": summary, "arrays": arrays(store)}


def raised(name):
    store = stored(name)
    with dask_client() as client:
        shown = command(f"run {store} --set models=5 --scheduler {client.scheduler.address}")
    return {"summary": bagsim.open_results(store), "printed": printed_table(shown)}


@case
def unfinished():
    store = stored("benchmark")
    shutil.rmtree(store / "summary")
    max(store.glob("run/done/bagged/0/*")).unlink()
    command(f"run {stored('calibration')} -o calibration.zarr")  # finished, so it starts nothing
    return {
        "summary": bagsim.open_results(store),
        "status": printed_rows(command(f"status {store}")),
    }


for _name in EXPERIMENTS:
    for _step in (opened, rescored, reported, reported_by_other_rules, resumed, raised):
        _slow = _step in (reported, reported_by_other_rules) or (
            _name == "hidden" and _step in (resumed, raised)
        )
        if (_name, _step) != ("hidden", reported_by_other_rules):
            case(partial(_step, _name), name=f"{_name}-{_step.__name__}", slow=_slow)


# Its tiles hold two models, so the last is half full, and it has no summary yet.
for _step in (opened, raised):
    case(partial(_step, "ragged"), name=f"ragged-{_step.__name__}")


# ---- the results as plain data ----


def flat(value, path):
    """Named leaves, so that a later release may add names but must keep each of these."""
    if isinstance(value, xr.Dataset):
        parts = {f"attrs/{key}": item for key, item in value.attrs.items()}
        for key, variable in value.variables.items():
            parts |= {key: variable.values, f"{key}/dims": " ".join(variable.dims)}
        value = parts
    elif isinstance(value, pd.DataFrame):
        value = {
            key: column.astype(object).fillna(np.nan).tolist() for key, column in value.items()
        }
    if isinstance(value, dict):
        return {k: v for key, item in value.items() for k, v in flat(item, f"{path}/{key}").items()}
    if isinstance(value, np.ndarray | list) and np.size(value) > LONG:
        value = condensed(np.asarray(value))
    text = json.dumps(value, default=lambda array: array.tolist())
    return {path: json.loads(text, parse_float=lambda word: float(f"{float(word):.8g}"))}


def condensed(array):
    """The shape, and sums to which every value adds by its place. It keeps the record small."""
    if array.dtype.kind in "UO":
        return [array.shape, zlib.crc32(repr(array.tolist()).encode())]
    values = array.ravel().astype(float)
    weights = np.random.RandomState(0).uniform(1, 2, len(values))
    parts = np.array_split(np.nan_to_num(values) * weights, 20)
    return [array.shape, int(np.flatnonzero(np.isnan(values)).sum()), [p.sum() for p in parts]]


@contextmanager
def watching():
    """Yields a set that gains "discover seed" or "bagsim run --scale" when a case uses it."""
    used = set()

    def watched(function, name):
        def call(*args, **keywords):
            if inspect.currentframe().f_back.f_globals is not globals():  # bagsim's own call
                return function(*args, **keywords)
            if name == "main":
                [words] = args
                label = "bagsim" if words[0].startswith("-") else f"bagsim {words[0]}"
                words = [word for word in words if word.startswith("-")]
            else:
                label = name
                words = [*keywords, *inspect.signature(function).bind_partial(*args).arguments]
            used.update([label, *(f"{label} {word}" for word in words)])
            return function(*args, **keywords)

        return call

    functions = ("discover", "open_results", "random_model", "run", "to_tigramite")
    methods = {"__init__": "Model", "simulate": "simulate", "graph": "graph"}
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(globals(), main=watched(main, "main")))
        for owner, names in ((bagsim, {name: name for name in functions}), (bagsim.Model, methods)):
            for name, label in names.items():
                call = watched(getattr(owner, name), label)
                stack.enter_context(mock.patch.object(owner, name, call))
        yield used


def results_of(name):
    """What the case gives, and what it uses."""
    with warnings.catch_warnings(), watching() as used:
        warnings.simplefilter("ignore", bagsim.BagsimWarning)
        return flat(CASES[name](), name), sorted(used)
