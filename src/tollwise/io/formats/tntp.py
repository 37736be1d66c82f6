"""Read TNTP, the text format of the Transportation Networks for Research collection.

A `_net` file has a row for each link, a `_node` file has coordinates, and a `_trips` file has a
block for each origin: the line `Origin 1`, and then entries such as `2 : 100.0;`. A file may start
with tags, such as `<NUMBER OF ZONES> 24`. A `~` starts a comment, and a `;` ends a row.
"""

import re

import numpy as np

from tollwise.core.errors import InputError, Notice
from tollwise.core.limits import LARGEST_NUMBER, check_size
from tollwise.io.schema import DemandSpec, NetworkSpec
from tollwise.io.sources.files import File, Format
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.sources.trips import TripFile, looks_like_links, looks_like_trips, read_long
from tollwise.io.tabular import numbers
from tollwise.io.tabular.audit import Audit
from tollwise.io.tabular.columns import LINKS, NODES
from tollwise.io.tabular.delimited import split_text
from tollwise.io.tabular.grid import Grid
from tollwise.io.tabular.table import Table

# These are the columns of a `_net` file that has no header.
_STANDARD = "init_node term_node capacity length free_flow_time b power speed toll link_type"
# Numbers are read as in a file with tabs, so a cell like `1,234` is in doubt.
_STYLE = numbers.Style.for_delimiter("\t")
# The tags whose names start like this are read, and must hold a number.
_READ_TAGS = re.compile(r"NUMBER OF|FIRST THRU|TOTAL OD|(TOLL|DISTANCE) FACTOR")
_TAG = re.compile(r"^[ \t]*<([^>\n]{1,40})>(.*)$", re.MULTILINE)
_ORIGIN = re.compile(r"^[ \t]*origin\b", re.MULTILINE | re.IGNORECASE)
# After the word "Origin", this captures the zone and then as many entries as are well formed.
_ORIGIN_BLOCK = re.compile(r"[ \t]*([^\s:;]*)((?:\s*+[^\s:;]++\s*+:\s*+[^\s:;]++\s*+;?+)*+\s*+)")


def _is_tntp(file: File) -> bool:
    """Return whether a file has TNTP's tags, or starts like a `_node` file."""
    first = file.start.partition("\n")[0].rstrip()
    if file.layout is NODES and first.endswith(";") and first.count(";") == 1:
        return True
    return re.search(r"(?im)^[ \t]*<(number of|end of meta|total od)", file.start) is not None


def _table(file: File) -> Grid:
    """Split a `_net` or a `_node` file. The format has no other tables, so the rest are as CSV."""
    if file.layout is NODES:
        return _node_grid(file.text, file.where)
    if file.layout is not LINKS:
        return split_text(file.text, file.where, file.layout)
    if _ORIGIN.search(file.text):
        raise looks_like_trips(file.where)
    return _link_grid(file.text, file.where, file.options.columns)


def _add_tags(source: NetworkSource, file: File, spec: NetworkSpec, audit: Audit) -> None:
    """Take a `_net` file's defaults from its tags. Counts there are checked, and never trusted."""
    table, text = source.links, file.text
    tags = _tags(text, table.where, audit)
    source.first_through_node = tags.get("FIRST THRU NODE", 1)
    source.distance_weight = tags.get("DISTANCE FACTOR", 0.0)
    source.toll_weight = tags.get("TOLL FACTOR", 0.0)
    source.stated_zones = _whole(tags.get("NUMBER OF ZONES"))
    nodes = len({*table.labels("from_node").names, *table.labels("to_node").names})
    stated_links, stated_nodes = (tags.get(f"NUMBER OF {kind}") for kind in ("LINKS", "NODES"))
    if stated_links not in (None, len(table)) and not spec.rows:
        message = f"it states {stated_links:,.0f} links but holds {len(table):,}. Is it whole?"
        table.warn("count_mismatch", message)
    if stated_nodes is not None and not nodes <= stated_nodes <= 2 * nodes:  # some may be unused
        message = f"it states {stated_nodes:,.0f} nodes, but its links join {nodes:,}."
        table.warn("count_mismatch", message)
    # Only the top of the file is searched, where the comments and the header are.
    per_lane = re.search(r"(?i)capacity[ _(]*per[ _]lane", text[:20_000])
    if per_lane and spec.capacity_per_lane is None:
        source.capacity_per_lane = False
        table.warn(
            "capacity_per_lane",
            "it says that its capacity is per lane, but that is used as the whole link's. Set "
            "capacity_per_lane under [network]: true to multiply it by the lanes, or false.",
        )


