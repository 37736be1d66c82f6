"""Provenance: where a problem came from, and what became of each part of its input.

The readers fill in these records while they load a scenario, and reports show them. They let a user
check that no column was overlooked, and repeat the run. They never affect a result.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from tollwise.core.errors import Notice

# A part of the input is "read" if the problem uses it. It is "harmless" if it cannot change the
# answer, and "ignored" if the scenario says to leave it out. It is "unread" if it could change the
# answer but is not used, and then a warning names it.
Verdict: TypeAlias = Literal["read", "harmless", "ignored", "unread"]


class Account(NamedTuple):
    """A record of whether one column, side file or attribute of the input was used, and why."""

    file: str
    name: str
    verdict: Verdict
    reason: str  # what it was read as, or why it was not read


@dataclass(frozen=True)
class Provenance:
    """All that a reader of a report needs in order to run the problem again."""

    scenario: str = ""  # the name of the scenario's file, if there is one
    text: str = ""  # the contents of that file
    files: tuple[tuple[str, str], ...] = ()  # each data file's full path and SHA-256
    accounts: tuple[Account, ...] = ()
    quieted: tuple[Notice, ...] = ()  # the warnings that the scenario turns off
