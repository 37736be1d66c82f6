"""Which classes may use each link, from its `allowed_uses`: words, groups or mode letters.

A class has one *use*, such as `sov` or `truck`. It may take a link that lists nothing, or that
lists its use or anything that takes it in: `all`, `auto`, `car`, or a group from a side file.
"""

import re
from collections.abc import Sequence

import numpy as np

from tollwise.io.schema import DemandSpec
from tollwise.io.sources.network_source import NetworkSource
from tollwise.model.arrays import Flags
from tollwise.model.errors import InputError, first_few, suggest

# Our kinds are in capitals, so that they cannot be confused with a file's own words.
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

# What a link may list, besides `all`, to admit a class of each kind. None is an unknown use.
_ADMITTED_BY: dict[str | None, frozenset[str]] = {
    "MOTOR": frozenset({"MOTOR", "CAR", "SOV"}),
    "CAR": frozenset({"MOTOR", "CAR", "SOV"}),
    "SOV": frozenset({"MOTOR", "CAR", "SOV"}),
    "HOV2": frozenset({"MOTOR", "CAR", "HOV2"}),
    "HOV3": frozenset({"MOTOR", "CAR", "HOV2", "HOV3"}),
    "TRUCK": frozenset({"MOTOR", "TRUCK"}),
    "BUS": frozenset({"MOTOR", "BUS"}),
    None: frozenset({"MOTOR", "CAR"}),
}
_LETTERS = {"c": "auto", "t": "transit", "w": "walk", "b": "bike", "T": "truck"}  # AequilibraE's


def barred_links(source: NetworkSource, classes: Sequence[DemandSpec]) -> list[Flags]:
    """For each class, the links that it may not use."""
    table = source.links
    if "allowed_uses" not in table and any(spec.use for spec in classes):
        raise InputError(
            f"[[demand]]: use is set, but no column of {table.where} gives allowed_uses. Map it "
            'under [network]: columns = { allowed_uses = "its name" }.'
        )
    cells, codes = table.values("allowed_uses")
    if cells == [""]:
        return [np.zeros(len(table), dtype=bool) for _ in classes]
    negative = [bool(re.search(r"(?i)\b(no|not|non|except)[ _-]", cell)) for cell in cells]
    table.refuse(
        np.array(negative)[codes],
        "allowed_uses",
        "List the uses that are allowed; or ignore this column, and give classes banned_links.",
    )
    named = {_token(use) for spec in classes if (use := spec.use or spec.name)}
    lists = _Lists(cells, source, named)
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
    unknown = [sorted(own) for own in lists.unknown]
    if (doubtful := np.array(list(map(bool, unknown)))[codes] & np.any(barred, axis=0)).any():
        words = sorted({word for code in np.unique(codes[doubtful]) for word in unknown[code]})
        table.warn(
            "use_unknown",
            f"{table.title('allowed_uses')!r} lists {first_few(map(repr, words), len(words))}, "
            f'which admits no class. If it should, set use = "{words[0]}" under [[demand]]; '
            'if not, quiet = ["use_unknown"].',
            doubtful,
        )
    return barred


def _token(word: str) -> str:
    """Words have no case, but mode letters do."""
    return word.strip() if len(word.strip()) == 1 else word.strip().lower()


