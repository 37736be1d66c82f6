"""From a path to text, however the file was saved."""

import codecs
from pathlib import Path

from tollwise.model.errors import InputError, suggest
from tollwise.model.limits import check_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's contents, or an error that says why they cannot be had."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        check_size(str(path), path.stat().st_size, "bytes")
        return path.read_bytes()
    except FileNotFoundError:
        beside = [file.name for file in path.parent.glob("*")] if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        hint = hint if hint.startswith("Did") else "Check its name and folder."
        raise InputError(f"{path}: no such file. {hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def decode(data: bytes, where: str, encoding: str | None = None) -> str:
    """Text with `\\n` line endings. What is not Unicode is read as Windows-1252 by default."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:400]
    if marked is None and start.count(0) > len(start) // 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for name in [marked] if marked else [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name)
        except UnicodeError:
            continue
        except (LookupError, ValueError):
            raise InputError(
                f'{where}: unknown encoding {name!r}. Try one like "cp1250".'
            ) from None
        if "\0" in text.rstrip("\0"):
            break
        text = text.replace("\ufeff", "").rstrip("\0\x1a")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{where}: this is not readable text, nor another format that is read (docs/formats.md). "
        "Save it again as CSV, in UTF-8."
    )
