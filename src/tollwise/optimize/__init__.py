"""The upper level of the bilevel problem: the search for the best prices, and its proof.

`solve.py` is the entry point. `plan.py` chooses a list of `stages`, which are built from the
`heuristics` and the `local` methods. They all run under the `Search` of `driver.py`, which keeps
the budget and the checkpoint. `bounds` proves how far the answer can be from the optimum.
"""
