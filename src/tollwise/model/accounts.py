"""What became of each part of the input."""

from typing import Literal, NamedTuple, TypeAlias

# "harmless" cannot change the answer. "ignored" is left out because the scenario says so. "unread"
# could change the answer, and is named in a warning.
Verdict: TypeAlias = Literal["read", "harmless", "ignored", "unread"]


class Account(NamedTuple):
    """One column, side file or attribute."""

    file: str
    name: str
    verdict: Verdict
    reason: str  # what it was read as, or why it was not
