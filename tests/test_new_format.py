"""A format takes one file, and costs nothing until a file needs it."""

import gzip
import subprocess
import sys

import pytest
import samples
from helpers import codes, refused

import tollwise
from tollwise.io import formats
from tollwise.model.plugins import discover

JSON_LINES = '''"""JSON Lines: one object on each line, whose keys are the titles of the columns."""

import json

from tollwise.io.sources.files import File, Format
from tollwise.io.tabular.grid import Grid, typed_cells
from tollwise.io.sources.paths import reporting_damage


def _table(file: File) -> Grid:
    with reporting_damage(file.where, "not valid JSON Lines", "Export it again."):
        rows = [dict(json.loads(line)) for line in file.text.split("\\n") if line.strip()]
    titles = list(dict.fromkeys(title for row in rows for title in row))
    columns = [typed_cells([row.get(title) for row in rows]) for title in titles]
    return Grid.of_columns(file.where, titles, columns)


FORMAT = Format(suffixes=(".jsonl",), tables=_table)
'''


@pytest.fixture
def json_lines(write, monkeypatch):
    folder = write("json_lines.py", JSON_LINES).parent
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(folder)])
    discover.cache_clear()
    yield
    discover.cache_clear()
    del sys.modules["tollwise.io.formats.json_lines"]


def test_a_new_module_serves_every_kind_of_table(json_lines, write):
    roads = samples.ROADS.to_json(orient="records", lines=True).encode()
    links = write("roads.jsonl.gz", gzip.compress(roads))
    trips = write("trips.jsonl", '{"origin": 1, "destination": 3, "trips": 30}')
    problem = tollwise.build(links, trips)
    assert problem.network.free_flow_time.tolist() == [4.5, 3, 9, 6]
    assert (problem.periods[0].classes[0].trips.tolist(), codes(problem)) == ([30], [])
    with refused("not valid JSON Lines"):
        tollwise.build(links, write("bad.jsonl", "{"))


def test_text_files_load_no_other_format_s_library(example):
    script = f"import sys, tollwise; tollwise.load({str(example)!r}); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    heavy = {"h5py", "pandas", "pyarrow", "python_calamine", "shapefile", "sqlite3", "xlrd"}
    assert "tollwise.io.formats.omx" in loaded and not loaded & heavy
