"""Account for all of the input, whatever its format.

Every column, side file and attribute ends with a verdict (`model/accounts.py`). Readers settle what
they read, or know to be harmless. What is left when the whole scenario has been read is judged
here, by its title and its values; and whatever could change the answer is named in a warning.
"""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from tollwise.io.tabular import vocabulary
from tollwise.io.tabular.columns import Layout, find_title, key, words
from tollwise.io.tabular.grid import Grid
from tollwise.io.tabular.selection import Conditions, select_rows
from tollwise.io.tabular.table import Column, Fate, Table
from tollwise.io.tabular.vocabulary import Topic
from tollwise.model.accounts import Account, Verdict
from tollwise.model.errors import InputError, Notice, first_few, suggest


class Audit:
    """Of one section of a scenario, whose `ignore` lists columns and side files to leave out."""

    def __init__(self, section: str, ignore: Iterable[str]) -> None:
        self.notices: list[Notice] = []
        self.accounts: list[Account] = []
        self._section, self._ignore = section, dict.fromkeys(ignore, False)  # whether each was met
        self._tables: list[tuple[Table, str]] = []
        self._fates: dict[tuple[str, str], Fate] = {}

    def open(
        self, grid: Grid, layout: Layout, renamed: dict[str, str], rows: Conditions | None = None
    ) -> Table:
        """A grid's table, or some `rows` of it, to be accounted for."""
        table = self.without_ignored(grid.unnamed_table(layout, renamed)).named(layout, renamed)
        if rows:
            table = table.take(np.flatnonzero(select_rows(table, rows)))
        return self.watch(table, layout.kind)

    def without_ignored(self, table: Table) -> Table:
        """The table, in which the columns that the scenario ignores can get no role."""
        titles = Counter(column.title for column in table.columns)
        for column in (column for column in table.columns if titles[column.title] == 1):
            # Each period may read the table again, and a column counts as read if any reads it.
            column.fate = self._fates.setdefault((column.fate.where, column.title), column.fate)
        for name in self._ignore:
            for at in find_title([column.title for column in table.columns], name):
                table.columns[at].settle("ignored", "as the scenario says")
                self._ignore[name] = True
        return table

    def watch(self, table: Table, kind: str) -> Table:
        """Account for this table's columns at the end."""
        self._tables.append((table, kind))
        return table

    def ignores(self, where: str, name: str) -> bool:
        """Whether the scenario says to leave out a side file or an attribute."""
        listed = [own for own in self._ignore if own.lower() == name.lower()]
        self._ignore.update(dict.fromkeys(listed, True))
        if listed:
            self.record(where, name, "ignored", "as the scenario says")
        return bool(listed)

    def record(self, where: str, name: str, verdict: Verdict, reason: str) -> None:
        """Account for a side file or an attribute. One that is harmless may also be ignored."""
        if verdict != "harmless" or not self.ignores(where, name):
            self.accounts.append(Account(where, name, verdict, reason))

    def unread(self, where: str, name: str, holds: str, advice: str) -> None:
        """Account for one that could change the answer, and warn of it."""
        if not self.ignores(where, name):
            self.record(where, name, "unread", f"it holds {holds}")
            message = f"{where}: {name} holds {holds}, and is not read. {advice}{self._or(name)}"
            self.notices.append(Notice("input_ignored", message))

    def close(self) -> None:
        """Judge every column that is still unsettled. Call this when all has been read."""
        for table, kind in self._tables:
            self.notices += table.notices
            self._judge(table, kind)
            for column in table.columns:
                fate, verdict = column.fate, column.fate.verdict or "unread"
                for title in column.titles:
                    self.accounts.append(Account(fate.where, title, verdict, fate.reason))
        for name, met in self._ignore.items():
            if not met:
                hint = suggest(name, [account.name for account in self.accounts])
                raise InputError(f"{self._section}: there is no {name!r} to ignore. {hint}")

    def _judge(self, table: Table, kind: str) -> None:
        doubts: dict[tuple[str, str], list[Column]] = {}
        for column in table.columns:
            if column.fate.verdict is not None:
                continue
            topic = _topic(column, kind)
            if reason := _harmless(table, column, kind, topic):
                if advice := _restriction(table, column, kind):
                    doubts[column.fate.where, advice] = [column]
                else:
                    column.settle("harmless", reason)
            else:
                advice = _advice(table, kind, topic)
                doubts.setdefault((column.fate.where, advice), []).append(column)
        for (where, advice), columns in doubts.items():
            titles = [title for column in columns for title in column.titles]
            for column in columns:
                column.settle("unread", "it could change the answer")
            named = first_few(map(repr, titles), len(titles), 30)
            bare = titles[0] if re.fullmatch(r"\w+", titles[0], re.ASCII) else f'"{titles[0]}"'
            advice = advice.replace('"{title}"', f'"{titles[0]}"').replace("{title}", bare)
            verb = "are" if len(titles) > 1 else "is"
            message = f"{where}: {named} {verb} not read. {advice}{self._or(*titles)}"
            self.notices.append(Notice("column_ignored", message))

    def _or(self, *names: str) -> str:
        listed = ", ".join(f'"{name}"' for name in names[:30])
        return f". If it does not matter, set ignore = [{listed}] under {self._section}."


