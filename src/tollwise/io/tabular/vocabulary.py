"""Lists of words, by which `Audit` guesses from its title whether an unread column matters.

The lists are tried in order: `NEVER_MATTERS`, the `TOPICS`, then `DESCRIPTIVE`. So `toll_name` is
harmless, `toll_class` is about tolls and gets a warning, and `road_class` is harmless. A title that
fits no list gets a warning too. A topic that divides the rows comes before all the lists, so
`period_name` is about periods.
"""

from typing import NamedTuple


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A title with any of these words is harmless. Each key is the reason that the audit gives.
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

# These words overrule `NEVER_MATTERS`, since a title like `walk_only` says who may use the link.
EXCLUSIVE = _set("only is")

# A title with one of these words names a column of link types, which are checked against
# `RESTRICTED`.
KINDS = _set("type types class category kind facility ftype fclass highway")

# A title that is made of these words alone, and fits no topic, is harmless.
DESCRIPTIVE = _set(
    "id ids no num number code key link node road route highway hwy corridor segment section type "
    "types class category kind group facility ftype fclass fc functional area atype district "
    "county city town state region country tract jurisdiction grade slope terrain surface bridge "
    "tunnel layer level ramp connector urban rural volume vol flow ctrl control activity boundary "
    "poi intersection junction is model main x y z from to start end count counts index"
)


class Topic(NamedTuple):
    """A subject, such as tolls, on which an unread column could change the answer.

    Attributes:
        roles: The columns that Tollwise reads on this subject, by its own names for them.
        words: The words that mark a title as being on this subject, separated by spaces. A word of
            five letters or more also counts inside a longer word.
        advice: What the warning tells the user to do, with `{title}` for the column's title. If
            this is empty, the advice is `MAP_IT` for the first role.
        divides_rows: Whether the column sorts the rows into sets, such as periods. Such a column
            matters only if its values differ.
    """

    roles: tuple[str, ...]
    words: str
    advice: str = ""
    divides_rows: bool = False


# This is the advice for a topic that has none. `Audit` fills in `{role}` and `{title}`.
MAP_IT = 'To read this as {role}, set columns = { {role} = "{title}" }'


# These are the topics for each kind of table. A title belongs to the first that it fits.
TOPICS = {
    "links": (
        Topic(
            ("toll",),
            "toll tolls tolled tollsegnum fare charge fee price cost",
            'If this holds tolls that travellers pay, add a [[fixed_toll]] with column = "{title}"',
        ),
        Topic(("capacity", "total_capacity"), "cap capacity"),
        Topic(("lanes",), "lane lanes"),
        Topic(("b",), "alpha"),
        Topic(("power",), "beta power exponent"),
        Topic(("free_flow_time",), "time fft fftt tt minutes"),
        Topic(("free_speed",), "speed spd ffs mph kph"),
        Topic(("length",), "length len dist distance"),
        Topic(("preload",), "preload background base"),
        Topic(
            ("direction",),
            "dir direction directed way oneway twoway reversible",
            "Each row is read as one direction. If this holds 0 for both ways, 1 and -1, set "
            'columns = { direction = "{title}" }',
        ),
        Topic(
            ("allowed_uses",),
            "mode modes use uses allowed access ban banned prohibit prohibited restrict "
            "exclude only hov sov truck trucks hgv bus transit car cars auto drive closed open "
            "status active enabled",
            "If it says who may use a link, set banned_links = { {title} = VALUE } under "
            "[[demand]]",
        ),
        Topic(
            (),
            "period tod hour year scenario",
            "If only some rows apply, set rows = { {title} = VALUE }",
            divides_rows=True,
        ),
        Topic(
            (),
            "vdf function curve delay penalty conic akcelik signal green cycle",
            "Links have the BPR curve unless a [[curve]] gives another, which can use this column",
        ),
    ),
    "nodes": (
        Topic(
            (),
            "delay penalty prohibit turn turns toll",
            "Give delays and bans at junctions as turns under [network]",
        ),
        Topic(
            ("zone_id", "is_centroid", "node_type"),
            "zone zones taz centroid type",
            "If it marks centroids, set centroids = { {title} = VALUE }; if it holds zone "
            'numbers, node_columns = { zone_id = "{title}" }',
        ),
    ),
    "trips": (
        Topic(
            (),
            "period tod day depart departure hour year scenario mode class type purpose "
            "segment group",
            "All rows are added up. To take some, set rows = { {title} = VALUE }",
            divides_rows=True,
        ),
    ),
    "turns": (
        Topic(
            (),
            "period tod hour year scenario mode modes class set",
            "Every row is applied, to all classes. Keep only those that should be",
            divides_rows=True,
        ),
    ),
}

# In a table of trips, a title with one of these words names a skim, or other ids for the zones.
ABOUT_PAIRS = _set("time distance dist length cost skim zone taz node origin destination orig dest")

# A cell with one of these words says that its link is not open to all motor traffic.
RESTRICTED = _set(
    "bus busway transit rail railway tram lrt brt subway metro walk walking footway footpath path "
    "pedestrian sidewalk steps cycleway bike bicycle hov carpool truck closed proposed planned "
    "construction"
)
