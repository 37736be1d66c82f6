"""A search's progress on disk, from which `solve` can resume.

`Checkpoint` is the content: the history of the best prices, and *notes* in which each stage of the
search keeps what it needs to go on. `CheckpointFile` decides when and where to write it. The file
is JSON and is replaced whole, so a kill cannot harm it.
"""

import contextlib
import json
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from tollwise.core.errors import InputError, Notice
from tollwise.core.files import set_aside, write_atomically
from tollwise.version import __version__

# The name of the notes that hold the checkpoint of each part of a problem, by the part's number,
# when its periods are searched separately. Stored checkpoints depend on this name.
PARTS = "apart"

_SAVE_EVERY = 1.0  # the least seconds between two writes. It is short, so that a kill loses little
_SAVING_SHARE = 0.05  # the most of a run's time that saving may take. A proof's notes can be large


class Record(BaseModel):
    """A row of the history. `value` and `bound` have the objective's sign, as the user sees it."""

    solves: int
    seconds: float
    value: float
    bound: float | None
    prices: list[float]
    shortfall: float = 0.0  # the sum of the fractions by which those prices miss their targets


class Checkpoint(BaseModel):
    """What a search needs to resume. A new field needs a default, so that old files still open."""

    model_config = ConfigDict(extra="forbid")

    format: Literal[1] = 1
    version: str = "0.1.0"  # of the Tollwise that last wrote it. Files of 0.1.0 lack this field
    problem: str  # its fingerprint
    settings: dict[str, Any]  # those that a resumed run must share
    solves: int = 0
    seconds: float = 0.0
    history: list[Record] = []
    state: dict[str, Any] = {}  # each stage's notes, by the name that it gave to `Search.notes`

    def resumed(self, path: Path) -> "Checkpoint":
        """Return the checkpoint in a file, which must have this one's problem and settings."""
        stored = _read(path)
        if stored.problem != self.problem:
            raise InputError(
                f"cannot resume: the scenario or its data have changed since {path} was written, "
                f"by Tollwise {stored.version}. Restore them, or start afresh."
            )
        for name, value in stored.settings.items():
            if self.settings.get(name) != value:
                raise InputError(
                    f"cannot resume: {path} was written with {name} {value}, not "
                    f"{self.settings.get(name)}. Use the same, or start afresh."
                )
        return stored

    def forget_bounds(self) -> None:
        """Strike out every bound, and the notes of any proof, here and in each part."""
        self.state.pop("proof", None)
        for record in self.history:
            record.bound = None
        for number, content in self.state.get(PARTS, {}).items():
            part = Checkpoint(**content)
            part.forget_bounds()
            self.state[PARTS][number] = part.model_dump()


def _read(path: Path) -> Checkpoint:
    """Return the checkpoint in a file, or raise `InputError`."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot resume from {path} ({error.strerror}). Give the folder of an earlier "
            "solve, or start afresh."
        ) from None
    try:
        return Checkpoint.model_validate_json(content)
    except ValidationError:
        cause = "is damaged"
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            if (version := str(json.loads(content)["version"])[:40]) != __version__:
                cause += f", or needs Tollwise {version}, which wrote it"
        raise InputError(f"{path} {cause}. Start afresh.") from None


class CheckpointFile:
    """Writes one run's checkpoint. It never overwrites another run's, and a failure only warns.

    Its methods take a function that makes the checkpoint, because making it is a part of the cost.
    """

    def __init__(self, path: Path, resumed: bool, tell: Callable[[Notice], None]) -> None:
        self.path, self._ours, self._tell = path, resumed, tell
        self._failure: str | None = None  # of the latest write
        self._has_failed, self._next_write = False, 0.0

    @property
    def is_due(self) -> bool:
        """Whether enough time has passed since the last write."""
        return time.perf_counter() >= self._next_write

    def write(self, checkpoint: Callable[[], Checkpoint]) -> None:
        """Replace the file. Only the first failure gives a warning, and each write tries again."""
        began = time.perf_counter()
        try:
            if not self._ours:
                self._set_earlier_aside()
            write_atomically(self.path, _encode(checkpoint()))
            self._failure = None
        except InputError as error:
            self._failure = str(error)
            if not self._has_failed:
                self._has_failed = True
                message = f"{error} The search goes on, and will try again."
                self._tell(Notice("checkpoint_not_saved", message))
        ended = time.perf_counter()
        self._next_write = ended + max(_SAVE_EVERY, (ended - began) / _SAVING_SHARE)

    def write_last(self, checkpoint: Callable[[], Checkpoint]) -> None:
        """Replace the file if possible, and else write one in the folder for temporary files."""
        self.write(checkpoint)
        if self._failure is None:
            return
        try:
            spare = Path(tempfile.mkdtemp(prefix="tollwise-")) / self.path.name
            write_atomically(spare, _encode(checkpoint()))
        except (OSError, InputError):
            message = f"the last checkpoint could not be written anywhere: {self._failure}"
        else:
            message = f"{self.path} is out of date. The last checkpoint is {spare}: resume from it."
            self.path = spare
        self._tell(Notice("checkpoint_not_saved", message))

    def _set_earlier_aside(self) -> None:
        """Rename the checkpoint of an earlier run, if there is one, and say so."""
        if os.path.isfile(self.path):  # noqa: PTH113 (pathlib raises if it cannot read the folder)
            kept = set_aside(self.path)
            message = (
                f"this run started afresh, and the earlier checkpoint is kept as {kept}. To go on "
                f"from that one, rename it to {self.path.name} and add --resume."
            )
            self._tell(Notice("checkpoint_kept", message))
        self._ours = True


def _encode(checkpoint: Checkpoint) -> bytes:
    """Stamp a checkpoint with this version of Tollwise, and return it as JSON."""
    checkpoint.version = __version__
    return checkpoint.model_dump_json().encode()
