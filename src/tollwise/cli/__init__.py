"""The `tollwise` command, a thin layer over the public API.

NumPy and Numba are imported only once a command runs, so that `--help` answers at once.
"""

from tollwise.cli.commands import main

__all__ = ["main"]
