"""The command line: thin commands over the public API. Heavy imports wait until one runs."""

from tollwise.cli.commands import main

__all__ = ["main"]
