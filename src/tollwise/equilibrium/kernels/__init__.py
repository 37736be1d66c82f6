"""Compiled kernels. `state` explains the data; docs/methods.md explains the algorithm."""
