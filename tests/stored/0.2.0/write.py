"""Write the checkpoints and fingerprints in this folder. Only release 0.2.0 may run this."""

import json
import tempfile
from pathlib import Path

import tollwise
from problems import CHECKPOINTS, IN_MEMORY, REPOSITORY, make

HERE = Path(__file__).parent
STUDIES = ["area-charge", "express-lanes", "second-best"]

assert tollwise.__version__ == "0.2.0"
(HERE / "checkpoints").mkdir(exist_ok=True)
for name, (problem, max_solves, options) in CHECKPOINTS.items():
    path = HERE / "checkpoints" / f"{name}.json"
    path.unlink(missing_ok=True)
    solution = tollwise.solve(
        make(problem, None), threads=1, max_solves=max_solves, checkpoint=path, **options
    )
    assert solution.status == "solve_limit", name

# Of the cases of input, those with a known travel time are the ones that must load.
cases = [row.split(",") for row in (REPOSITORY / "tests/cases/expected.csv").read_text().split()]
names = [*IN_MEMORY, "init", *(f"init --study {study}" for study in STUDIES)]
names += sorted(
    f"problems/bayside/{file.name}" for file in REPOSITORY.glob("problems/bayside/*.toml")
)
names += [f"tests/cases/{row[0]}" for row in cases[1:] if row[1]]
for file in sorted(REPOSITORY.glob("problems/*.toml")):
    if "TOLLWISE_DATA" not in file.read_text():
        names.append(f"problems/{file.name}")
fingerprints = {}
for name in names:
    with tempfile.TemporaryDirectory() as folder:
        fingerprints[name] = make(name, folder).fingerprint()
(HERE / "fingerprints.json").write_text(json.dumps(fingerprints, indent=1) + "\n")
