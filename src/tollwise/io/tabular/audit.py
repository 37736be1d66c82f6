"""Account for every part of the input, so that nothing that matters is ignored in silence.

Every column, side file and attribute ends with an `Account`, whose verdict is "read", "harmless"
(it cannot change the answer), "ignored" (the scenario says to leave it out) or "unread" (it could
change the answer, so a warning names it). A side file is one that comes with the links, such as
GMNS's `config.csv`. To settle a column is to give it its verdict.

Readers settle what they read, or know to be harmless. When the whole scenario has been read,
`Audit.close` judges the remaining columns by their values and by the words of their titles, which
it looks up in `vocabulary`. A table's `kind` is "links", "nodes", "trips" or "turns". A column's
role is what Tollwise uses it for, such as "capacity".
"""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from tollwise.core.errors import InputError, Notice, first_few, suggest
from tollwise.io.tabular import vocabulary
from tollwise.io.tabular.columns import Layout, find_title, key, words
from tollwise.io.tabular.grid import Grid
from tollwise.io.tabular.selection import Conditions, select_rows
from tollwise.io.tabular.table import Column, Fate, Table
from tollwise.io.tabular.vocabulary import Topic
from tollwise.model.provenance import Account, Verdict

_MOST_TITLES = 30  # A warning lists at most this many columns, to stay readable.


class Audit:
    """The accounts and the warnings for the files of one section of a scenario.

    `section` is that section's name in messages, such as "[network]". `ignore` lists the columns
    and side files that the section says to leave out.
    """

    def __init__(self, section: str, ignore: Iterable[str]) -> None:
        self.notices: list[Notice] = []
        self.accounts: list[Account] = []
        self._section = section
        self._ignore = dict.fromkeys(ignore, False)  # says whether each name has been met
        self._tables: list[tuple[Table, str]] = []
        self._fates: dict[tuple[str, str], Fate] = {}

    def open(
        self, grid: Grid, layout: Layout, renamed: dict[str, str], rows: Conditions | None = None
    ) -> Table:
        """Return a grid's table with the layout's roles, and account for its columns at the end.

        `renamed` gives the scenario's titles for some roles, and `rows` its conditions on the rows.
        """
        table = self.mark_ignored(grid.unnamed_table(layout, renamed)).named(layout, renamed)
        if rows:
            table = table.take(np.flatnonzero(select_rows(table, rows)))
        return self.watch(table, layout.kind)

    def mark_ignored(self, table: Table) -> Table:
        """Mark the columns that the scenario ignores, so they get no role. Return the table."""
        titles = [column.title for column in table.columns]
        counts = Counter(titles)
        for column in table.columns:
            if counts[column.title] == 1:
                # Each period may open the table again. A column counts as read if any reads it.
                column.fate = self._fates.setdefault((column.fate.where, column.title), column.fate)
        for name in self._ignore:
            for position in find_title(titles, name):
                table.columns[position].settle("ignored", "as the scenario says")
                self._ignore[name] = True
        return table

    def watch(self, table: Table, kind: str) -> Table:
        """Remember a table, so that `close` accounts for its columns. Return the table."""
        self._tables.append((table, kind))
        return table

    def ignores(self, where: str, name: str) -> bool:
        """Return whether the scenario ignores a side file or an attribute. If so, record that."""
        listed = [entry for entry in self._ignore if entry.lower() == name.lower()]
        self._ignore.update(dict.fromkeys(listed, True))
        if listed:
            self.record(where, name, "ignored", "as the scenario says")
        return bool(listed)

    def record(self, where: str, name: str, verdict: Verdict, reason: str) -> None:
        """Give a verdict on a side file or an attribute. "ignored" prevails over "harmless"."""
        if verdict != "harmless" or not self.ignores(where, name):
            self.accounts.append(Account(where, name, verdict, reason))

    def unread(self, where: str, name: str, holds: str, advice: str) -> None:
        """Warn of a side file or an attribute that is not read, unless the scenario ignores it."""
        if not self.ignores(where, name):
            self.record(where, name, "unread", f"it holds {holds}")
            message = f"{where}: {name} holds {holds}, and is not read. {advice}"
            self._warn("input_ignored", message, [name])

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
        """Settle a table's remaining columns. Those that need the same advice share a warning."""
        unread: dict[tuple[str, str], list[str]] = {}  # titles, by their file and the advice
        for column in table.columns:
            if column.fate.verdict is not None:
                continue
            topic = _topic(column, kind)
            excuse = _why_harmless(table, column, kind, topic)
            advice = _restriction(table, column, kind) if excuse else _advice(table, kind, topic)
            if advice:
                column.settle("unread", "it could change the answer")
                unread.setdefault((column.fate.where, advice), []).extend(column.titles)
            else:
                column.settle("harmless", excuse)
        for (where, advice), titles in unread.items():
            named = first_few(map(repr, titles), len(titles), _MOST_TITLES)
            # Where `{title}` stands unquoted it is a key of TOML, which may need quotes after all.
            bare = titles[0] if re.fullmatch(r"\w+", titles[0], re.ASCII) else f'"{titles[0]}"'
            advice = advice.replace('"{title}"', f'"{titles[0]}"').replace("{title}", bare)
            verb = "are" if len(titles) > 1 else "is"
            self._warn("column_ignored", f"{where}: {named} {verb} not read. {advice}", titles)

    def _warn(self, code: str, message: str, names: list[str]) -> None:
        """Add a warning, which ends by saying how to ignore the things that it names."""
        listed = ", ".join(f'"{name}"' for name in names[:_MOST_TITLES])
        remedy = f"If it does not matter, set ignore = [{listed}] under {self._section}."
        self.notices.append(Notice(code, f"{message}. {remedy}"))


