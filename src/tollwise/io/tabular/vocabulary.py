"""What the words in a title say about a column that is not read.

The lists are tried in order: `NEVER_MATTERS`, the `TOPICS`, then `DESCRIPTIVE`. So `toll_name` is
harmless, `toll_class` is about tolls, and `road_class` is harmless. What fits none is unknown, and
is warned of like a topic. A topic that divides rows comes before all, as in `period_name`.
"""

from typing import NamedTuple


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


NEVER_MATTERS = {
    "a name or a note": _set(
        "name names nom nombre street label note notes comment comments remark remarks description "
        "desc source author editor edited created updated modified date uuid guid url owner"
    ),
    "for drawing": _set(
        "geometry geom wkt shape bbox color colour lat lon lng latitude longitude coord elevation "
        "bearing heading azimuth angle width"
    ),
    "a count, or another model's result": _set(
        "ref obs observed aadt adt awdt congested cong loaded assigned critical los "
        "voc vc vmt vht vkt screenline"
    ),
    "not about motor traffic": _set("bike bicycle cycleway ped pedestrian sidewalk parking walk"),
    "another system's id": _set("osm osmid ogc fid objectid oid gid parent unnamed tmc"),
}

# With one of these, a word such as `walk` says who may use the link.
EXCLUSIVE = _set("only is")

# A column with one of these holds kinds of link.
KINDS = _set("type types class category kind facility ftype fclass highway")

DESCRIPTIVE = _set(
    "id ids no num number code key link node road route highway hwy corridor segment section type "
    "types class category kind group facility ftype fclass fc functional area atype district "
    "county city town state region country tract jurisdiction grade slope terrain surface bridge "
    "tunnel layer level ramp connector urban rural volume vol flow ctrl control activity boundary "
    "poi intersection junction is model main x y z from to start end count counts index"
)


class Topic(NamedTuple):
    """Something that could change the answer."""

    roles: tuple[str, ...]  # the columns that we would read for it
    words: frozenset[str]  # one of five letters or more also counts inside a longer word
    advice: str
    divides_rows: bool = False  # it matters only if its values differ


def _mapping(role: str) -> str:
    return f'To read this as {role}, set columns = {{ {role} = "{{title}}" }}'


TOPICS = {
    "links": (
        Topic(
            ("toll",),
            _set("toll tolls tolled tollsegnum fare charge fee price cost"),
            'If this holds tolls that travellers pay, add a [[fixed_toll]] with column = "{title}"',
        ),
        Topic(("capacity", "total_capacity"), _set("cap capacity"), _mapping("capacity")),
        Topic(("lanes",), _set("lane lanes"), _mapping("lanes")),
        Topic(("b",), _set("alpha"), _mapping("b")),
        Topic(("power",), _set("beta power exponent"), _mapping("power")),
        Topic(
            ("free_flow_time",),
            _set("time fft fftt tt minutes"),
            _mapping("free_flow_time"),
        ),
        Topic(("free_speed",), _set("speed spd ffs mph kph"), _mapping("free_speed")),
        Topic(("length",), _set("length len dist distance"), _mapping("length")),
        Topic(("preload",), _set("preload background base"), _mapping("preload")),
        Topic(
            ("direction",),
            _set("dir direction directed way oneway twoway reversible"),
            "Each row is read as one direction. If this holds 0 for both ways, 1 and -1, set "
            'columns = { direction = "{title}" }',
        ),
        Topic(
            ("allowed_uses",),
            _set(
                "mode modes use uses allowed access ban banned prohibit prohibited restrict "
                "exclude only hov sov truck trucks hgv bus transit car cars auto drive closed open "
                "status active enabled"
            ),
            "If it says who may use a link, set banned_links = { {title} = VALUE } under "
            "[[demand]]",
        ),
        Topic(
            (),
            _set("period tod hour year scenario"),
            "If only some rows apply, set rows = { {title} = VALUE }",
            divides_rows=True,
        ),
        Topic(
            (),
            _set("vdf function curve delay penalty conic akcelik signal green cycle"),
            "Links have the BPR curve unless a [[curve]] gives another, which can use this column",
        ),
    ),
    "nodes": (
        Topic(
            (),
            _set("delay penalty prohibit turn turns toll"),
            "Give delays and bans at junctions as turns under [network]",
        ),
        Topic(
            ("zone_id", "is_centroid", "node_type"),
            _set("zone zones taz centroid type"),
            "If it marks centroids, set centroids = { {title} = VALUE }; if it holds zone "
            'numbers, node_columns = { zone_id = "{title}" }',
        ),
    ),
    "trips": (
        Topic(
            (),
            _set(
                "period tod day depart departure hour year scenario mode class type purpose "
                "segment group"
            ),
            "All rows are added up. To take some, set rows = { {title} = VALUE }",
            divides_rows=True,
        ),
    ),
    "turns": (
        Topic(
            (),
            _set("period tod hour year scenario mode modes class set"),
            "Every row is applied, to all classes. Keep only those that should be",
            divides_rows=True,
        ),
    ),
}

# In a table of trips, these are skims or other ways to name the zones.
ABOUT_PAIRS = _set("time distance dist length cost skim zone taz node origin destination orig dest")

# Values of a descriptive column which say that a link is not open to all motor traffic.
RESTRICTED = _set(
    "bus busway transit rail railway tram lrt brt subway metro walk walking footway footpath path "
    "pedestrian sidewalk steps cycleway bike bicycle hov carpool truck closed proposed planned "
    "construction"
)
