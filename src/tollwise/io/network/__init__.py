"""Turn the tables of links, nodes and turns into the model's `Network`.

Start at `network_files.py`, which opens the tables. `links.py` and `directions.py` join and choose
their rows, and split two-way roads into one-way links. `builder.py` then makes the network, with a
module for each property: `free_flow.py`, `capacity.py`, `curves.py`, `access.py`, `centroids.py`,
`coordinates.py` and `turns.py`.
"""
