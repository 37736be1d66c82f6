"""The stated limits of size. Input past one is refused before memory is spent on it."""

from tollwise.model.errors import InputError

LIMITS = {
    "bytes": 2**30,
    "cells": 400_000_000,
    "spreadsheet cells": 30_000_000,
    "table cells": 100_000_000,
    "links": 2_000_000,
    "nodes": 2_000_000,
    "zones": 20_000,
    "periods": 500,
    "prices": 5_000,
    "grid points": 20_000_000,
}

# No time, flow or price may exceed this, so that their products cannot overflow.
LARGEST_NUMBER = 1e30


def check_size(where: str, count: float, kind: str) -> None:
    """Refuse `count` things of a `kind` if that is past its limit."""
    if count > LIMITS[kind]:
        amount = f"{count:,}" if count < 1e18 else "over 1e18"
        raise InputError(
            f"{where}: {amount} {kind} is past the limit of {LIMITS[kind]:,}. Use a smaller input."
        )
