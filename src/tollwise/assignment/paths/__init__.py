"""Shortest paths, by a customizable contraction hierarchy.

`hierarchy.py` builds the hierarchy once for a network, and `shortest_paths.py` searches it at any
link costs.
"""
