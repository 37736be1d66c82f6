"""Work out which classes of travellers may use each link, from the column `allowed_uses`.

Each class has one *use*, such as `sov` or `truck`, which the scenario states or the class's name
suggests. A cell of the column lists the uses that a link allows, in any of three ways:

- as words, such as "sov, hov2";
- as groups of uses, which a file beside a GMNS network defines;
- as AequilibraE's mode letters, such as "ct" for car and transit.

Agencies spell uses in many ways, so each known word is mapped to a *kind* of vehicle, such as
`SOV`. A class may take a link that lists nothing, or its use, or a wider kind that includes it,
such as "auto". The scenario's reader calls `barred_links` once for each period.
"""

import re
from collections.abc import Sequence

import numpy as np

from tollwise.core.arrays import Flags
from tollwise.core.errors import InputError, first_few, suggest
from tollwise.io.schema import DemandSpec
from tollwise.io.sources.network_source import NetworkSource

# These are the words for each kind, with wider kinds before narrower ones. Kinds are in capitals,
# so that they cannot be confused with a file's words, which are put in lower case.
_SPELLINGS = {
    "ALL": "all any",
    "MOTOR": "auto autos motor motorized motorised vehicle vehicles drive",
    "CAR": "car cars passenger",
    "SOV": "sov da solo",
    "HOV2": "hov hov2 hov2+ sr2 carpool carpools",
    "HOV3": "hov3 hov3+ sr3 sr3+",
    "TRUCK": "truck trucks trk hgv freight lorry lorries",
    "BUS": "bus buses transit",
    "OTHER": "walk foot pedestrian bike bicycle rail tram ferry parking shoulder none",
}
_KINDS = {word: kind for kind, listed in _SPELLINGS.items() for word in listed.split()}

# For a class of each kind, these are the kinds besides ALL that a link may list to admit the class.
# None stands for a use of no known kind.
_ADMITTED_BY: dict[str | None, set[str]] = {
    **{kind: {"MOTOR", "CAR", "SOV"} for kind in ("MOTOR", "CAR", "SOV")},
    "HOV2": {"MOTOR", "CAR", "HOV2"},
    "HOV3": {"MOTOR", "CAR", "HOV2", "HOV3"},
    "TRUCK": {"MOTOR", "TRUCK"},
    "BUS": {"MOTOR", "BUS"},
    None: {"MOTOR", "CAR"},
}

# These are the usual meanings of AequilibraE's mode letters.
_LETTERS = {"c": "auto", "t": "transit", "w": "walk", "b": "bike", "T": "truck"}


def barred_links(source: NetworkSource, classes: Sequence[DemandSpec]) -> list[Flags]:
    """Return, for each class, the links that it may not use. Warn of any guess that matters."""
    table = source.links
    if "allowed_uses" not in table and any(spec.use for spec in classes):
        raise InputError(
            f"[[demand]]: use is set, but no column of {table.where} gives allowed_uses. Map it "
            'under [network]: columns = { allowed_uses = "its name" }.'
        )
    cells, codes = table.values("allowed_uses")
    if cells == [""]:
        return [np.zeros(len(table), dtype=bool) for _ in classes]
    # A cell such as "no trucks" is refused, since it would be read as allowing trucks.
    negative = [bool(re.search(r"(?i)\b(no|not|non|except)[ _-]", cell)) for cell in cells]
    remedy = "List the uses that are allowed; or ignore this column, and give classes banned_links."
    table.refuse(np.array(negative)[codes], "allowed_uses", remedy)
    named = {_token(use) for spec in classes if (use := spec.use or spec.name)}
    lists = _UseLists(cells, source, named)
    barred = []
    for spec in classes:
        admitted, assumed = lists.admitting(spec)
        barred.append(~admitted[codes])
        if assumed:
            table.warn(
                "use_assumed",
                f"class {spec.name or 'all'!r} {assumed}, which decides whether it may use these "
                f"links. Set its use under [[demand]]: one of {lists.choices}.",
                np.array(lists.disputed(spec))[codes],
            )
    # An unknown word matters only on a link from which some class is barred.
    doubtful = np.array(list(map(bool, lists.unknown)))[codes] & np.any(barred, axis=0)
    if words := sorted({w for code in np.unique(codes[doubtful]) for w in lists.unknown[code]}):
        table.warn(
            "use_unknown",
            f"{table.title('allowed_uses')!r} lists {first_few(map(repr, words), len(words))}, "
            f'which admits no class. If it should, set use = "{words[0]}" under [[demand]]; '
            'if not, quiet = ["use_unknown"].',
            doubtful,
        )
    return barred


def _token(word: str) -> str:
    """Return a word in lower case. A single mode letter keeps its case, since "t" is not "T"."""
    return word.strip() if len(word.strip()) == 1 else word.strip().lower()


