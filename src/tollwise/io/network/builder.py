"""Build the model's `Network` from the tables of links and nodes, whatever their format.

The scenario's reader calls `build_network` with a `NetworkSource`, which holds the tables and the
conventions of their format. A bare network of nodes and links is made first, because a scenario's
`[[curve]]` sections choose links by their ids or nodes. The other modules of this package then work
out capacities, times, centroids and coordinates, which are added to the bare network.

Table columns are asked for by *role*, which is our name for a column, such as "capacity", whatever
its title in the file. `table.glance` looks at a column without counting it as read, and gives NaN
if there is no such column.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.core.errors import first_few
from tollwise.core.limits import check_size
from tollwise.io.network.capacity import capacities
from tollwise.io.network.centroids import ZoneNodes, read_zones
from tollwise.io.network.coordinates import read_places
from tollwise.io.network.curves import CurveChoices, bpr_fields
from tollwise.io.network.free_flow import free_flow_times
from tollwise.io.schema import Scenario
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular.columns import key
from tollwise.io.tabular.selection import LinkTable
from tollwise.io.tabular.table import Labels, Table, as_text
from tollwise.model.delay.base import LinkCurve
from tollwise.model.network.network import Network

# A column with one of these titles holds the names of the links.
_NAME_TITLES = {"name", "linkname", "roadname", "street", "streetname", "routename", "label"}

# A link's name is cut to this many characters, since messages and tables of results show it.
_LONGEST_NAME = 60


@dataclass(eq=False)
class LoadedNetwork:
    """A network, with what its files say of zones and the tables from which it was built.

    The network has no zones yet, since those depend on the trips. Nor has any `capacity_factor`
    been applied to it, so that periods with different factors can share it.
    """

    network: Network
    zones: ZoneNodes
    source: NetworkSource


def build_network(source: NetworkSource, scenario: Scenario, unused: Flags) -> LoadedNetwork:
    """Check the tables, and return the network with every link's time, capacity and shape.

    `unused` marks the links that no class may use. They are closed, and their cells may be blank.
    """
    table, spec = source.links, scenario.network
    columns = LinkTable(table)
    network = _bare_network(source, columns)
    curves = CurveChoices(network, table, scenario.curve)
    needs_time = curves.reading("free_flow_time") & ~unused
    capacity = capacities(source, spec)
    if "free_flow_time" in table and source.time_unit is None:
        # A link with no capacity is closed. Its time may be blank, and is then not worked out from
        # length and speed.
        needs_time &= capacity != 0
    time, time_unit = free_flow_times(source, spec, needs_time)
    fields = bpr_fields(columns, time, capacity, unused, curves)

    length = table.numbers("length", blank=np.nan)
    if not np.isnan(length).all():
        table.warn("blank_field", "length is blank, and is taken as 0.", np.isnan(length))
    # Files for the assignment program TAPLite give each length twice, in metres and in miles. A
    # `length` of over twice the miles cannot be in miles, which matters if it is charged for.
    by_length = spec.distance_weight or any(price.per == "length" for price in scenario.price)
    if by_length and not spec.length_unit and (length > 2 * table.glance("length_in_miles")).any():
        table.warn(
            "unit_mismatch",
            f"length is not in the miles of {table.title('length_in_miles')!r}, and prices and "
            'weights are for each unit of length. To confirm that, set length_unit = "m"; or else '
            f'columns = {{ length = "{table.title("length_in_miles")}" }}.',
        )
    preload = table.numbers("preload", blank=0)
    zones = read_zones(network, source, spec)
    coordinates, geometry, crs = read_places(network, source)
    network = dataclasses.replace(
        network,
        **fields,
        length=np.nan_to_num(length),
        toll=table.numbers("toll", blank=0, signed=True),
        preload=preload if preload.any() else None,
        time_unit=time_unit,
        stated_capacity=capacity,
        distance_weight=_given_or(spec.distance_weight, source.distance_weight),
        toll_weight=_given_or(spec.toll_weight, source.toll_weight),
        curves=tuple(curves.on_open_links(columns, fields["closed"])),
        # Where every node is a centroid, as in Sioux Falls, the centroids are the junctions too.
        through=network.through & (~zones.centroid | zones.centroid.all()),
        coordinates=coordinates,
        geometry=geometry,
        crs=spec.crs or crs,
    )
    return LoadedNetwork(network, zones, source)


def with_capacity_factor(network: Network, factor: float) -> Network:
    """Return the network with every capacity multiplied by a factor. It shares all other arrays.

    A link with no BPR `delay` does not use the field `capacity`, and keeps a neutral 1 there.
    """
    if factor == 1:
        return network

    def scaled(columns: Mapping[str, Floats]) -> dict[str, Floats]:
        return {
            name: values * factor if key(name) == "capacity" else values
            for name, values in columns.items()
        }

    assert isinstance(network.columns, LinkTable)
    return dataclasses.replace(
        network,
        capacity=np.where(network.delay > 0, network.capacity * factor, 1.0),
        stated_capacity=network.link_capacity * factor,
        curves=tuple(LinkCurve(c.curve, c.links, scaled(c.columns)) for c in network.curves),
        columns=LinkTable(network.columns.table, scaled(network.columns.derived)),
    )


def _given_or(given: float | None, default: float) -> float:
    return default if given is None else given


def _bare_network(source: NetworkSource, columns: LinkTable) -> Network:
    """Return a network with nodes and links but no times, which is enough to choose links by."""
    table = source.links
    tails, heads = table.labels("from_node"), table.labels("to_node")
    nodes = Labels.of(tails.names + heads.names)
    check_size(table.where, len(table), "links")
    check_size(table.where, len(nodes.names), "nodes")
    _doubt_similar_ids(table, nodes.names)
    # In TNTP files, no route may pass through a node that is numbered below the first thru node.
    first = source.first_through_node
    blocked = [first > 1 and _is_below(node, first) for node in nodes.names]
    zeros = np.zeros(len(table))
    return Network(
        link_ids=source.link_ids,
        node_ids=tuple(nodes.names),
        tail=nodes.codes[tails.codes],
        head=nodes.codes[len(tails.names) + heads.codes],
        **dict.fromkeys(("free_flow_time", "delay", "capacity", "power", "length", "toll"), zeros),  # type: ignore[arg-type]
        closed=zeros > 0,
        through=~np.array(blocked, dtype=bool),
        columns=columns,
        link_names=_link_names(table),
    )


def _link_names(table: Table) -> tuple[str, ...]:
    """Return the links' names from the first column that holds names and not just numbers.

    Only messages and results use the names. If there is no such column, the result is empty.
    """
    for column in table.columns:
        usable = not column.fault and not column.ignored
        if usable and key(column.name) in _NAME_TITLES:
            names = tuple(" ".join(as_text(cell).split())[:_LONGEST_NAME] for cell in column.cells)
            if any(name and not name.replace(".", "").isdigit() for name in names):
                return names
    return ()


def _is_below(node: str, limit: float) -> bool:
    """Return whether a node's id is a whole number above 0 and below `limit`."""
    return node.isascii() and node.isdigit() and 0 < float(node) < limit


def _doubt_similar_ids(table: Table, names: list[str]) -> None:
    """Warn of node ids that differ only in capitals or spaces, which may be slips of typing."""
    spellings = defaultdict(list)
    for name in (name for name in names if not name.isdigit()):
        spellings[" ".join(name.casefold().split())].append(name)
    if similar := [" and ".join(map(repr, alike)) for alike in spellings.values() if alike[1:]]:
        table.warn(
            "similar_names",
            f"nodes {first_few(similar, len(similar))} differ only in capitals or spaces, and are "
            "kept apart. If they are the same, spell them alike; if not, set "
            'quiet = ["similar_names"].',
        )
