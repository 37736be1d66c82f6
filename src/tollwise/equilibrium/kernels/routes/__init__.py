"""The kernels of the route-based solver. `state.py` here explains it."""
