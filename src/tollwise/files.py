"""Writing that loses nothing: not to a kill, a full disk, a closed pipe or a later run."""

import errno
import itertools
import os
from pathlib import Path
from typing import TextIO

from tollwise.model.errors import InputError


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step, making its folder if need be."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path} ({error.strerror}). Choose another folder, or close the file."
        ) from None


def write_line(stream: TextIO, line: str) -> None:
    """Print a line. If its reader has left, as `head` does, the work goes on unheard."""
    try:
        print(line, file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is how Windows says it
            raise
        with Path(os.devnull).open("wb") as nowhere:  # or the flush at exit would fail in turn
            os.dup2(nowhere.fileno(), stream.fileno())


def set_aside(path: Path) -> Path:
    """Rename `name.ext` to the first that is free of `name.1.ext`, `name.2.ext` and so on."""
    names = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
    try:
        return path.rename(next(name for name in names if not os.path.lexists(name)))
    except OSError as error:
        raise InputError(f"cannot move the earlier {path} aside ({error.strerror}).") from None