def best_verdicts(accounts: Iterable[Account]) -> tuple[Account, ...]:
    """Return one account of each thing, although several sections may have opened its file.

    The first account stands, unless a later section has read the thing.
    """
    best: dict[tuple[str, str], Account] = {}
    for account in accounts:
        # An account's first two fields are the file and the name of the thing in it.
        if account[:2] not in best or (account.verdict == "read" != best[account[:2]].verdict):
            best[account[:2]] = account
    return tuple(best.values())


# This is the advice on a column whose title fits no topic, by the kind of table.
_UNKNOWN = {
    "links": "If it bears on times, tolls or access, map it in columns, or use it in a [[curve]]",
    "nodes": "Nodes give only places and zones; centroids = { NAME = VALUE } picks the centroids",
    "trips": 'If it holds more trips, add a [[demand]] with columns = { trips = "{title}" }',
}


def _advice(table: Table, kind: str, topic: Topic | None) -> str:
    """Return what to do about an unread column, after naming any column read in its place."""
    if topic is None:
        return _UNKNOWN.get(kind, "Its meaning is not known")
    read = [role for role in topic.roles if role in table and kind == "links"]
    known = f"Links take {read[0]} from {table.title(read[0])!r}. " if read else ""
    return known + (topic.advice or vocabulary.MAP_IT.replace("{role}", topic.roles[0]))


def _topic(column: Column, kind: str) -> Topic | None:
    """Return the first topic that has a word of the column's title, if there is such a topic.

    A word of five letters or more also counts inside a longer word, as in `linkcapacity`.
    """
    title_words, joined = words(column.name), key(column.name)
    for topic in vocabulary.TOPICS.get(kind, ()):
        for word in topic.words.split():
            if word in title_words or (len(word) > 4 and word in joined):
                return topic
    return None


def _why_harmless(table: Table, column: Column, kind: str, topic: Topic | None) -> str:
    """Return why an unread column cannot change the answer, or "" if no reason is known."""
    title = set(words(column.name))
    overruled = (topic and topic.divides_rows) or title & vocabulary.EXCLUSIVE
    for reason, listed in vocabulary.NEVER_MATTERS.items():
        if title & listed and not overruled:
            return reason
    counts_trips = kind == "trips" and title & {"volume", "vol", "flow"}
    if topic is None and title and title <= vocabulary.DESCRIPTIVE and not counts_trips:
        return "descriptive"
    if kind == "trips" and topic is None and title & vocabulary.ABOUT_PAIRS:
        return "about the pairs, and not their trips"
    if column.fault:  # its values cannot be trusted to excuse it
        return ""
    if _is_empty(column):
        return "blank or zero throughout"
    if not column.title and np.array_equal(np.diff(table.glance(column)), np.ones(len(table) - 1)):
        return "row numbers"
    if topic is None:
        chosen = "trips" in table.renamed and not np.isnan(table.glance(column)).all()
        return "the scenario chooses other trips" if chosen else ""
    if topic.divides_rows and len(column.labels.names) == 1:
        return "the same on every row"
    for role in topic.roles:
        if role in table.renamed:
            return f"the scenario chooses {table.title(role)!r}"
        twin = table.roles.get(role, column)
        if twin is not column and np.array_equal(table.glance(twin), table.glance(column)):
            return f"the same as {twin.title!r}"
    return ""


def _is_empty(column: Column) -> bool:
    """Return whether every cell of a column is blank or zero."""
    if isinstance(column.cells, np.ndarray):
        return not np.nan_to_num(column.cells).any()
    return all(re.fullmatch(r"\s*0?([.,]0*)?\s*", cell) for cell in set(column.cells))


def _restriction(table: Table, column: Column, kind: str) -> str | None:
    """Return advice if the values of a column that seems harmless bar a link or a turn.

    For example, a column `facility_type` that holds "busway" says that cars may not use the link.
    """
    title = set(words(column.name))
    of_kinds = bool(title & vocabulary.KINDS)
    if isinstance(column.cells, np.ndarray) or not (of_kinds or title <= vocabulary.DESCRIPTIVE):
        return None
    for value in sorted({cell.strip() for cell in set(column.cells)}):
        value_words = words(value)
        if kind == "turns" and {"banned", "ban", "prohibited", "no"}.intersection(value_words):
            return f'Where it is {value!r} the turn is still allowed: write "banned" as its penalty'
        says_kind = of_kinds or set(value_words[1:]) <= {"lane", "only"}
        restricted = says_kind and vocabulary.RESTRICTED.intersection(value_words)
        if kind == "links" and restricted and "allowed_uses" not in table:
            return (
                f"Links where it is {value!r} are open to all. To bar a class, set "
                f'banned_links = {{ {{title}} = "{value}" }} under [[demand]]'
            )
    return None
