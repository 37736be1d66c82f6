"""Traffic assignment: the solvers that find the Wardrop equilibrium of one period.

`protocol.py` says what a solver can do, and `layout.py` puts a period in the arrays that solvers
work on. There are two solvers: `origin` keeps flows by origin, and `route` keeps them by route.
Both build on the shortest paths in `paths`, and on the arrays and the master problem in `shared`.
Their inner loops, called kernels, are compiled with the decorators in `jit`.
"""
