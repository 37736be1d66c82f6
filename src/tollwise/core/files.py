"""Write files and print lines in ways that survive a kill, a full disk or a closed pipe.

Checkpoints, the cache of compiled code, saved results and the command line all write through these
functions.
"""

import contextlib
import errno
import itertools
import os
from pathlib import Path
from typing import TextIO

from tollwise.core.errors import InputError


def write_to_disk(path: Path, content: bytes) -> None:
    """Write a file, and wait until the disk has it."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step, making its folder if need be."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_to_disk(draft, content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path} ({error.strerror}). Choose another folder, or close the file."
        ) from None


def write_line(stream: TextIO | None, line: str) -> str | None:
    """Print a line, and return the reason if that fails. No failure may stop the work.

    A reader that has left, as `head` does, is not a failure. Python gives None for a standard
    stream that was closed at the start.
    """
    if stream is None or stream.closed:
        return "it is closed"
    try:
        print(line, file=stream, flush=True)
    except OSError as error:
        # The line is still in the stream's buffer, and would fail again when Python exits.
        with contextlib.suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        reader_left = error.errno in (errno.EPIPE, errno.EINVAL)  # Windows gives the second
        return None if reader_left else error.strerror or str(error)
    return None


def set_aside(path: Path, folder: Path | None = None) -> Path:
    """Rename `name.ext` to the first that is free of `name.1.ext`, `name.2.ext` and so on.

    The file stays in its folder, unless another is given. Return its new path.
    """
    folder = folder or path.parent
    names = (folder / f"{path.stem}.{number}{path.suffix}" for number in itertools.count(1))
    try:
        return path.rename(next(name for name in names if not os.path.lexists(name)))
    except OSError as error:
        raise InputError(f"cannot move the earlier {path} aside ({error.strerror}).") from None