def best_verdicts(accounts: Iterable[Account]) -> tuple[Account, ...]:
    """One account of each thing, where several sections open the same file. "read" prevails."""
    found: dict[tuple[str, str], Account] = {}
    for account in accounts:
        if account[:2] not in found or (account.verdict == "read" != found[account[:2]].verdict):
            found[account[:2]] = account
    return tuple(found.values())


_UNKNOWN = {
    "links": "If it bears on times, tolls or access, map it in columns, or use it in a [[curve]]",
    "nodes": "Nodes give only places and zones; centroids = { NAME = VALUE } picks the centroids",
    "trips": 'If it holds more trips, add a [[demand]] with columns = { trips = "{title}" }',
    "": "Its meaning is not known",
}


def _advice(table: Table, kind: str, topic: Topic | None) -> str:
    """What to do with a column that is not read. First, what is read in its place."""
    if topic is None:
        return _UNKNOWN.get(kind, _UNKNOWN[""])
    read = [role for role in topic.roles if role in table and kind == "links"]
    known = f"Links take {read[0]} from {table.title(read[0])!r}. " if read else ""
    return known + topic.advice


def _topic(column: Column, kind: str) -> Topic | None:
    own, joined = set(words(column.name)), key(column.name)
    for topic in vocabulary.TOPICS.get(kind, ()):
        if own & topic.words or any(len(word) > 4 and word in joined for word in topic.words):
            return topic
    return None


def _harmless(table: Table, column: Column, kind: str, topic: Topic | None) -> str | None:
    """Why a column that is not read cannot change the answer, if that is known."""
    own = set(words(column.name))
    overruled = (topic is not None and topic.divides_rows) or own & vocabulary.EXCLUSIVE
    for reason, listed in vocabulary.NEVER_MATTERS.items():
        if own & listed and not overruled:
            return reason
    counts_trips = kind == "trips" and own & {"volume", "vol", "flow"}
    if topic is None and own and own <= vocabulary.DESCRIPTIVE and not counts_trips:
        return "descriptive"
    if kind == "trips" and topic is None and own & vocabulary.ABOUT_PAIRS:
        return "about the pairs, and not their trips"
    if column.fault:
        return None
    if _is_empty(column):
        return "blank or zero throughout"
    if not column.title and np.array_equal(np.diff(table.glance(column)), np.ones(len(table) - 1)):
        return "row numbers"
    if topic is None:
        chosen = "trips" in table.renamed and not np.isnan(table.glance(column)).all()
        return "the scenario chooses other trips" if chosen else None
    if topic.divides_rows and len(column.labels.names) == 1:
        return "the same on every row"
    for role in topic.roles:
        if role in table.renamed:
            return f"the scenario chooses {table.title(role)!r}"
        twin = table.roles.get(role, column)
        if twin is not column and np.array_equal(table.glance(twin), table.glance(column)):
            return f"the same as {twin.title!r}"
    return None


def _is_empty(column: Column) -> bool:
    if isinstance(column.cells, np.ndarray):
        return not np.nan_to_num(column.cells).any()
    return all(re.fullmatch(r"\s*0?([.,]0*)?\s*", cell) for cell in set(column.cells))


def _restriction(table: Table, column: Column, kind: str) -> str | None:
    """Advice, if only a column of kinds says that a link or a turn is barred."""
    title = set(words(column.name))
    of_kinds = bool(title & vocabulary.KINDS)
    if isinstance(column.cells, np.ndarray) or not (of_kinds or title <= vocabulary.DESCRIPTIVE):
        return None
    for value in sorted({cell.strip() for cell in set(column.cells)}):
        own = words(value)
        if kind == "turns" and {"banned", "ban", "prohibited", "no"}.intersection(own):
            return f'Where it is {value!r} the turn is still allowed: write "banned" as its penalty'
        says_kind = of_kinds or set(own[1:]) <= {"lane", "only"}
        restricted = says_kind and vocabulary.RESTRICTED.intersection(own)
        if kind == "links" and restricted and "allowed_uses" not in table:
            return (
                f"Links where it is {value!r} are open to all. To bar a class, set "
                f'banned_links = {{ {{title}} = "{value}" }} under [[demand]]'
            )
    return None
