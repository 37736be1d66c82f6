"""The road network: its links and zones, their times and turns, and the graph that routes use.

Start with `Network`, in `network.py`.
"""
