"""The value-function penalty: the equilibrium with a multiple of the objective added to its costs.

Continuation and the proof of optimality are both built on this penalised equilibrium. `solver.py`
finds it, `strength.py` says how strong the penalty may be, and the other modules make its curves.
"""
