"""Shortest paths, by a customizable contraction hierarchy.

`hierarchy.py` builds the hierarchy once for a network, in an order from `minimum_degree.py` or, if
the network has turns, from `regions.py`. `shortest_paths.py` searches it at any link costs.
"""
