"""Find and read the files that a scenario names, on disk or inside a zip archive.

A `Store` turns a path from the scenario into a `Place`, which is a file or a folder. A zip archive
counts as a folder, so `model.zip/link.csv` is a place, and formats need not know where their files
lie. A file compressed with gzip, bzip2 or xz is unpacked as it is read. Nothing is unpacked beyond
the limit on a file's size. Throughout, `where` names a file in messages.
"""

import bz2
import contextlib
import gzip
import hashlib
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from tollwise.core.errors import InputError, suggest
from tollwise.core.limits import check_memory, check_size
from tollwise.io.tabular.text import read_bytes

ZIP = b"PK\x03\x04"  # Every zip archive starts with these bytes.

_DATA_SETTING = "TOLLWISE_DATA"  # A path may begin with this environment variable.
# These are the first bytes of each kind of compressed file, with the function that opens it.
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh91AY&SY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_COMPRESSED = (".gz", ".bz2", ".xz")
_CHUNK = 2**20  # A compressed file is unpacked this many bytes at a time.
# A file that unpacks to more than this many bytes is measured first, and then unpacked again if it
# fits in memory. A smaller file is unpacked only once.
_KEPT_UNCOUNTED = 2**27
# Libraries in C and Rust may report a lack of memory only in the words of some other error.
_NO_MEMORY = re.compile(r"(?i)memory allocation|out of memory|bad_alloc|(n't|not|to) allocate")


@contextlib.contextmanager
def reporting_damage(where: str, complaint: str, remedy: str) -> Iterator[None]:
    """Turn a library's failure to read a file into an `InputError`, unless memory was the cause.

    Libraries report damage with many types of error, and Rust's panics are not even `Exception`s.
    """
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        if _NO_MEMORY.search(str(error)):
            raise MemoryError from None
        raise InputError(f"{where}: {complaint} ({error}). {remedy}") from None


def _unpack(open_stream: Callable[[], Any], where: str) -> bytes:
    """Return all that a decompressor gives, unless it is too much. No stated size is trusted."""
    chunks, size = [], 0
    with reporting_damage(where, "cannot be unpacked", "Pack it again."), open_stream() as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_size(f"{where}, unpacked", size, "bytes")
            if size <= _KEPT_UNCOUNTED:
                chunks.append(chunk)
        if size <= _KEPT_UNCOUNTED:
            return b"".join(chunks)
        check_memory(where, f"the {size:,} bytes that it unpacks to", size)
        stream.seek(0)
        return bytes(stream.read(size))


class Archive:
    """A zip file. `members` holds the files in it by their paths, without macOS's extra files."""

    def __init__(self, data: bytes, where: str) -> None:
        with reporting_damage(where, "not a readable workbook or zip archive", "Save it again."):
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        entries = self._zip.infolist()
        check_size(f"{where}, unpacked", sum(entry.file_size for entry in entries), "bytes")
        self.members = {
            PurePosixPath(entry.filename.replace("\\", "/").lstrip("/")): entry
            for entry in entries
            if entry.filename[-1:] not in "/\\" and not entry.filename.startswith("__MACOSX")
        }

    def read(self, member: PurePosixPath, where: str) -> bytes:
        """Return the unpacked contents of one file in the archive."""
        entry = self.members[member]
        # With other methods, `zipfile` cannot limit how much one step of unpacking gives.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{where}: this kind of compression is not read. Unzip it first.")
        return _unpack(lambda: self._zip.open(entry), where)


