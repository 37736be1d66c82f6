"""Run independent jobs on threads, in helper processes or on Dask. Start at `executor.py`."""
