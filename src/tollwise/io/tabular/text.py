"""Read a file's bytes, and decode them as text however the file was saved.

Scenarios and all text formats are read through here. The module also refuses text that would not
fit in memory once it is split into cells, and finds characters that results could not hold.
"""

import codecs
import re
from pathlib import Path

from tollwise.core.errors import InputError, suggest
from tollwise.core.limits import check_memory, check_size

# These are the byte order marks of each encoding. UTF-32 is tried first, because its little-endian
# mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}

# A cell takes this many bytes at the peak of reading, as measured on CSV and TNTP files of trips.
BYTES_PER_CELL = 75
# A cell of over one character takes this much more. Python shares the shorter strings.
_BYTES_PER_STRING = 55
_CELL = re.compile(rb"[^\s,;:|]+|(?<=[,;|\t])[,;|\t]")  # a word, or the end of an empty cell
_SAMPLES = 64  # A file's cells are counted in this many pieces of it, evenly spaced.
_SAMPLE_BYTES = 1024  # Each of those pieces is this long.

# This matches a NUL, or a lone surrogate: half of a UTF-16 pair, which UTF-8 cannot encode.
_UNWRITABLE = re.compile(r"[\0\ud800-\udfff]")


def read_bytes(path: Path) -> bytes:
    """Return a file's contents, or raise an error that says why they cannot be read."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        size = path.stat().st_size
        check_size(str(path), size, "bytes")
        check_memory(str(path), f"its {size:,} bytes", size)
        return path.read_bytes()
    except FileNotFoundError:
        hint = suggest(path.name, [file.name for file in path.parent.glob("*")])
        hint = hint if hint.startswith("Did") else "Check its name and folder."
        raise InputError(f"{path}: no such file. {hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def decode(data: bytes, where: str, encoding: str | None = None) -> str:
    """Return a file's contents as text with `\\n` line endings. `where` names the file in errors.

    A byte order mark settles the encoding, and so do the many zero bytes of UTF-16. Failing that,
    `encoding` is used if it is given. Otherwise UTF-8, Windows-1252 and Latin-1 are tried in turn.
    """
    marked = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    # In UTF-16, every second byte of Latin text is zero. A quarter of the first bytes is taken as
    # proof, and the zeros' positions give the byte order.
    start = data[:400]
    if marked is None and start.count(0) > len(start) // 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    known = marked or encoding
    for name in [known] if known else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name)
        except UnicodeError:
            continue
        except (LookupError, ValueError):
            raise InputError(f'{where}: unknown encoding {name!r}. Try "cp1250", say.') from None
        if "\0" in text.rstrip("\0"):  # a NUL before the end means that the file is binary
            break
        # Drop byte order marks, padding at the end, and the end-of-file character of DOS.
        text = text.replace("\ufeff", "").rstrip("\0\x1a")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{where}: this is not readable text, nor another format that is read (docs/formats.md). "
        "Save it again as CSV, in UTF-8."
    )


def check_text_memory(data: bytes, where: str) -> None:
    """Refuse a text file whose cells would not fit in memory, as estimated from samples of it."""
    step = max(len(data) // _SAMPLES, _SAMPLE_BYTES)
    sample = b"".join(data[i : i + _SAMPLE_BYTES] for i in range(0, len(data), step))
    cells = _CELL.findall(sample.replace(b"\0", b""))  # UTF-16 has a zero beside each letter
    scale = len(data) / max(len(sample), 1)
    sampled = BYTES_PER_CELL * len(cells) + _BYTES_PER_STRING * sum(len(c) > 1 for c in cells)
    check_memory(where, f"its {len(data) / 1e6:,.0f} MB of text", len(data) + scale * sampled)


def unwritable(text: str) -> str:
    """Return why some text could not be saved in the results, with the remedy; or "" if it can."""
    if (text.isascii() and "\0" not in text) or not (match := _UNWRITABLE.search(text)):
        return ""
    if match[0] == "\0":
        return "It holds a NUL character, which cannot be saved. Remove that character."
    return (
        f"It holds the lone surrogate {match[0]!r}, which cannot be saved. Read the text again in "
        "its true encoding, or remove that character."
    )
