"""A program written against release f2aa4cc, through all that it added to the public interface.

Each case runs in a folder that `write_inputs` has filled, and returns what a user would read:
numbers, names and kinds of errors, but no sentences. README.md says how they were recorded.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from recording import Cases
from released_program import curved, discover, frame
from steps import (
    command,
    dask_client,
    folder,
    opened,
    raised,
    reported,
    rescored,
    resumed,
    stored,
    table,
)

import bagsim

case = Cases()

EXPERIMENTS = {  # each makes a store of format 2
    "cases": """
        seed = 11
        models = 2
        model = {variables = 3, length = 80, max_lag = 1, autocorrelation = 0.6}
        discovery = {tau_max = 1, alpha = [0.01, 0.2]}
        bagging = {replicas = 4}
        [cases]
        plain = {}
        "BOSS, noisy" = {discovery.method = "boss", distortions.measurement_noise = 0.5}
    """,
    "pairs": """
        seed = 12
        models = 2
        model = {variables = 3, length = 60, max_lag = 2}
        distortions = {stride = [1, 2]}
        discovery = {tau_max = 1, alpha = [0.01, 0.2]}
        bagging = {replicas = 4}
    """,
    "generator": """
        kind = "calibration"
        seed = 13
        models = 2
        model = {generator = "program_f2aa4cc:chain", length = 50, options.coupling = [0.2, 0.6]}
        discovery = {tau_max = 1, alpha = 0.1}
        bagging = {replicas = 4}
        calibration = {reference_samples = 3, bagged_samples = 2}
    """,
    "outside": """
        seed = 14
        data = {index = "suite.csv"}
        discovery = {tau_max = 1, alpha = [0.01, 0.2]}
        bagging = {replicas = 4}
    """,
    "revised": """
        seed = 15
        models = 2
        model = {variables = 2, length = 40, max_lag = 1}
        discovery = {test = "gpdc", tau_max = 1, alpha = 0.05}
        bagging = {replicas = 2}
    """,
}
SMALL = {
    "models": 2,
    "model": {"variables": 3, "length": 90, "max_lag": 1},
    "discovery": {"tau_max": 1, "alpha": 0.1},
    "bagging": {"replicas": 3},
}
RUNS = {
    "distortions": SMALL | {
        "seed": 16,
        "model": {
            "variables": 3, "length": 120, "autocorrelation": 0.5, "max_lag": 1, "cross_links": 3,
            "contemporaneous": 0.3, "nonlinear": 0.3, "weibull": 0.3, "observed": 1.0,
            "draw": "grid",
        },
        "distortions": {
            "measurement_noise": 0.2, "missing": 0.01, "gaps": 0.03, "gap_length": 3, "stride": 2,
            "averaging": 2, "heavy_tails": 0.2, "trend": 0.2, "season": 0.3, "period": 7.5,
        },
    },
    "methods": SMALL | {
        "discovery": {"tau_max": 1, "alpha": 0.1, "engine": "auto", "max_tests": 10**6},
        "bagging": {
            "replicas": 3, "resampling": "blocks", "block_length": 3, "subsample": 0.7,
            "aggregation": "adjacency",
        },
        "cases": {
            "var": {"discovery": {"method": "var"}, "bagging": {"resampling": "subsample"}},
            "pcmci": {"discovery": {"method": "pcmci"}, "model": {"length": 60}},
        },
    },
    "own-test": SMALL | {
        "discovery": {
            "method": "pc", "test": "program_f2aa4cc:fisher", "test_options": {"lost": 4},
            "tau_max": 1, "alpha": 0.1,
        },
    },
}  # fmt: skip
SITE = """
[slurm]
jobs = 3
poll_seconds = 5
cores = 4
memory = "8GB"
processes = 2
walltime = "00:20:00"
queue = "short"
account = "physics"
job_name = "study"
job_cpu = 6
job_mem = "9G"
job_extra_directives = ["--qos=long"]
job_directives_skip = ["-n 1"]
job_script_prologue = ["module load python"]
shebang = "#!/bin/bash -l"
python = "/opt/env/bin/python"
interface = "lo"
death_timeout = 77
local_directory = "/scratch/spill"
log_directory = "job-logs"
worker_extra_args = ["--lifetime=1h"]
security = true

[slurm.scheduler_options]
interface = "lo"
port = 0
dashboard = false
dashboard_address = "127.0.0.1:0"

