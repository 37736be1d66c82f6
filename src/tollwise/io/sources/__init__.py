"""Find and open the files that a scenario names, and define what a format hands over.

Start at `files.py`, which defines a `Format` and tells which one a file is in. `paths.py` finds
files on disk and in archives, and `foreign.py` names the formats that are not read. A network is
handed over as a `NetworkSource` (`network_source.py`), and trips as a `TripFile` (`trips.py`).
"""
