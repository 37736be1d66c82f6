"""A search's progress on disk. It is JSON, and is replaced whole, so a kill cannot damage it."""

import contextlib
import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from tollwise.files import set_aside, write_atomically
from tollwise.model.errors import InputError, Notice
from tollwise.version import __version__


class Record(BaseModel):
    """A row of the history. `value` and `bound` are in the objective's own sign."""

    solves: int
    seconds: float
    value: float
    bound: float | None
    prices: list[float]
    shortfall: float = 0.0  # by which those prices miss the targets, as `Outcomes.shortfall`


class Checkpoint(BaseModel):
    """Format 1. Any field added later needs a default, so that earlier files still open."""

    model_config = ConfigDict(extra="forbid")

    format: Literal[1] = 1
    version: str = "0.1.0"  # of Tollwise, when it was last written. 0.1.0 did not say
    problem: str  # its fingerprint
    settings: dict[str, Any]  # those that a resumed run must share
    solves: int = 0
    seconds: float = 0.0
    history: list[Record] = []
    state: dict[str, Any] = {}  # each stage's own notes, by stage

    def resumed(self, path: Path) -> "Checkpoint":
        """The checkpoint in a file, if it is of the same problem and settings as this one."""
        found = _read(path)
        if found.problem != self.problem:
            raise InputError(
                f"cannot resume: the scenario or its data have changed since {path} was written, "
                f"by Tollwise {found.version}. Restore them, or start afresh."
            )
        for name, value in found.settings.items():
            if self.settings.get(name) != value:
                raise InputError(
                    f"cannot resume: {path} was written with {name} {value}, not "
                    f"{self.settings.get(name)}. Use the same, or start afresh."
                )
        return found


def _read(path: Path) -> Checkpoint:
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
    """Writes one run's checkpoint. It never overwrites another run's, and never raises."""

    def __init__(self, path: Path, resumed: bool, tell: Callable[[Notice], None]) -> None:
        self.path, self._ours, self._tell = path, resumed, tell
        self._failure: str | None = None  # of the latest write
        self._has_failed = False

    def write(self, checkpoint: Checkpoint) -> None:
        """Replace the file. A failure is told once, and the next write tries again."""
        try:
            if not self._ours:
                self._set_earlier_aside()
            write_atomically(self.path, _encode(checkpoint))
            self._failure = None
        except InputError as error:
            self._failure = str(error)
            if not self._has_failed:
                self._has_failed = True
                message = f"{error} The search goes on, and will try again."
                self._tell(Notice("checkpoint_not_saved", message))

    def write_last(self, checkpoint: Checkpoint) -> None:
        """Write it here if possible, and else in the folder for temporary files."""
        self.write(checkpoint)
        if self._failure is None:
            return
        try:
            spare = Path(tempfile.mkdtemp(prefix="tollwise-")) / self.path.name
            write_atomically(spare, _encode(checkpoint))
        except (OSError, InputError):
            message = f"the last checkpoint could not be written anywhere: {self._failure}"
        else:
            message = f"{self.path} is out of date. The last checkpoint is {spare}: resume from it."
            self.path = spare
        self._tell(Notice("checkpoint_not_saved", message))

    def _set_earlier_aside(self) -> None:
        path = self.path
        if os.path.isfile(path):  # noqa: PTH113 (pathlib raises if the folder cannot be read)
            kept = set_aside(path)
            message = (
                f"this run started afresh, and the earlier checkpoint is kept as {kept}. To go on "
                f"from that one, rename it to {path.name} and add --resume."
            )
            self._tell(Notice("checkpoint_kept", message))
        self._ours = True


def _encode(checkpoint: Checkpoint) -> bytes:
    checkpoint.version = __version__
    return checkpoint.model_dump_json().encode()
