"""Turn the tables of links, nodes and turns into the model's `Network`.

Start at `network_files.py`, which opens the tables. `links.py` joins them and chooses their rows,
and `directions.py` splits two-way roads into one-way links. `builder.py` then makes the network,
with a module for each property: `free_flow.py`, `capacity.py`, `curves.py`, `centroids.py` and
`coordinates.py`. The scenario's reader also calls `access.py`, which says who may use each link,
and `turns.py`.
"""
