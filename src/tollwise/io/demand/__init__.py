"""Turn files of trips into classes of travellers between a network's zones.

Start at `classes.py`, which makes one class and accounts for the trips that cannot travel.
`trip_files.py` opens the trips, and `zones.py` matches their ids to the network's nodes.
"""