[driver]
cores = 2
memory = "3GB"
walltime = "02:00:00"
queue = "serial"
account = "climate"
job_extra_directives = ["--nice=5"]
"""
IN_SCRIPTS = (
    "00:20:00", "short", "physics", "study", "--cpus-per-task=6", "--mem=9G", "--qos=long",
    "module load python", "#!/bin/bash -l", "/opt/env/bin/python", "--death-timeout 77",
    "/scratch/spill", "job-logs", "--lifetime=1h", "02:00:00", "serial", "climate", "--nice=5",
)  # fmt: skip


# ---- inputs ----


def write_inputs():
    data = frame()
    data.to_csv("plain.csv")
    data[:70].to_csv("short.csv")
    data[["a", "b"]][50:].to_csv("two.csv")
    Path("lagged.csv").write_text("cause,effect,lag,edge\na,a,1,-->\na,b,1,-->\nb,c,0,-->\n")
    Path("lagless.csv").write_text("cause,effect\na,b\n")
    Path("suite.csv").write_text(
        "series,truth,group\nplain.csv,lagged.csv,lags\nshort.csv,lagged.csv,lags\n"
        "two.csv,lagless.csv,none\nshort.csv,lagless.csv,none\n"
    )
    Path("site.toml").write_text(SITE)
    Path("host.toml").write_text(SITE.replace('interface = "lo"\nport', 'host = "127.0.0.1"\nport'))
    Path("wrong.toml").write_text(SITE.replace("jobs", "jbos"))
    for name, text in EXPERIMENTS.items():
        Path(f"{name}.toml").write_text(text)


def chain(model_seed, sample_seed, length, coupling):
    """A generator. It reads both seeds, so that they are pinned too."""
    order = np.random.RandomState(model_seed).permutation(3)
    graph = np.full((3, 3, 2), "", "U3")
    graph[order[:-1], order[1:], 1] = "-->"
    series = np.random.RandomState(sample_seed).standard_normal((length, 3))
    for t in range(1, length):
        series[t, order[1:]] += coupling * series[t - 1, order[:-1]]
    return series, graph


def fisher(x, y, conditions, seed, lost=3):
    """A plug-in test. It reads its seed and an option, so that they are pinned too."""
    design, pair = np.column_stack([conditions, np.ones(len(x))]), np.column_stack([x, y])
    r = np.corrcoef((pair - design @ np.linalg.lstsq(design, pair)[0]).T)[0, 1]
    return r, np.exp(-(np.arctanh(r) ** 2) * (len(x) - lost * (1 + seed % 8)) / 2)


def classes():
    return (frame() > 0).astype(int)


def saved(name, write):
    """The path of a file that `write(frame, path)` has made."""
    write(frame(), name)
    return name


def by_months(name, data, path):
    months = pd.date_range("2001-01", periods=12, freq="MS").strftime("%b")
    years = pd.Index(range(2001, 2013), name="Year")
    pd.DataFrame(data[name].to_numpy().reshape(12, 12), years, months).to_csv(path)


def across(data, path):
    data.set_axis(range(1871, 2015)).T.rename_axis("Country").to_csv(path)


def long(data, path):
    data.melt(var_name="symbol", ignore_index=False).to_csv(path)


def panel(data, path):
    data.assign(person=np.arange(144) // 12 + 101, wave=np.arange(144) % 12 + 1).to_csv(
        path, columns=["person", "wave", *data], index=False
    )


def rdb(data, path):
    rows = data.to_csv(sep="\t", header=False)
    Path(path).write_text(f"# A gauge\ndatetime\ta\tb\tc\n20d\t14n\t14n\t14n\n{rows}")


def in_parts(data, path):
    data.assign(y=data.index.year, m=data.index.month).to_csv(path, index=False)


def in_quarters(data, path):
    quarters = pd.period_range("1980Q1", periods=len(data), freq="Q", name="quarter")
    data.set_axis(quarters).drop(quarters[30]).to_csv(path)


def kind_of_error(function, *args, **keywords):
    try:
        function(*args, **keywords)
    except bagsim.BagsimError as error:
        return "input" if isinstance(error, bagsim.InputError) else "other"
    return "none"


# ---- discover ----

SHUFFLED = {"sig_samples": 20}
DISCOVERIES = {
    "pcmci": (frame, {"method": "pcmci", "tau_max": 2}),
    "var": (frame, {"method": "var", "alpha": [0.01, 0.2]}),
    "boss": (frame, {"method": "boss", "forbid": ["a->b@1"], "require": ["c->a@1"]}),
    "spline": (frame, {"method": "pcmciplus", "test": "spline"}),
    "own-test": (frame, {"method": "pc", "test": fisher, "test_options": {"lost": 9}}),
    "named-test": (frame, {"test": "program_f2aa4cc:fisher", "replicas": 4}),
    "probability": (frame, {"probability": True, "alpha": [0.01, 0.1], "test": "parcorr"}),
    "auto": (frame, {"alpha": "auto", "probability": True, "seed": 2}),
    "auto-base": (frame, {"alpha": "auto", "replicas": 0}),
    "one-month": (frame, {"months": 3, "columns": ["a", "b"], "replicas": 0}),
}
SLOW_DISCOVERIES = {
    "spline-twins": (frame, {"test": "spline", "probability": True, "replicas": 4}),
    "spline-lpcmci": (frame, {"method": "lpcmci", "test": "spline", "replicas": 3}),
    "spline-boss": (frame, {"method": "boss", "test": "spline", "replicas": 3}),
    "gpdc-lagged": (curved, {"test": "gpdc", "alpha": 0.01, "replicas": 3}),
    "gpdc-repeats": (curved, {"test": "gpdc_repeats", "alpha": 0.01, "replicas": 3}),
    "ranks": (frame, {"test": "robust_parcorr", "method": "pcmci", "replicas": 2}),
    "weighted": (frame, {"test": "parcorr_wls", "replicas": 2}),
    "gsquared": (classes, {"test": "gsquared", "replicas": 2}),
    "cmisymb": (classes, {
        "test": "cmisymb", "test_options": SHUFFLED, "tau_max": 0, "replicas": 2,
    }),
    "cmiknn": (curved, {
        "test": "cmiknn", "test_options": SHUFFLED | {"workers": 1}, "tau_max": 0, "replicas": 2,
        "resampling": "subsample",
    }),
}  # fmt: skip
for _name, (_data, _options) in (DISCOVERIES | SLOW_DISCOVERIES).items():
    case(
        partial(discover, _data, **_options), name=f"added-{_name}", slow=_name in SLOW_DISCOVERIES
    )

FILES = {
    "tidy.csv": (pd.DataFrame.to_csv, {"layout": "tidy"}),
    "across.csv": (across, {"layout": "across"}),
    "long.csv": (long, {"layout": "long"}),
    "panel.csv": (panel, {"layout": "panel"}),
    "gauge.rdb": (rdb, {}),
    "stata.dta": (pd.DataFrame.to_stata, {}),
    "parts.csv": (in_parts, {"time": ["y", "m"]}),
    "quarters.csv": (in_quarters, {}),
}


def read(name, write, options):
    """With the options, and where a layout is all that they give, also as it is recognised."""
    found = {"told": discover(saved(name, write), replicas=0, **options)}
    if "layout" in options:
        found["recognised"] = discover(name, replicas=0)
    return found


for _name, (_write, _options) in FILES.items():
    case(partial(read, _name, _write, _options), name=f"read-{Path(_name).stem}")


@case(name="read-months")
def read_months():
    """A table of months holds one variable, so two are joined."""
    files = [saved(f"{name}.csv", partial(by_months, name)) for name in "ab"]
    return {
        "told": discover(files, replicas=0, layout="months"),
        "recognised": discover(files, replicas=0),
    }


@case
def added_flags():
    line = f"discover {saved('long.csv', long)} --tau-max 1 --layout long --replicas 8"
    document = json.loads(command(f"{line} --probability --alpha auto --format json"))
    own = f"{line} --test program_f2aa4cc:fisher --test-option lost=5 --format csv"
    return {
        "json": dict.fromkeys(document, True) | {"links": pd.DataFrame(document["links"])},
        "own test": table(command(own)),
        "boss": table(command(f"{line} --method boss --format csv")),
        "check": "jbos" in command("submit cases.toml -o s.zarr --cluster wrong.toml --check", 2),
    }


@case
def added_errors():
    result = discover(frame, replicas=0)
    submit = partial(bagsim.submit, "cases.toml", "s.zarr")
    return {
        "misspelt": kind_of_error(discover, frame, replcas=3),
        "model": kind_of_error(bagsim.random_model, variables=3, lags=2),
        "no votes": kind_of_error(discover, frame, replicas=0, probability=True),
        "hidden": kind_of_error(discover, frame, method="lpcmci", probability=True),
        "layout": kind_of_error(discover, frame, layout="round"),
        "figure": kind_of_error(bagsim.plot, result, "absent"),
        "rule": kind_of_error(bagsim.write_report, result, "page", aggregation="shd"),
        "no store": kind_of_error(bagsim.status, "absent.zarr"),
        "other seed": kind_of_error(
            bagsim.run, "cases.toml", stored("cases"), overrides={"seed": 1}
        ),
        # tests/cluster runs on a real SLURM. Here it is enough that the file is read.
        "run": kind_of_error(bagsim.run, "cases.toml", "s.zarr", cluster="wrong.toml"),
        "check": kind_of_error(submit, cluster="wrong.toml", check=True),
    }


# ---- tables, figures and pages ----


@case
def link_tables():
    result = discover(frame, alpha=0.3)
    result.to_netcdf("result.nc")
    return {
        "plain": bagsim.links(result=result),
        "near misses": bagsim.links(result, near_misses=True),
        "saved": bagsim.links("result.nc"),
        "selected": bagsim.links(result.sel(lag=[1])),
        "selected for tigramite": bagsim.to_tigramite(result.sel(lag=[1])),
        "true": bagsim.links(bagsim.random_model(variables=3, max_lag=2).graph(2)),
    }


def drawn(subject, names, **where):
    """Whether each is a matplotlib figure with something in it. Its looks may change."""
    figures = {
        name or "default": bagsim.plot(result_or_summary=subject, figure=name, **where)
        for name in names
    }
    return {name: any(one.has_data() for one in figure.axes) for name, figure in figures.items()}


@case(slow=True)
def figures():
    result = discover(frame, probability=True, alpha=[0.01, 0.1])
    of_result = (None, "graph", "frequencies", "probabilities", "reliability")
    of_benchmark = (None, "pr_curves", "alpha_panel", "pr_auc", "pairs", "reliability")
    return {
        "result": drawn(result, of_result, alpha=0.1),
        "benchmark": drawn(bagsim.open_results(stored("pairs")), of_benchmark),
        "calibration": drawn(stored("generator"), (None, "scatter", "winner_bias", "bias")),
    }


@case(slow=True)
def pages():
    result = discover(frame, probability=True)
    bagsim.write_report(discover(frame, replicas=0), "found")
    page = bagsim.write_report(result_or_store=result, directory="found", overwrite=True)
    bagsim.write_report(stored("cases"), "ruled", aggregation="shd")
    return {
        "page": page.as_posix(),
        "result": folder("found"),
        "links": bagsim.links("found"),
        "store": folder("ruled"),
    }


# ---- experiments ----


def ran(experiment):
    with dask_client() as client:
        return bagsim.run(experiment, "new.zarr", client=client)


for _name, _experiment in RUNS.items():
    case(partial(ran, _experiment), name=f"run-{_name}", slow=_name != "distortions")


@case(slow=True)
def run_keywords():
    with dask_client() as client:
        summary = bagsim.run(
            SMALL | {"models": 6},
            "new.zarr",
            scheduler=client.scheduler.address,
            scale=0.5,
            overrides={"model.length": 50, "discovery": {"alpha": [0.05, 0.2]}},
        )
    return {"summary": summary}


@case
def other_rules():
    store = stored("pairs")
    return {
        "one": bagsim.open_results(store, aggregation="adjacency"),
        "two": bagsim.open_results(store, aggregation=["acyclic", "shd"]),
    }


@case
def listed():
    return {name: bool(text) for name, text in bagsim.list_experiments().items()}


@case(slow=True)
def planned():
    plan = bagsim.plan(experiment="pairs.toml", scale=0.5, overrides=["models=4"])
    sizes = ("core_hours", "tiles", "files", "disk_bytes", "memory_bytes")
    return {
        "class": isinstance(plan, bagsim.Plan),
        "Plan": {name: getattr(plan, name) > 0 for name in sizes}  # they depend on the machine
        | {"at_least": plan.at_least, "core_hours_by_setting": list(plan.core_hours_by_setting)},
    }


@case
def statuses():
    def read(store):
        status = bagsim.status(store=store)
        names = (
            "state", "complete", "done", "left", "total", "failed", "failed_cells", "core_seconds",
        )  # fmt: skip
        return {
            "class": isinstance(status, bagsim.Status),
            "Status": {name: getattr(status, name) for name in names}
            | {"first_failure": status.first_failure is None, "rate": status.rate is None},
        }

    store = stored("cases")
    whole = read(store)
    max(store.glob("run/done/bagged/0/*")).unlink()
    return {"whole": whole, "unfinished": read(store)}


@case
def submitted():
    scripts = bagsim.submit(
        experiment="cases.toml",
        store="sent.zarr",
        cluster="site.toml",
        scale=0.5,
        overrides={"models": 8},
        dry_run=True,
    )
    return {
        "scripts": {word: word in scripts for word in IN_SCRIPTS},
        "host": "#SBATCH" in bagsim.submit(SMALL, "sent.zarr", cluster="host.toml", dry_run=True),
        "written": Path("sent.zarr").exists(),
    }


for _name in EXPERIMENTS:
    for _step in (opened, rescored, reported, resumed, raised):
        _slow = _step in (reported, raised) or (_name, _step) == ("revised", resumed)
        # An index sets the number of data sets, and `pages` reports the store with cases.
        if (_name, _step) not in (("outside", raised), ("cases", reported)):
            case(partial(_step, _name), name=f"{_name}-{_step.__name__}", slow=_slow)
