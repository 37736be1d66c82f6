"""A reduced model for networks where no link congests, on which prices can be annealed quickly.

`route_choices.py` keeps the routes seen so far, and `annealing.py` is its compiled inner loop.
"""
