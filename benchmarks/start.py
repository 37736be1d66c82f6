"""Time `tollwise demo` as a whole process: the first run, which compiles, and later ones.

    python benchmarks/start.py --against COMMIT

The two versions take turns, each with its own empty cache, and with its Python compiled as an
installation would have it.
"""

import argparse
import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import releases

FIRST_RUNS, LATER_RUNS = 2, 9
# A run fails if it takes more than this multiple of the other version's time. The first release
# compiled far more slowly, so the limits against it are lower.
MOST = {"first": releases.TOLERANCE, "later": releases.TOLERANCE}
MOST_AGAINST_FIRST_RELEASE = {"first": 0.6, "later": 1.0}


def seconds(source, cache, *words):
    """Return the seconds that `tollwise` takes, with `words` as its arguments."""
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    command, started = [sys.executable, "-m", "tollwise", *words], time.perf_counter()
    subprocess.run(command, cwd=cache.parent, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def main():
    """Print the table, and return a complaint if a run is slower than `MOST` allows."""
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--against", metavar="COMMIT", required=True)
    commit = arguments.parse_args().against
    with releases.source_of(commit) as earlier, tempfile.TemporaryDirectory() as folder:
        sources = [earlier, shutil.copytree(releases.ROOT / "src", Path(folder, "src"))]
        for source in sources:
            compileall.compile_dir(source, quiet=1)

        def turns(count, *words, fresh=False):
            """Return `count` pairs of seconds, earlier version first. A `fresh` run compiles."""
            caches = ([Path(folder, f"{run * fresh}.{k}") for k in (0, 1)] for run in range(count))
            return [
                [seconds(*both, *words) for both in zip(sources, own, strict=True)]
                for own in caches
            ]

        found = {"first": turns(FIRST_RUNS, "demo", fresh=True), "later": turns(LATER_RUNS, "demo")}
        found["assign"] = turns(LATER_RUNS, "assign", earlier / "tollwise/example/scenario.toml")
    print(f"| run | {commit}, s | now, s | ratio |\n" + "|---" * 4 + "|")
    missed, most = [], MOST_AGAINST_FIRST_RELEASE if commit.startswith("09c89e9") else MOST
    for name, pairs in found.items():
        old, new = map(statistics.median, zip(*pairs, strict=True))
        ratio = statistics.median(own / other for other, own in pairs)
        print(f"| {name} | {old:.2f} | {new:.2f} | {ratio:.2f} |")
        missed += [name] * (ratio > most.get(name, ratio))
    return f"Too slow: {', '.join(missed)}" if missed else None


if __name__ == "__main__":
    raise SystemExit(main())
