"""Time this checkout beside an earlier commit, or its plain compiler beside its tuned one.

Each version runs in a process of its own, and the two take turns at short timings, so that the
machine's changes of pace fall on both alike. A case's ratio is the median over those pairs of
turns.
"""

import contextlib
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOLERANCE = 1.05  # A case fails if it takes more than this multiple of the earlier commit's time.

# Each case has this many pairs of turns, which is enough for a ratio good to about 2%.
CASES = {
    "cold Barcelona": 41,
    "cold Winnipeg": 41,
    "cold Chicago-Sketch": 31,
    "cold Berlin-Center": 25,
    "cold Austin": 9,
    "cold sioux-classes": 101,
    "cold sioux-cordon-elastic": 101,
    "cold sioux-spread": 41,
    "re-solve sioux-spread": 21,
    "re-solve sioux-10": 101,
    "re-solve anaheim-corridor-12": 101,
    "re-solve winnipeg-corridor-8": 31,
    "re-solve chicago-corridor-12": 21,
    "gradient anaheim-corridor-12": 101,
    "gradient chicago-corridor-12": 21,
}


@contextlib.contextmanager
def source_of(commit):
    """Yield a temporary folder that holds a commit's package."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder, "src")


def compare(commit):
    """Print the table, and return a complaint if any case is slower than `TOLERANCE` allows."""
    print(f"| case | {commit}, ms | now, ms | ratio |\n" + "|---" * 4 + "|")
    slower = []
    with source_of(commit) as earlier, _version(earlier) as then, _version(ROOT / "src") as now:
        for case, turns in CASES.items():
            if _print_row(case, turns, then, now) > TOLERANCE:
                slower.append(case)
    return f"Slower by more than {TOLERANCE - 1:.0%}: {', '.join(slower)}" if slower else None


def compare_compilers():
    """Print the plain compiler's times beside the tuned one's: whole runs, and then solves."""
    source = ROOT / "src"
    environment = os.environ | {"PYTHONPATH": str(source)}
    print("| case | tuned, ms | plain, ms | ratio |\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as folder:

        def demo(setting):
            """Time `tollwise demo` as a whole process, with a cache that starts empty."""
            settings = {"TOLLWISE_JIT": setting, "NUMBA_CACHE_DIR": folder}
            command, started = [sys.executable, "-m", "tollwise", "demo"], time.perf_counter()
            subprocess.run(
                command, cwd=folder, env=environment | settings, check=True, capture_output=True
            )
            return time.perf_counter() - started

        for case, turns in (("demo, first run", 1), ("demo, later runs", 9)):
            times = [(demo("auto"), demo("plain")) for _ in range(turns)]
            if not any(Path(folder).glob("tollwise/tuned-*")):
                raise SystemExit("the tuned compiler is not used on this version of Numba")
            _print_times(case, times)
    with _version(source, "auto") as tuned, _version(source, "plain") as plain:
        for case, turns in CASES.items():
            _print_row(case, turns, tuned, plain)


def _print_row(case, turns, first, second):
    """Time a case on two versions by turns, and return the second's time over the first's."""
    first(case), second(case)  # to read the files
    pairs = [
        (first(case), second(case)) if turn % 2 else (second(case), first(case))[::-1]
        for turn in range(turns)
    ]
    if any(abs(new[1] / old[1] - 1) > 1e-6 for old, new in pairs):
        raise SystemExit(f"the two versions disagree on {case}")
    return _print_times(case, [(old[0], new[0]) for old, new in pairs])


def _print_times(case, pairs):
    """Print the medians of pairs of seconds, and return the median of their ratios."""
    old, new = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(second / first for first, second in pairs)
    print(f"| {case} | {1e3 * old:,.3f} | {1e3 * new:,.3f} | {ratio:.2f} |", flush=True)
    return ratio


@contextlib.contextmanager
def _version(source, compiler="auto"):
    """Yield a function that times a case on the package in `source`, in another process.

    The function returns the seconds, and the total travel time as a check on the answer.
    """
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    environment["TOLLWISE_JIT"] = compiler
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, __file__], env=environment, **pipes) as process:

        def turn(case):
            print(case, file=process.stdin, flush=True)
            return tuple(map(float, process.stdout.readline().split()))

        yield turn


def _turns(case):
    """Yield the seconds for one solve or gradient, and the total travel time, without end."""
    import networks
    import numpy as np

    import tollwise

    kind, name = case.split()
    problem = networks.scenario(name) if name.islower() else networks.network(name)
    prices = 0.1 * problem.price_set.high
    while kind == "cold":
        started = time.perf_counter()
        flows = tollwise.Assignment(problem).solve(prices)
        yield time.perf_counter() - started, flows.travel_time
    assignment = tollwise.Assignment(problem)
    while True:
        taken = {"re-solve": 0.0, "gradient": 0.0}
        for moved in prices * (1 + 0.05 * np.eye(len(prices))):
            flows = assignment.solve(prices)
            started = time.perf_counter()
            flows = assignment.solve(moved)
            solved = time.perf_counter()
            if kind == "gradient":
                flows.gradient()
            taken["re-solve"] += solved - started
            taken["gradient"] += time.perf_counter() - solved
        yield taken[kind] / len(prices), flows.travel_time


if __name__ == "__main__":
    if sys.platform == "linux":  # both versions on one core, since two can differ by a tenth
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    current = turns = None
    for line in sys.stdin:
        if line != current:
            current, turns = line, _turns(line)
        print(*next(turns), flush=True)
