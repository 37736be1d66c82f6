"""Put a whole `Problem` together from a scenario.

Start at `api.py`, which has `load` and `build`. `reader.py` reads each period's network and trips,
and `tariffs.py` reads the fixed tolls, prices, constraints and targets. The scenario's keys are in
`io/schema.py`, since the other packages need them too.
"""