@dataclass(frozen=True)
class Place:
    """A file or a folder, on disk or in an archive.

    In an archive, `path` is the whole of `model.zip/link.csv`, and `member` is just `link.csv`.
    """

    path: Path
    store: "Store"
    archive: Archive | None = None
    member: PurePosixPath = PurePosixPath()  # noqa: RUF009 (it is immutable)

    def __str__(self) -> str:
        return str(self.path)

    @property
    def name(self) -> str:
        """The name in lower case, and as if unpacked: `Link.CSV.gz` gives `link.csv`."""
        compressed = self.path.suffix.lower() in _COMPRESSED
        return (self.path.stem if compressed else self.path.name).lower()

    @property
    def suffix(self) -> str:
        """The suffix of `name`, such as `.csv`."""
        return PurePosixPath(self.name).suffix

    @property
    def is_folder(self) -> bool:
        """Whether this is a folder. An archive counts as a folder."""
        if self.archive is None:
            return os.path.isdir(self.path)  # noqa: PTH112 (unlike `Path`, it never raises)
        return any(self.member in member.parents for member in self.archive.members)

    @property
    def parent(self) -> "Place":
        """The folder that holds this place."""
        return replace(self, path=self.path.parent, member=self.member.parent)

    def children(self) -> list["Place"]:
        """Return what this folder holds, in order of name, without hidden files."""
        if self.archive is None:
            names = {path.name for path in self.path.glob("*")}
        else:
            inside = (member for member in self.archive.members if self.member in member.parents)
            names = {member.parts[len(self.member.parts)] for member in inside}
        shown = [name for name in sorted(names) if not name.startswith(".")]
        return [replace(self, path=self.path / name, member=self.member / name) for name in shown]

    def child(self, name: str) -> "Place | None":
        """Return the place in this folder with some `name`, whatever its case or compression."""
        return next((place for place in self.children() if place.name == name), None)

    def read(self) -> bytes:
        """Return this file's contents, unpacked if the file is compressed."""
        if self.archive is None:
            data = self.store.read(self.path)
        elif self.member in self.archive.members:
            data = self.archive.read(self.member, str(self))
        else:
            hint = suggest(str(self.member), map(str, self.archive.members))
            raise InputError(f"{self}: no such file in the archive. {hint}")
        # The fourth byte of bzip2 is its level of compression, which may be any digit.
        start = b"BZh9" + data[4:10] if data.startswith(b"BZh") else data
        for mark, opener in _COMPRESSIONS.items():
            if start.startswith(mark):
                return _unpack(lambda: opener(io.BytesIO(data)), str(self))  # noqa: B023
        return data


class Store:
    """The files of one scenario, whose paths are relative to `folder`.

    Each file is read from disk once. `digests` keeps its SHA-256, so results can name their input.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._contents: dict[Path, bytes] = {}
        self.digests: dict[str, str] = {}

    def find(self, source: Any) -> Place | None:
        """Return the place that a scenario names, or None if `source` is not a path."""
        if not isinstance(source, str | os.PathLike):
            return None
        path = self._path(source)
        # If the path leads into an archive, the last part of it that is on disk is that archive.
        file = next(
            (ancestor for ancestor in (path, *path.parents) if os.path.lexists(ancestor)), path
        )
        if not os.path.isfile(file) or not self.read(file).startswith(ZIP):  # noqa: PTH113
            return Place(path, self)
        archive = Archive(self.read(file), str(file))
        # Workbooks and Emme's network packages are zip archives too, but are not folders of tables.
        is_workbook = {"[Content_Types].xml", "content.xml"} & set(map(str, archive.members))
        if is_workbook or file.suffix.lower() in (".xlsx", ".nwp"):
            return Place(path, self)
        place = Place(path, self, archive, PurePosixPath(path.relative_to(file).as_posix()))
        while path == file and len(inside := place.children()) == 1 and inside[0].is_folder:
            place = inside[0]  # the archive holds just one folder, so it stands for that folder
        return place

    def read(self, path: Path) -> bytes:
        """Return the bytes of a file on disk, without unpacking them."""
        if path not in self._contents:
            data = self._contents[path] = read_bytes(path)
            self.digests[str(path.resolve())] = hashlib.sha256(data).hexdigest()
        return self._contents[path]

    def _path(self, source: "str | os.PathLike[str]") -> Path:
        """Return the full path for a name in the scenario, which may have Windows's backslashes."""
        # No usual system has paths much longer than this: Linux allows 4,096 bytes.
        if "\0" in str(source) or len(str(source)) > 4000:
            raise InputError(f"{str(source)[:60]!r} is not a file name.")
        if str(source).startswith(f"${_DATA_SETTING}/"):
            if not (data := os.environ.get(_DATA_SETTING)):
                raise InputError(f"{source}: set {_DATA_SETTING} to the folder of public data.")
            source = Path(data).absolute() / str(source).partition("/")[2]
        path = self._folder / source
        return path if os.path.lexists(path) else self._folder / str(source).replace("\\", "/")