class _Lists:
    """The column's distinct cells, each as a set of the file's own words and our kinds."""

    def __init__(self, cells: list[str], source: NetworkSource, named: set[str]) -> None:
        self._groups, self._modes = source.use_groups, source.mode_names
        self._letters = _LETTERS | {
            letter: name.lower() for letter, name in self._modes.items() if letter != "c"
        }
        known = {*_KINDS, *self._groups, *named}
        split = [re.findall(r"[^\s,;|\[\]{}'\"]+", cell) for cell in cells]
        strange = [cell for cell in split if cell and cell[0].lower() not in known]
        self._spelled_in_letters = any("c" in cell[0] for cell in strange) and all(
            len(cell) == 1 and len(set(cell[0])) == len(cell[0]) and cell[0].isalpha()
            for cell in strange
        )
        self.sets, self.unknown = [], []
        for own in split:
            tokens = [token for word in own for token in self._tokens(word, known)]
            self.sets.append(self._expand(tokens))
            self.unknown.append({word for word in tokens if word not in known | {*self._letters}})
        self._listed = set().union(*self.sets)
        own_words = sorted(word for word in self._listed if word not in _SPELLINGS)
        self.choices = first_few(map(repr, own_words), len(own_words), 12)

    def _tokens(self, word: str, known: set[str]) -> list[str]:
        if word.lower() in known and len(word) > 1:
            return [word.lower()]
        lettered = self._modes or self._spelled_in_letters or set(word) <= self._letters.keys()
        if lettered or (len(word) > 1 and any(set(word) > {own} for own in known if len(own) == 1)):
            return list(word)
        return ["c"] if word == "C" else [_token(word)]

    def _expand(self, tokens: list[str]) -> set[str]:
        found, waiting = set(), list(tokens)
        while waiting:
            if (word := waiting.pop()) not in found:
                found.add(word)
                if self._groups.get(word):
                    waiting += self._groups[word]
                elif word in self._letters:
                    waiting.append(self._letters[word])
                elif word in _KINDS:
                    found.add(_KINDS[word])
        return found

    def _kind(self, use: str) -> str | None:
        """The narrowest kind that any word of a name such as `hov2_am` stands for."""
        name = self._letters.get(use, use).replace("_", " ")
        name = re.sub(r"\bno[nt]?[\W_]*(hov[\W_]?\d?|[a-z]+)", "", name)  # as in "non-HOV"
        parts = re.findall(r"[a-z0-9+]+", re.sub(r"(hov|sr)\W(?=\d)", r"\1", name))
        kinds = {_KINDS.get(part) for part in parts} - {"ALL"}
        return next((kind for kind in reversed(_SPELLINGS) if kind in kinds), None)

    def admitting(self, spec: DemandSpec) -> tuple[Flags, str]:
        """The cells that admit a class, and what had to be assumed of it."""
        use = _token(spec.use or spec.name or "")
        kind, assumed = self._kind(use), ""
        listed = use in self._listed and use != "all" and (len(use) > 1 or bool(spec.use))
        if spec.use and kind is None and not listed and use != "all":
            hint = suggest(use, sorted(word for word in self._listed if word not in _SPELLINGS))
            raise InputError(f"[[demand]]: no link lists the use {spec.use!r}. {hint}")
        if not (spec.use or listed) and kind in (None, "OTHER"):
            kind, assumed = "SOV", "is taken to be cars with one occupant"
        keys = {"ALL", *_ADMITTED_BY.get(kind, ()), *([use] if listed else [])}
        if kind == "TRUCK" and any({"MOTOR", "TRUCK"} <= own for own in self.sets):
            keys.remove("MOTOR")  # here `auto` means cars, since trucks are listed beside it
        admitted = np.array([not own or bool(own & keys) for own in self.sets])
        if kind == "TRUCK" and not spec.use and "TRUCK" not in self._listed:
            if not admitted.any():
                admitted = np.array([bool(own & _ADMITTED_BY["CAR"]) for own in self.sets])
                assumed = "is taken to go wherever cars may"
            elif "t" in self._listed and not self._modes:
                assumed = "is taken to go with 'c', and 't' to mean transit"
        if not admitted.any():
            raise InputError(
                f"[[demand]]: no link admits class {spec.name or 'all'!r}. Set its use: one of "
                f"{self.choices}."
            )
        return admitted, assumed if any(self.disputed(spec)) else ""

    def disputed(self, spec: DemandSpec) -> list[bool]:
        """The cells at which a wrong guess about a class would matter."""
        if self._kind(_token(spec.name or "")) == "TRUCK":
            return [("t" in own) != ("c" in own) or bool(own & {"CAR", "SOV"}) for own in self.sets]
        kinds = {"SOV"} | ({"HOV2", "HOV3", "TRUCK"} & self._listed)
        return [
            set() < own & kinds < kinds and not own & {"ALL", "MOTOR", "CAR"} for own in self.sets
        ]
