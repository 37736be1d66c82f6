"""A search's progress on disk. It is JSON, and is replaced whole, so a kill cannot damage it."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from tollwise.files import write_atomically
from tollwise.model.errors import InputError


class Record(BaseModel):
    """A row of the history."""

    solves: int
    seconds: float
    value: float
    bound: float | None
    prices: list[float]


class Checkpoint(BaseModel):
    """Format 1. `state` holds each stage's own notes, by stage."""

    model_config = ConfigDict(extra="forbid")

    format: Literal[1] = 1
    problem: str  # its fingerprint
    settings: dict[str, Any]
    solves: int = 0
    seconds: float = 0.0
    history: list[Record] = []
    state: dict[str, Any] = {}

    def save(self, path: Path) -> None:
        """Write the file atomically."""
        write_atomically(path, self.model_dump_json().encode())

    def resumed(self, path: Path) -> "Checkpoint":
        """The checkpoint in a file, if it is of the same problem and settings as this one."""
        try:
            found = Checkpoint.model_validate_json(path.read_bytes())
        except OSError as error:
            raise InputError(
                f"cannot resume from {path} ({error.strerror}). Give the folder of an earlier "
                "solve, or start afresh."
            ) from None
        except ValidationError:
            raise InputError(
                f"{path} is damaged, or from a later Tollwise. Start afresh."
            ) from None
        if found.problem != self.problem:
            raise InputError(
                f"cannot resume: the scenario or its data have changed since {path} was written. "
                "Restore them, or start afresh."
            )
        for name, value in found.settings.items():
            if self.settings.get(name) != value:
                raise InputError(
                    f"cannot resume: {path} was written with {name} {value}, not "
                    f"{self.settings.get(name)}. Use the same, or start afresh."
                )
        return found
