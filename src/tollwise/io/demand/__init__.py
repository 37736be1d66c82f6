"""Turn files of trips into classes of travellers between a network's zones.

Start at `classes.py`, which opens a class's trips, makes the class, and accounts for the trips that
cannot travel. `zones.py` matches the ids in the trips to the network's nodes.
"""
