"""Files and folders, on disk or in a zip archive, read within the limit of size."""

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
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from tollwise.io.tabular.text import read_bytes
from tollwise.model.errors import InputError, suggest
from tollwise.model.limits import LIMITS, check_memory, check_size

ZIP = b"PK\x03\x04"

_DATA_SETTING = "TOLLWISE_DATA"  # an environment variable, with which a path may begin
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh91AY&SY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_COMPRESSED = (".gz", ".bz2", ".xz")
_CHUNK = 2**20
_KEPT_UNCOUNTED = 2**27  # bytes. What unpacks to more is measured first, and not kept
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


def unpack(open_stream: Callable[[], Any], where: str) -> bytes:
    """All that a decompressor gives, unless that is past the limit. No stated size is trusted."""
    chunks, size = [], 0
    with reporting_damage(where, "cannot be unpacked", "Pack it again."):
        with open_stream() as stream:
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                if size > LIMITS["bytes"]:
                    break
                chunks += [chunk] if size <= _KEPT_UNCOUNTED else []
        if _KEPT_UNCOUNTED < size <= LIMITS["bytes"]:
            check_memory(where, f"the {size:,} bytes that it unpacks to", size)
            with open_stream() as stream:
                chunks = [stream.read(size)]
    check_size(f"{where}, unpacked", size, "bytes")
    return b"".join(chunks)


class Archive:
    """A zip file, as its members' paths."""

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

    @property
    def is_workbook(self) -> bool:
        """Excel's and OpenDocument's files are zip archives too."""
        return not {"[Content_Types].xml", "content.xml"}.isdisjoint(map(str, self.members))

    def read(self, member: PurePosixPath, where: str) -> bytes:
        """One member's contents."""
        entry = self.members[member]
        # Python unpacks the other methods with no limit on each step.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{where}: this kind of compression is not read. Unzip it first.")
        return unpack(lambda: self._zip.open(entry), where)


@dataclass(frozen=True)
class Place:
    """A file or a folder. In an archive, `path` goes on from the archive's own."""

    path: Path
    store: "Store"
    archive: Archive | None = None
    member: PurePosixPath = PurePosixPath()  # noqa: RUF009 (it is immutable)

    def __str__(self) -> str:
        return str(self.path)

    @property
    def name(self) -> str:
        """In lower case, and as if unpacked: `Link.CSV.gz` is `link.csv`."""
        compressed = self.path.suffix.lower() in _COMPRESSED
        return (self.path.stem if compressed else self.path.name).lower()

    @property
    def suffix(self) -> str:
        """That of `name`."""
        return PurePosixPath(self.name).suffix

    @property
    def is_folder(self) -> bool:
        """An archive counts as one."""
        if self.archive is None:
            return os.path.isdir(self.path)  # noqa: PTH112 (this one raises no error)
        return any(self.member in member.parents for member in self.archive.members)

    @property
    def parent(self) -> "Place":
        """The folder that it is in."""
        return Place(self.path.parent, self.store, self.archive, self.member.parent)

    def children(self) -> list["Place"]:
        """What a folder holds, in order of name, without hidden files."""
        if self.archive is None:
            names = {path.name for path in self.path.glob("*")}
        else:
            inside = (member for member in self.archive.members if self.member in member.parents)
            names = {member.parts[len(self.member.parts)] for member in inside}
        return [self / name for name in sorted(names) if not name.startswith(".")]

    def child(self, name: str) -> "Place | None":
        """One thing in a folder, whatever its capitals or compression."""
        return next((place for place in self.children() if place.name == name), None)

    def __truediv__(self, name: str) -> "Place":
        return Place(self.path / name, self.store, self.archive, self.member / name)

    def read(self) -> bytes:
        """A file's contents, unpacked if it is compressed."""
        if self.archive is None:
            data = self.store.read(self.path)
        elif self.member in self.archive.members:
            data = self.archive.read(self.member, str(self))
        else:
            hint = suggest(str(self.member), map(str, self.archive.members))
            raise InputError(f"{self}: no such file in the archive. {hint}")
        start = b"BZh9" + data[4:10] if data.startswith(b"BZh") else data  # at any level
        for mark, opener in _COMPRESSIONS.items():
            if start.startswith(mark):
                return unpack(lambda: opener(io.BytesIO(data)), str(self))  # noqa: B023
        return data


class Store:
    """Finds the files of one scenario, reads each once, and remembers its digest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._contents: dict[Path, bytes] = {}
        self.digests: dict[str, str] = {}

    def find(self, source: Any) -> Place | None:
        """The place that a scenario names, as in `model.zip/link.csv`; None if it is no path."""
        if not isinstance(source, str | os.PathLike):
            return None
        path = self._path(source)
        file = next((own for own in (path, *path.parents) if os.path.lexists(own)), path)
        if not os.path.isfile(file) or not self.read(file).startswith(ZIP):  # noqa: PTH113
            return Place(path, self)
        archive = Archive(self.read(file), str(file))
        if archive.is_workbook or file.suffix.lower() in (".xlsx", ".nwp"):
            return Place(path, self)
        place = Place(path, self, archive, PurePosixPath(path.relative_to(file).as_posix()))
        while path == file and len(inside := place.children()) == 1 and inside[0].is_folder:
            place = inside[0]  # a zipped folder
        return place

    def read(self, path: Path) -> bytes:
        """A file on disk, as it is."""
        if path not in self._contents:
            data = self._contents[path] = read_bytes(path)
            self.digests[str(path.resolve())] = hashlib.sha256(data).hexdigest()
        return self._contents[path]

    def _path(self, source: "str | os.PathLike[str]") -> Path:
        if "\0" in str(source) or len(str(source)) > 4000:
            raise InputError(f"{str(source)[:60]!r} is not a file name.")
        if str(source).startswith(f"${_DATA_SETTING}/"):
            if not (data := os.environ.get(_DATA_SETTING)):
                raise InputError(f"{source}: set {_DATA_SETTING} to the folder of public data.")
            source = Path(data).absolute() / str(source).partition("/")[2]
        path = self._folder / source
        return path if os.path.lexists(path) else self._folder / str(source).replace("\\", "/")
