"""Choose the rows of a table by conditions on its columns.

A scenario gives such conditions as, for example, `rows = { period = "AM" }`. `LinkTable` keeps the
table of links with the network, so that prices and curves can choose links in the same way.
"""

import dataclasses
import itertools
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from tollwise.core import tables
from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.core.errors import InputError, suggest
from tollwise.io.tabular.columns import LINKS, key
from tollwise.io.tabular.table import NO, YES, Column, Table
from tollwise.model.network.network import label

Conditions: TypeAlias = Mapping[str, object]  # the wanted values, by the name of their column

_LINES = {"geometry", *LINKS.spellings["geometry"].split()}  # titles of a column of geometry


def select_rows(table: Table, conditions: Conditions) -> Flags:
    """Return which rows meet every condition. It is an error if no row does.

    A condition is a value; a list, for any of its values; or a range, with `min`, `max` or both.
    """
    chosen = np.ones(len(table), dtype=bool)
    for name, wanted in conditions.items():
        chosen &= _meets(table, table.read(table.find(str(name))), wanted)
    if not chosen.any():
        asked = " and ".join(f"{name} = {wanted!r}" for name, wanted in conditions.items())
        raise InputError(f"no row of {table.where} has {asked[:300]}. Loosen a condition.")
    return chosen


def _meets(table: Table, column: Column, wanted: Any) -> Flags:
    """Return which rows meet one condition. Warn of values that are absent or nearly match."""
    if isinstance(wanted, Mapping):
        return _in_range(table, column, wanted)
    wanted = wanted.tolist() if hasattr(wanted, "tolist") else wanted
    values = list(wanted) if isinstance(wanted, list | tuple | set | range) else [wanted]
    names, codes = column.labels  # the distinct values, and each row's position among them
    index = {name: code for code, name in enumerate(names)}
    is_wanted = np.zeros(len(names), dtype=bool)
    missing = []
    for value in values:
        matches: Any = []
        if isinstance(value, bool):
            matches = codes[column.labels.among(YES if value else NO | {""})]
        elif not isinstance(value, str | numbers.Real):
            raise InputError(f"{column.title} cannot be {value!r}. Give text, a number or a list.")
        elif isinstance(value, float) and not value.is_integer():
            # The tolerance allows for a file that holds its numbers in single precision.
            matches = codes[np.isclose(table.glance(column), value, rtol=1e-7, atol=0)]
        elif label(value) in index:
            matches = [index[label(value)]]
        is_wanted[matches] = True
        missing += [] if len(matches) else [value]

    if missing:
        message = f"no row has {column.title} = {missing[0]!r}. {suggest(str(missing[0]), names)}"
        if not is_wanted.any():
            raise InputError(f"{table.where}: {message}")
        table.warn("value_not_found", message)
    lowered = {value.strip().lower() for value in values if isinstance(value, str)}
    if (near := column.labels.among(lowered) & ~is_wanted[codes]).any():
        message = (
            f"{column.title} is {names[codes[near][0]]!r}, which differs only in its capitals "
            "from a value that is chosen. It is left out; list it too if it is the same."
        )
        table.warn("similar_names", message, near)
    return is_wanted[codes]


def _in_range(table: Table, column: Column, limits: Mapping[str, Any]) -> Flags:
    """Return which rows lie between the limits `min` and `max`, inclusive. A blank never does."""
    numeric = all(isinstance(limit, numbers.Real) for limit in limits.values())
    if not (limits and numeric and limits.keys() <= {"min", "max"}):
        raise InputError(
            f"{column.title} cannot be {dict(limits)!r}. Write a range as {{ min = 1, max = 9 }}."
        )
    values = table.numbers(column, blank=np.nan, signed=True, infinite=True)
    low, high = limits.get("min", -np.inf), limits.get("max", np.inf)
    return np.asarray((values >= low) & (values <= high))


@dataclass
class LinkTable:
    """The model's `LinkColumns`, implemented on a table with a row for each one-way link."""

    table: Table
    # `numbers` prefers these to the file's columns. They are as the model has them: `capacity` is
    # for all lanes, and `free_flow_time` is in the model's unit.
    derived: dict[str, Floats] = field(default_factory=dict)

    def numbers(self, name: str, links: Ints) -> Floats:
        for role, values in self.derived.items():
            if key(role) == key(name):
                return values[links]
        column = self.table.find(name).take(links)  # other links may hold text there
        rows = np.asarray(self.table.row_numbers)[links]
        subset = dataclasses.replace(self.table, row_numbers=rows)
        return subset.numbers(column, blank=np.nan, signed=True, infinite=True)

    def select(self, conditions: Conditions) -> Flags:
        return select_rows(self.table, conditions)

    def as_table(self) -> tables.Table:
        exported: tables.Table = {}
        for column in self.table.columns:
            is_geometry = column is self.table.roles.get("geometry") or key(column.name) in _LINES
            if column.title and not is_geometry:
                # A repeated title takes the first free suffix of `.1`, `.2` and so on.
                title = column.name or column.title
                titles = itertools.chain([title], (f"{title}.{n}" for n in itertools.count(1)))
                free = next(name for name in titles if name not in exported)
                exported[free] = self.table.export(column)
        return exported