def _trips(file: File, spec: DemandSpec, audit: Audit) -> TripFile:
    """Read a `_trips` file."""
    where = file.where
    tags = _tags(file.text, where, audit)
    text = re.sub(r"~.*", "", _TAG.sub("", file.text))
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
        origin = _ORIGIN_BLOCK.match(block)
        assert origin is not None
        entries = origin[2]
        if origin.end() < len(block) or not origin[1]:
            row += entries.count("\n") if origin[1] else 0
            raise InputError(
                f"{where}, row {row}: expected 'Origin N' or entries like '2 : 100.0;'. Correct it."
            )
        for offset, line in enumerate(entries.split("\n")):
            rows += [row + offset] * line.count(":")
        cells += entries.replace(":", " ").replace(";", " ").split()
        origins += [origin[1]] * entries.count(":")
        row += block.count("\n")
    columns = {"origin": origins, "destination": cells[::2], "trips": cells[1::2]}
    trips = read_long(Table.of(where, columns, rows, _STYLE))
    trips.stated_zones = _whole(tags.get("NUMBER OF ZONES"))
    total, stated = float(trips.trips.sum()), tags.get("TOTAL OD FLOW")
    # The stated total may have been rounded to one decimal place, or to about seven digits.
    if stated is not None and abs(total - stated) > max(1e-7 * total, 0.051):
        message = f"{where} states a total of {stated:,.2f} trips but holds {total:,.2f}."
        audit.notices.append(Notice("total_mismatch", message))
    return trips


def _node_grid(text: str, where: str) -> Grid:
    """Split a `_node` file. If it has no header, its columns are the node, x and y."""
    rows = (line.strip(" \t~").replace(";", " ").split() for line in text.split("\n"))
    grid = Grid.numbered(where, enumerate(rows, 1), _STYLE)
    if grid.find_header(NODES, {}) is None:
        return Grid(where, [["node", "x", "y"], *grid.rows], [0, *grid.row_numbers], _STYLE)
    return grid


def _whole(value: float | None) -> int | None:
    return None if value is None else int(value)


def _tags(text: str, where: str, audit: Audit) -> dict[str, float]:
    """Return the value of each tag that is read, by name, and account for every tag.

    An unknown tag gets a warning if it holds just a number other than 1, since it may be a factor.
    """
    tags = {}
    for match in _TAG.finditer(text):
        name, words = " ".join(match[1].upper().split()), match[2].split("~")[0].split()
        if words and _READ_TAGS.match(name):
            value = numbers.parse(words[0], numbers.evident_mark(words[:1]) or ".")
            if value is None or not 0 <= value <= LARGEST_NUMBER:
                row = text.count("\n", 0, match.start()) + 1
                raise InputError(f"{where}, row {row}: <{name}> needs a number, 0 or more.")
            tags[name] = value
            audit.record(where, f"<{name}>", "read", "as a tag")
        elif len(words) == 1 and numbers.parse(words[0], ".") not in (None, 1):
            audit.unread(where, f"<{name}>", "a number", "Its meaning is not known")
        else:
            audit.record(where, f"<{name}>", "harmless", "a note")
    return tags


def _link_grid(text: str, where: str, renamed: dict[str, str]) -> Grid:
    """Split a `_net` file. The header is the last line above the links that names their columns."""
    header = _STANDARD.split()
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        content = line.strip()
        if not content or content.startswith("<"):
            continue
        names = [] if lines else _fields(content.lstrip("~"))
        if names and {"from_node", "to_node", "free_flow_time"} <= set(LINKS.match(names, renamed)):
            header = names
        elif not content.startswith("~"):
            lines.append((number, content))
    check_size(where, len(lines), "links")
    rows = [(number, _fields(content.split("~")[0])) for number, content in lines]
    widths = np.bincount([len(fields) for _, fields in rows], minlength=1)
    width = max(int(np.argmax(widths)), 7)  # the commonest width, but at least up to the power
    if header == _STANDARD.split():  # many files stop after the power
        header = header[:width]
    header += [""] * (width - len(header))
    return Grid.numbered(where, [(0, header), *rows], _STYLE)


def _fields(line: str) -> list[str]:
    """Split at tabs, which keep an empty field's place, or else at runs of spaces.

    A line with fewer than four tabs is too short for a link, so its tabs are taken as spaces.
    """
    line = line.strip().rstrip("; \t")
    if line.count("\t") >= 4:
        return [field.strip() for field in line.split("\t")]
    return line.split()


FORMAT = Format(
    suffixes=(".tntp",), resembles=_is_tntp, tables=_table, trips=_trips, add_conventions=_add_tags
)
