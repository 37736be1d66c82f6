"""The quick writers of tables give the same bytes as Python's plain ones."""

import csv
import io
import json

import numpy as np

from tollwise.core.tables import rows_of, texts
from tollwise.io.export import csv_file, geojson_file


def awkward_table(rows):
    rng = np.random.default_rng(0)
    floats = rng.normal(size=rows) * 10.0 ** rng.integers(-20, 20, rows)
    floats[:9] = np.nan, np.inf, -np.inf, 0.0, -0.0, 1e-4, 1e15, 1e16, 3.0
    words = ["plain", "a,b", 'say "so"', "two\nlines", "", " é ", 2.5, np.nan]
    return {
        "float": floats,
        "whole, or not": rng.integers(-5, 10**12, rows),
        "flag": rng.random(rows) < 0.5,
        "text": texts(words[row % len(words)] for row in range(rows)),
    }


def test_csv_is_as_the_standard_writer_has_it():
    table, expected = awkward_table(5000), io.StringIO()
    rows = [["" if cell != cell else cell for cell in row.values()] for row in rows_of(table)]
    csv.writer(expected).writerows([list(table), *rows])
    assert csv_file(table) == expected.getvalue().encode()
    assert csv_file({"a": np.zeros(0), "b": texts([])}) == b"a,b\r\n"


def test_geojson_is_as_the_standard_writer_has_it(city):
    network = city.network
    table = awkward_table(len(network.tail))
    ends = network.coordinates[np.column_stack([network.tail, network.head])].tolist()
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": line},
            "properties": {
                k: None if x != x or x in (np.inf, -np.inf) else x for k, x in row.items()
            },
        }
        for line, row in zip(ends, rows_of(table), strict=True)
    ]
    expected = json.dumps({"type": "FeatureCollection", "features": features})
    assert geojson_file(network, table) == expected.encode()
