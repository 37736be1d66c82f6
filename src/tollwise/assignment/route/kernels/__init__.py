"""The compiled loops of the solver that keeps flows by route.

Read `state.py` in this folder first. It explains the method and the arrays.
"""
