"""The solver that keeps flows by route, for a spread of values of time or a price per trip.

In both cases a route's cost is not one sum over its links for a whole class, so flows by origin
would not do. Start with `RouteSolver`, in `solver.py`. Its compiled inner loops are in `kernels`.
"""
