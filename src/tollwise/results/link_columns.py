"""Add the last columns to the result's table of links: the length, and the input's columns.

`Flows.table` calls this, so that a user can map or filter the results by any column of the link
file without a join. Each period has a network, and so may have different columns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollwise.core.tables import Table, texts
from tollwise.model.network.network import Network, label


def with_input_columns(results: Table, networks: Sequence[Network]) -> Table:
    """Return a table of links with more columns at its end. It has each network's links in turn.

    An input column that has the name of a result gets the prefix `input.`, or is left out if it
    also has the same values. Names that differ only in capitals count as the same, because
    databases and GIS programs cannot tell them apart.
    """
    table = dict(results)
    # Move `price_per_trip` to the end, behind any columns that only a later period has.
    table["price_per_trip"] = table.pop("price_per_trip")
    table["length"] = np.concatenate([network.length for network in networks])
    taken = {name.lower(): column for name, column in table.items()}
    for name, column in _input_columns(networks).items():
        if name.lower() in taken and _same_values(column, taken[name.lower()]):
            continue
        free = name
        while free.lower() in taken:
            free = f"input.{free}"
        table[free] = taken[free.lower()] = column
    return table


def _input_columns(networks: Sequence[Network]) -> Table:
    """Return the networks' columns one under another. One that a network lacks is blank there."""
    sources = {id(network.columns): network.columns for network in networks}  # often all the same
    read = {key: {} if source is None else source.as_table() for key, source in sources.items()}
    tables = [read[id(network.columns)] for network in networks]
    examples = {name: column for table in tables for name, column in table.items()}
    stacked = {}
    for name, example in examples.items():
        count = len(example)
        blank = texts([""] * count) if example.dtype == object else np.full(count, np.nan)
        stacked[name] = np.concatenate([table.get(name, blank) for table in tables])
    return stacked


def _same_values(column: NDArray[Any], other: NDArray[Any]) -> bool:
    """Return whether two columns hold the same values, even if one has them as text."""
    if object not in (column.dtype, other.dtype):
        return np.array_equal(column, other, equal_nan=True)
    pairs = set(zip(column.tolist(), other.tolist(), strict=True))  # periods repeat them
    return all(str(a) == b or label(a) == label(b) for a, b in pairs)  # `label` is the slower
