"""Plant a seeded sample of faults, one at a time, and count those that the quick tests catch.

The exit status is 1 if they catch fewer than 90% of those that change a result.
"""

import argparse
import os
import random
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tools.mutants.faults import Mutant, mutants_of
from tools.mutants.trial import enter_copy, run_tests

ROOT = Path(__file__).parents[2]
AIM = 0.9
_SUMMARY = "tests/study/summary"
_RELEASE = "tests/released/test_release.py::test_a_case_gives_what_it_gave_in_the_release[{}]"
TESTS = {  # of each package, the likeliest to fail first
    "bagsim/analysis": [
        "tests/analysis",
        "tests/api/test_discovery.py",
        "tests/api/test_showing.py",
        "tests/study/test_one_analysis.py",
        *map(_RELEASE.format, ("defaults", "discover-blocks", "discover-subsample")),
    ],
    "bagsim/metrics": ["tests/metrics", _SUMMARY],
    "bagsim/models": [
        "tests/models",
        "tests/study/experiment/test_generator.py",
        _RELEASE.format("models"),
    ],
    "bagsim/study/summary": [
        _SUMMARY,
        "tests/study/test_store.py",
        "tests/study/test_one_analysis.py",
    ],
}


def sample(count: int, seed: int) -> list[tuple[str, Mutant]]:
    """Equally many from each package."""
    rng, chosen = random.Random(seed), []
    for package in TESTS:
        paths = sorted(Path(package).rglob("*.py"))
        found = [mutant for path in paths for mutant in mutants_of(path, path.read_bytes())]
        chosen += [
            (package, one) for one in rng.sample(found, min(count // len(TESTS), len(found)))
        ]
    rng.shuffle(chosen)  # so that a run that is cut short is still a fair sample
    return chosen


def tests_of(package: str, path: Path) -> list[str]:
    """A module's own tests come first."""
    files = []
    for entry in TESTS[package]:
        files += (
            sorted(map(str, Path(entry).rglob("test_*.py"))) if Path(entry).is_dir() else [entry]
        )
    return sorted(files, key=lambda file: Path(file).name != f"test_{path.name}")


@contextmanager
def planted(mutant: Mutant) -> Iterator[None]:
    source, times = mutant.path.read_bytes(), mutant.path.stat()
    mutant.path.write_bytes(mutant.planted(source))
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = False
        mutant.path.write_bytes(source)
        os.utime(mutant.path, ns=(times.st_atime_ns, times.st_mtime_ns))  # or numba compiles anew


def judge(mutants: list[tuple[str, Mutant]], harmless: dict[str, str]) -> bool:
    limits, caught, missed = {}, 0, 0
    for package, mutant in mutants:
        tests = tests_of(package, mutant.path)
        if package not in limits:
            usual = run_tests(tests, 3600)
            if usual.failure:
                sys.exit(f"Without any fault, {usual.failure}:\n{Path('pytest.log').read_text()}")
            limits[package] = 60 + 2 * int(usual.cpu_seconds)  # beyond it, a loop is endless
        with planted(mutant):
            trial = run_tests(tests, limits[package])
        is_missed = not trial.failure and mutant.name not in harmless
        caught, missed = caught + bool(trial.failure), missed + is_missed
        word = "MISSED" if is_missed else "caught" if trial.failure else "harmless"
        print(f"{word} at line {mutant.line}, in {trial.cpu_seconds:.0f} s: {mutant.name}")
        print(f"    {trial.failure or harmless.get(mutant.name, 'every test passed')}", flush=True)
    rate = caught / max(caught + missed, 1)
    print(f"Of {len(mutants)} mutants, {len(mutants) - caught - missed} change no result.")
    print(f"Of the others, {caught} were caught and {missed} missed: {rate:.0%}.")
    return rate >= AIM


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.mutants", description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="keep those whose name holds this text")
    arguments = parser.parse_args()
    harmless = tomllib.loads(Path(__file__).with_name("harmless.toml").read_text("utf-8"))
    with TemporaryDirectory() as scratch:
        enter_copy(ROOT, Path(scratch))
        mutants = [
            m for m in sample(arguments.count, arguments.seed) if arguments.only in m[1].name
        ]
        if not mutants:
            parser.error("no mutant is left to try")
        sys.exit(0 if judge(mutants, harmless) else 1)


if __name__ == "__main__":
    main()
