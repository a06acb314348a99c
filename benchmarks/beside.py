"""Set this checkout's speed beside a commit's, such as a release's, in turns and by CPU time.

Usage: python benchmarks/beside.py [COMMIT] [WORD]     by default 0.2.0, and all rows
"""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

GRID = [1e-5, 1e-4, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.99]
RELEASE = "f2aa4ccd020b7ceb8d67fa035a29507916b4f254"
HIDDEN = {"method": "lpcmci", "replicas": 10}
# Among so many variables, hardly any model with the paper's a = 0.95 is stationary.
WIDE = {"tau_max": 3, "model": {"autocorrelation": 0.6}}
WORK = {  # N, T, models, and the options of discover
    "N = 10, T = 200, B = 200": (10, 200, 20, {"replicas": 200}),
    "N = 40, T = 500, B = 50": (40, 500, 6, {"replicas": 50}),
    "PC, N = 5, T = 200, B = 100": (5, 200, 10, {"method": "pc"}),
    "N = 5, T = 200, 14 α, B = 50": (5, 200, 4, {"replicas": 50, "alpha": GRID}),
    "N = 5, T = 500, τmax = 40, 11 α": (
        5,
        500,
        2,
        {"replicas": 25, "alpha": GRID[:11], "tau_max": 40},
    ),
    "N = 300, T = 1,000, τmax = 3, B = 20": (300, 1000, 1, WIDE | {"replicas": 20}),
    "N = 300, the same at α = 0.001, B = 100": (300, 1000, 1, WIDE | {"alpha": 0.001}),
    "`spline`, N = 40, T = 500, B = 10": (40, 500, 6, {"replicas": 10, "test": "spline"}),
    "LPCMCI with `spline`, N = 4, B = 10": (4, 200, 3, HIDDEN | {"test": "spline"}),
    "GPDC, N = 5, T = 200, B = 4": (5, 200, 2, {"replicas": 4, "test": "gpdc"}),
}
COMMANDS = {"--help": 15, "discover series.csv --tau-max 2": 7}  # and their turns
TURNS = 3
TIMER = """
import json, sys, time, warnings, bagsim
warnings.simplefilter("ignore")
for line in sys.stdin:
    variables, length, seed, options = json.loads(line)
    model = bagsim.random_model(variables=variables, seed=seed, **options.pop("model", {}))
    series = model.simulate(length, seed)
    began = time.process_time()
    bagsim.discover(series, workers=1, **{"tau_max": 5} | options)
    print(time.process_time() - began, flush=True)
"""


def start(checkout: Path, folder: str, *arguments: str) -> subprocess.Popen[str]:
    env = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, *arguments], cwd=folder, env=env, text=True, **pipes)


def call_seconds(timer: subprocess.Popen[str], *call: object) -> float:
    print(json.dumps(call), file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def command_seconds(checkout: Path, folder: str, command: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    process = start(checkout, folder, "-m", "bagsim", *command.split())
    process.communicate()
    if process.returncode:
        raise SystemExit(f"bagsim {command} failed in {checkout}")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def sample_seconds(checkout: Path, samples: int = 5000) -> float:
    """What one more sample without replicas adds to a calibration, from simulation to summary."""
    command = "run calibration2 --workers 1 --set models=4 --set calibration.reference_samples="
    seconds = []
    for count in (10, 10 + samples):
        with TemporaryDirectory() as folder:
            seconds.append(command_seconds(checkout, folder, f"{command}{count}"))
    return (seconds[1] - seconds[0]) / (4 * samples)


def show(name: str, ours: float, theirs: float) -> None:
    print(
        f"| {name} | {ours * 1e3:,.2f} ms | {theirs * 1e3:,.2f} ms | {theirs / ours:.2f} |",
        flush=True,
    )


def main(checkouts: list[Path], folder: str, word: str) -> None:
    print("| a call | this checkout | the other | times as fast |\n|---|---|---|---|")
    command_seconds(checkouts[0], folder, "simulate -o series.csv")
    for command, turns in () if word else COMMANDS.items():
        times = [[command_seconds(c, folder, command) for c in checkouts] for _ in range(1 + turns)]
        show(f"`bagsim {command}`", *np.median(times[1:], axis=0))
    with (
        start(checkouts[0], folder, "-c", TIMER) as ours,
        start(checkouts[1], folder, "-c", TIMER) as theirs,
    ):
        for name, (variables, length, models, options) in WORK.items():
            if word not in name:
                continue
            times = [
                [call_seconds(timer, variables, length, seed, options) for timer in (ours, theirs)]
                for seed in range(models)
                for _ in range(TURNS)
            ]
            show(name, *np.median(np.reshape(times, (models, TURNS, 2)), axis=1).mean(axis=0))
    if not word:
        times = [[sample_seconds(checkout) for checkout in checkouts] for _ in range(TURNS)]
        show("a sample of `calibration2`", *np.median(times, axis=0))


if __name__ == "__main__":
    commit, word = [*sys.argv[1:], *[RELEASE, ""][len(sys.argv) - 1 :]]
    here = Path(__file__).resolve().parents[1]
    with TemporaryDirectory() as scratch, TemporaryDirectory() as other:
        files = subprocess.check_output(["git", "archive", commit], cwd=here)
        subprocess.run(["tar", "-x"], input=files, cwd=other, check=True)
        main([here, Path(other)], scratch, word)
