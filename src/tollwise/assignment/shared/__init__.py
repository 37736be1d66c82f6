"""The arrays and the kernels that both solvers use. Start with `state.py`.

Both solvers move flow between paired alternative segments (`pas.py`), by solving the same
restricted master problem (`master.py`).
"""
