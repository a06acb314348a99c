"""A program written against release 3daf04a, through every function, keyword and flag it offered.

Each case runs in a folder that `write_inputs` has filled, and returns what a user would read.
Only the public interface appears here. README.md says how the results were recorded.
"""

import json
import shutil
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from recording import Cases
from steps import (
    command,
    dask_client,
    folder,
    opened,
    printed_rows,
    printed_table,
    raised,
    reported,
    reported_by_other_rules,
    rescored,
    resumed,
    stored,
    table,
)

import bagsim

case = Cases()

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
