"""The solver that keeps flows by origin. It is the usual one, and by far the quicker.

Start with `OriginSolver`, in `solver.py`. Its compiled inner loops are in `kernels`.
"""
