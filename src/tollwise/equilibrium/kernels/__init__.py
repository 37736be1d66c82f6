"""The solvers' inner loops, which Numba compiles. A *kernel* is such a compiled function.

Read `state.py` first, for the arrays and the terms, and then `rounds.py`, for the origin-based
solver's loop. The package `jit` has the decorators that compile a kernel.
"""
