"""What `discover` needs: time and memory by size, threads, start-up, and time to stop.

Each figure comes from a process of its own.
"""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

BAGSIM = (sys.executable, "-m", "bagsim")
DISCOVER = """
import resource, sys, time, warnings
import bagsim
warnings.simplefilter("ignore", bagsim.BagsimWarning)
variables, length, replicas, workers = map(int, sys.argv[1:])
series = bagsim.random_model(variables=variables, autocorrelation=0.6).simulate(length)
bagsim.discover(series[:100, :3], tau_max=5)
began = time.perf_counter()
bagsim.discover(series, tau_max=5, replicas=replicas, workers=workers)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
# N, T, B and threads
SIZES = (
    (10, 500, 1000, 1),
    (10, 5000, 1000, 1),
    (10, 500, 10_000, 1),
    (100, 500, 1000, 1),
    (100, 5000, 100, 2),
)


def discover(*size: int) -> tuple[float, float]:
    """Seconds, and the process's peak memory in MB."""
    printed = subprocess.check_output([sys.executable, "-c", DISCOVER, *map(str, size)])
    seconds, megabytes = map(float, printed.split())
    return seconds, megabytes


def command_seconds(*arguments: str, **environment: str) -> float:
    began = time.perf_counter()
    env = os.environ | environment
    subprocess.run([*BAGSIM, *arguments], env=env, check=True, capture_output=True)
    return time.perf_counter() - began


def seconds_to_stop(*arguments: str) -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    with subprocess.Popen([*BAGSIM, *arguments], stderr=subprocess.DEVNULL) as process:
        time.sleep(6)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        if process.wait() != 130:
            raise SystemExit(f"discover ended with status {process.returncode}, not by Ctrl-C")
        return time.perf_counter() - began


def print_growth() -> None:
    print("| N | T | B | threads | time | peak memory |\n|---|---|---|---|---|---|")
    for size in SIZES:
        seconds, megabytes = discover(*size)
        print("|", " | ".join(f"{n:,}" for n in size), f"| {seconds:.2f} s | {megabytes:.0f} MB |")


def print_waits(folder: Path) -> None:
    small, dense = str(folder / "small.csv"), str(folder / "dense.csv")
    command_seconds("simulate", "--variables", "5", "-o", small)
    command_seconds("simulate", "--variables", "30", "--length", "1000", "-o", dense)
    run = ("discover", small, "--tau-max", "5")
    cache = str(folder / "cache")
    waits = {
        "a first `bagsim discover`, which compiles": command_seconds(*run, NUMBA_CACHE_DIR=cache),
        "from Ctrl-C to exit, in a dense search": seconds_to_stop(
            "discover", dense, "--tau-max", "5", "--alpha", "0.99"
        ),
    }
    print("| wait | time |\n|---|---|")
    for name, seconds in waits.items():
        print(f"| {name} | {seconds:.2f} s |")


def main() -> None:
    print_growth()
    pairs = [[discover(10, 500, 10_000, workers)[0] for workers in (1, 2)] for _ in range(3)]
    one, two = map(min, zip(*pairs, strict=True))
    print(f"\nTwo threads are {one / two:.2f} times as fast as one.\n")
    with TemporaryDirectory() as folder:
        print_waits(Path(folder))


if __name__ == "__main__":
    main()
