"""From a path to text, however the file was saved."""

import codecs
import re
from pathlib import Path

from tollwise.model.errors import InputError, suggest
from tollwise.model.limits import check_memory, check_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# The memory that a table takes at the peak of reading, as measured on CSV and TNTP files of trips.
BYTES_PER_CELL = 75
_BYTES_PER_STRING = 55  # more, for a cell of over one character: Python shares the shorter ones
_CELL = re.compile(rb"[^\s,;:|]+|(?<=[,;|\t])[,;|\t]")  # a word, or the end of an empty cell
_SAMPLES, _SAMPLE_BYTES = 64, 1024  # pieces of a file, evenly spaced, in which cells are counted

_UNWRITABLE = re.compile(r"[\0\ud800-\udfff]")


def read_bytes(path: Path) -> bytes:
    """A file's contents, or an error that says why they cannot be had."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        size = path.stat().st_size
        check_size(str(path), size, "bytes")
        check_memory(str(path), f"its {size:,} bytes", size)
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


def check_text_memory(data: bytes, where: str) -> None:
    """Refuse a text file whose cells would not fit in memory, as estimated from samples of it."""
    step = max(len(data) // _SAMPLES, _SAMPLE_BYTES)
    sample = b"".join(data[at : at + _SAMPLE_BYTES] for at in range(0, len(data), step))
    cells = _CELL.findall(sample.replace(b"\0", b""))  # UTF-16 has a zero beside each letter
    scale = len(data) / max(len(sample), 1)
    sampled = BYTES_PER_CELL * len(cells) + _BYTES_PER_STRING * sum(len(c) > 1 for c in cells)
    check_memory(where, f"its {len(data) / 1e6:,.0f} MB of text", len(data) + scale * sampled)


def unwritable(text: str) -> str:
    """Return why some text could not be saved in the results, and the remedy; or else nothing."""
    if (text.isascii() and "\0" not in text) or not (found := _UNWRITABLE.search(text)):
        return ""
    if found[0] == "\0":
        return "It holds a NUL character, which cannot be saved. Remove that character."
    return (
        f"It holds the lone surrogate {found[0]!r}, which cannot be saved. Read the text again in "
        "its true encoding, or remove that character."
    )