class _UseLists:
    """The distinct cells of the column `allowed_uses`, each read as a set of uses.

    Attributes:
        allowed: For each cell, its words with all the members of groups and kinds that they imply.
        unknown: For each cell, its words that are not a known use, group or mode letter.
        choices: The words that the column lists, as text for a message.
    """

    def __init__(self, cells: list[str], source: NetworkSource, named: set[str]) -> None:
        """Read the cells. `named` holds the uses or names of the scenario's classes."""
        self._groups, self._modes = source.use_groups, source.mode_names
        # A project may name its modes, but "c" always stands for cars.
        self._letters = _LETTERS | {
            letter: name.lower() for letter, name in self._modes.items() if letter != "c"
        }
        known = {*_KINDS, *self._groups, *named}
        split = [re.findall(r"[^\s,;|\[\]{}'\"]+", cell) for cell in cells]
        # The column is in mode letters if each cell that is not understood is one run of distinct
        # letters, such as "ctw", and at least one such cell admits cars.
        strange = [cell for cell in split if cell and cell[0].lower() not in known]
        self._spelled_in_letters = any("c" in cell[0] for cell in strange) and all(
            len(cell) == 1 and len(set(cell[0])) == len(cell[0]) and cell[0].isalpha()
            for cell in strange
        )
        tokens = [[use for word in cell for use in self._tokens(word, known)] for cell in split]
        self.allowed = [self._expand(cell) for cell in tokens]
        self.unknown = [set(cell).difference(known, self._letters) for cell in tokens]
        self._listed = set().union(*self.allowed)
        self._words = sorted(self._listed.difference(_SPELLINGS))
        self.choices = first_few(map(repr, self._words), len(self._words), 12)

    def _tokens(self, word: str, known: set[str]) -> list[str]:
        """Return the uses in one word of a cell: the word itself, or each of its mode letters."""
        if word.lower() in known and len(word) > 1:
            return [word.lower()]
        lettered = self._modes or self._spelled_in_letters or set(word) <= self._letters.keys()
        if lettered or (len(set(word)) > 1 and not known.isdisjoint(word)):
            return list(word)
        return ["c"] if word == "C" else [_token(word)]

    def _expand(self, tokens: list[str]) -> set[str]:
        """Return some uses with all that they imply: a group's members, a letter's mode, a kind."""
        uses = set()
        waiting = list(tokens)
        while waiting:
            if (word := waiting.pop()) not in uses:
                uses.add(word)
                if self._groups.get(word):
                    waiting += self._groups[word]
                elif word in self._letters:
                    waiting.append(self._letters[word])
                elif word in _KINDS:
                    uses.add(_KINDS[word])
        return uses

    def _kind(self, use: str) -> str | None:
        """Return the narrowest kind that any word of a name such as `hov2_am` stands for."""
        name = self._letters.get(use, use).replace("_", " ")
        name = re.sub(r"\bno[nt]?[\W_]*(hov[\W_]?\d?|[a-z]+)", "", name)  # drop "non-HOV"
        parts = re.findall(r"[a-z0-9+]+", re.sub(r"(hov|sr)\W(?=\d)", r"\1", name))
        kinds = {_KINDS.get(part) for part in parts} - {"ALL"}
        return next((kind for kind in reversed(_SPELLINGS) if kind in kinds), None)

    def admitting(self, spec: DemandSpec) -> tuple[Flags, str]:
        """Return which cells admit a class, and a phrase for what was assumed of it, if any."""
        use = _token(spec.use or spec.name or "")
        kind = self._kind(use)
        assumed = ""
        listed = use in self._listed and use != "all" and (len(use) > 1 or bool(spec.use))
        if spec.use and kind is None and not listed and use != "all":
            hint = suggest(use, self._words)
            raise InputError(f"[[demand]]: no link lists the use {spec.use!r}. {hint}")
        if not (spec.use or listed) and kind in (None, "OTHER"):
            kind, assumed = "SOV", "is taken to be cars with one occupant"
        accepted = {"ALL", *_ADMITTED_BY.get(kind, ()), *([use] if listed else [])}
        if kind == "TRUCK" and any({"MOTOR", "TRUCK"} <= uses for uses in self.allowed):
            accepted.remove("MOTOR")  # here "auto" means cars, since trucks are listed beside it
        admitted = np.array([not uses or bool(uses & accepted) for uses in self.allowed])
        if kind == "TRUCK" and not spec.use and "TRUCK" not in self._listed:
            if not admitted.any():
                admitted = np.array([bool(uses & _ADMITTED_BY["CAR"]) for uses in self.allowed])
                assumed = "is taken to go wherever cars may"
            elif "t" in self._listed and not self._modes:
                assumed = "is taken to go with 'c', and 't' to mean transit"
        if not admitted.any():
            raise InputError(
                f"[[demand]]: no link admits class {spec.name or 'all'!r}. Set its use: one of "
                f"{self.choices}."
            )
        return admitted, assumed

    def disputed(self, spec: DemandSpec) -> list[bool]:
        """Return, for each cell, whether a wrong guess of a class's use would change its access.

        For trucks, that is so where a cell names cars, or just one of the letters "c" and "t". For
        other classes, it is so where a cell admits some of the kinds in question but not all.
        """
        cells = self.allowed
        if self._kind(_token(spec.name or "")) == "TRUCK":
            return [len(uses & {"c", "t"}) == 1 or bool(uses & {"CAR", "SOV"}) for uses in cells]
        kinds = {"SOV"} | ({"HOV2", "HOV3", "TRUCK"} & self._listed)
        wider = {"ALL", "MOTOR", "CAR"}
        return [0 < len(uses & kinds) < len(kinds) and not uses & wider for uses in cells]
