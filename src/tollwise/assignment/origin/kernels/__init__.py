"""The compiled inner loops of the solver that keeps flows by origin.

Read `assignment/shared/state.py` for the arrays, and then `rounds.py` for the solver's loop.
"""
