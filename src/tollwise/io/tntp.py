"""TNTP, the format of the Transportation Networks for Research collection."""

import dataclasses
import itertools
import re

import numpy as np

from tollwise.io import numbers
from tollwise.io.columns import LINKS, NODES
from tollwise.io.links import NetworkFile, looks_like_trips, read_links
from tollwise.io.table import Grid, Table
from tollwise.io.trips import TripFile, looks_like_links, read_long
from tollwise.model.errors import InputError, Notice
from tollwise.model.limits import LARGEST_NUMBER

_STANDARD = "init_node term_node capacity length free_flow_time b power speed toll link_type"
_TAG = re.compile(r"^[ \t]*<([^>\n]{1,40})>(.*)$", re.MULTILINE)
_ORIGIN = re.compile(r"^[ \t]*origin\b", re.MULTILINE | re.IGNORECASE)
_ENTRIES = re.compile(r"(?:\s*+[^\s:;]++\s*+:\s*+[^\s:;]++\s*+;?+)*+\s*+")


def is_tntp(text: str) -> bool:
    """Whether text opens like a TNTP network or trip file."""
    return re.search(r"(?im)^[ \t]*<(number of|end of meta|total od)", text[:20_000]) is not None


def read_network(text: str, where: str, renamed: dict[str, str]) -> NetworkFile:
    """Read a `_net` file. Counts in its tags are checked, and never trusted."""
    if _ORIGIN.search(text):
        raise looks_like_trips(where)
    tags = _tags(text, where)
    grid = _grid(text, where, renamed)
    found = read_links(grid.table(LINKS, renamed))
    network = found.network
    first_through = tags.get("FIRST THRU NODE", 1)
    found.network = dataclasses.replace(
        network,
        through=np.array([not _is_below(node, first_through) for node in network.node_ids]),
        distance_weight=tags.get("DISTANCE FACTOR", 0.0),
        toll_weight=tags.get("TOLL FACTOR", 0.0),
    )
    found.stated_zones = _whole(tags.get("NUMBER OF ZONES"))
    links, nodes = len(network.tail), len(network.node_ids)
    stated_links, stated_nodes = (tags.get(f"NUMBER OF {kind}") for kind in ("LINKS", "NODES"))
    if stated_links not in (None, links):
        message = f"{where} states {stated_links:,.0f} links but holds {links:,}. Is it whole?"
        found.notices.append(Notice("count_mismatch", message))
    if stated_nodes is not None and not nodes <= stated_nodes <= 2 * nodes:  # some may be unused
        message = f"{where} states {stated_nodes:,.0f} nodes, but its links join {nodes:,}."
        found.notices.append(Notice("count_mismatch", message))
    if re.search(r"(?i)capacity[ _(]*per[ _]lane", text[:20_000]):
        message = (
            f"{where} says that its capacity is per lane. It is used as the whole link's: "
            "multiply it by the lanes if that is wrong."
        )
        found.notices.append(Notice("capacity_per_lane", message))
    return found


def read_trips(text: str, where: str) -> TripFile:
    """Read a `_trips` file."""
    tags = _tags(text, where)
    text = re.sub(r"~.*", "", _TAG.sub("", text))
    before, *blocks = _ORIGIN.split(text)
    if not blocks and "NUMBER OF LINKS" in tags:
        raise looks_like_links(where)
    if ":" in before and ";" in before:
        row = before.count("\n", 0, before.index(";")) + 1
        raise InputError(f"{where}, row {row}: trips come before any Origin line. Add one.")
    origins: list[str] = []
    cells: list[str] = []
    rows: list[int] = []
    row = before.count("\n") + 1
    for block in blocks:
        origin = re.match(r"[ \t]*([^\s:;]*)", block)
        assert origin is not None
        entries = block[origin.end() :]
        valid = _ENTRIES.match(entries)
        assert valid is not None
        if valid.end() < len(entries) or not origin[1]:
            row += entries.count("\n", 0, valid.end()) if origin[1] else 0
            raise InputError(
                f"{where}, row {row}: expected 'Origin N' or entries like '2 : 100.0;'. Correct it."
            )
        for offset, line in enumerate(entries.split("\n")):
            rows += [row + offset] * line.count(":")
        found = entries.replace(":", " ").replace(";", " ").split()
        cells += found
        origins += itertools.repeat(origin[1], len(found) // 2)
        row += block.count("\n")
    columns = {"origin": origins, "destination": cells[::2], "trips": cells[1::2]}
    trips = read_long(Table(Grid(where, [], [], delimiter="\t"), columns, rows))
    trips.stated_zones = _whole(tags.get("NUMBER OF ZONES"))
    total, stated = float(trips.trips.sum()), tags.get("TOTAL OD FLOW")
    if stated is not None and abs(total - stated) > max(1e-7 * total, 0.051):
        message = f"{where} states a total of {stated:,.2f} trips but holds {total:,.2f}."
        trips.notices.append(Notice("total_mismatch", message))
    return trips


def node_grid(text: str, where: str) -> Grid:
    """Split a `_node` file."""
    lines = enumerate(text.split("\n"), 1)
    grid = Grid.numbered(
        where, ((at, line.strip(" \t~").replace(";", " ").split()) for at, line in lines)
    )
    if grid.find_header(NODES, {}) is None:
        return Grid(where, [["node", "x", "y"], *grid.rows], [0, *grid.row_numbers], "\t")
    grid.delimiter = "\t"
    return grid


def _is_below(node: str, limit: float) -> bool:
    return node.isascii() and node.isdigit() and 0 < float(node) < limit


def _whole(value: float | None) -> int | None:
    return None if value is None else int(value)


def _tags(text: str, where: str) -> dict[str, float]:
    tags = {}
    for match in _TAG.finditer(text):
        name, words = " ".join(match[1].upper().split()), match[2].split("~")[0].split()
        if words and re.match(r"NUMBER OF|FIRST THRU|TOTAL OD|\w+ FACTOR", name):
            value = numbers.parse(words[0], numbers.evident_mark(words[:1]) or ".")
            if value is None or not 0 <= value <= LARGEST_NUMBER:
                row = text.count("\n", 0, match.start()) + 1
                raise InputError(f"{where}, row {row}: <{name}> needs a number, 0 or more.")
            tags[name] = value
    return tags


def _grid(text: str, where: str, renamed: dict[str, str]) -> Grid:
    """The link rows under their header: the last comment above them that names the columns."""
    header = _STANDARD.split()
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        content = line.strip()
        if not content or content.startswith("<"):
            continue
        if not rows:
            names = _fields(content.lstrip("~"))
            if {"from_node", "to_node", "free_flow_time"} <= set(LINKS.match(names, renamed)):
                header = names
                continue
        if not content.startswith("~"):
            rows.append((number, _fields(content.split("~")[0])))
    widths = np.bincount([len(fields) for _, fields in rows], minlength=1)
    width = max(int(np.argmax(widths)), 7)
    if header == _STANDARD.split():  # many files stop after the power
        header = header[:width]
    header += [""] * (width - len(header))
    grid = Grid.numbered(where, [(0, header), *rows])
    grid.delimiter = "\t"
    return grid


def _fields(line: str) -> list[str]:
    """Split at tabs, which keep an empty field's place, or else at runs of spaces."""
    line = line.strip().rstrip("; \t")
    if line.count("\t") >= 4:
        return [field.strip() for field in line.split("\t")]
    return line.split()
