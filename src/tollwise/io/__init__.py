"""Read a scenario and its files into a `Problem`, and write tables and matrices out again.

Each of these parts imports only from the parts below it in the list:

- `scenario` puts a whole problem together. Start there, at `api.py`.
- `demand` turns trips into classes of travellers between zones.
- `network` turns the tables of links, nodes and turns into a `Network`.
- `formats` has one module for each file format.
- `sources` finds and opens files, and defines what a format hands over.
- `schema.py` lists the keys of a scenario.
- `tabular` turns cells into named columns of numbers and ids, and accounts for every column.

`export.py` stands apart from these, and turns tables of results into CSV and GeoJSON.
"""
