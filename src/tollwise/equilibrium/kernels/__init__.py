"""The solver's compiled inner loops. Read `state.py` first, and then `rounds.py`."""
