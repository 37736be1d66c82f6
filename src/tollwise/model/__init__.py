"""The pricing problem as frozen, validated data. Start with `Problem`, and then `Period`.

The readers build these objects from a scenario, and the equilibrium solver and the search read
them. Nothing here reads a file or compiles a kernel.
"""
