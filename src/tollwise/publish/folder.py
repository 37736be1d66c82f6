"""Keep a folder of results whole: it never holds the files of two runs at once.

No system can replace several files in one step. So new results take the place of earlier ones by
way of a hidden staging folder, `.tollwise-saving`:

1. The new files are written to its subfolder `drafts`.
2. The earlier files are moved to its subfolder `earlier`, beginning with `result.json`.
3. `drafts` is renamed to `ready`. This single step decides which run the folder holds.
4. The new files are moved into place, ending with `result.json`.
5. Earlier files that the new results lack come back under other names, such as `skims.1.omx`.
   They are thus neither lost nor mistaken for new results.

The folder is therefore complete whenever it has a `result.json`. If the process is killed, the next
run finishes the swap if it had reached step 3, and undoes it otherwise.
"""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from tollwise.core.errors import InputError
from tollwise.core.files import set_aside, write_to_disk


class ResultFolder:
    """A folder for results.

    `names` has every file that a result of any kind can have, with `result.json` first. No other
    file is ever touched. `tell` is given a sentence about each file that is set aside.
    """

    def __init__(self, path: Path, names: Sequence[str], tell: Callable[[str], None]) -> None:
        self.path, self._names, self._tell = path, names, tell
        self._staging = path / ".tollwise-saving"
        self._drafts = self._staging / "drafts"
        self._earlier = self._staging / "earlier"
        self._ready = self._staging / "ready"

    def prepare(self, inputs: list[Path]) -> None:
        """Make the folder if need be, and finish or undo any swap that was cut short.

        The folder is refused if it cannot be written, or if results would overwrite one of the
        scenario's files, `inputs`.
        """
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except (OSError, ValueError) as error:  # A name with a NUL in it gives a ValueError.
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"cannot write to {self.path} ({cause}). Choose another folder."
            ) from None
        with self._locked():
            self._settle()
        for target in self._results_in(self.path):
            if any(file.exists() and target.samefile(file) for file in inputs):
                raise InputError(
                    f"results in {self.path} would overwrite the input {target.name}. Choose "
                    "another folder."
                )

    def replace(self, files: Mapping[str, bytes]) -> None:
        """Write `files`, by name, in place of the earlier results, which a failure leaves whole."""
        assert set(files) <= set(self._names)
        with self._locked():
            self._settle()
            try:
                self._swap(files)
            finally:
                self._settle()

    def _swap(self, files: Mapping[str, bytes]) -> None:
        """Take steps 1 to 4 of the module's docstring. On a failure, go back to before step 3."""
        with _naming_on_failure(self.path):
            self._drafts.mkdir(parents=True)
            self._earlier.mkdir()
        for name, content in files.items():
            with _naming_on_failure(self.path / name):
                write_to_disk(self._drafts / name, content)
        for file in self._results_in(self.path):
            with _naming_on_failure(file):
                file.replace(self._earlier / file.name)
        try:
            with _naming_on_failure(self.path):
                self._drafts.rename(self._ready)
            self._move_in(self._ready)
        except BaseException:
            with contextlib.suppress(OSError):  # If the undoing fails, `_settle` finishes the swap.
                for file in self._results_in(self.path):
                    file.replace(self._ready / file.name)
                self._ready.rename(self._drafts)
            raise

    def _settle(self) -> None:
        """Finish a swap that has reached step 3, or undo one that has not. Then clear up."""
        if self._ready.exists():
            self._move_in(self._ready)
            for file in self._results_in(self._earlier):
                if not (self.path / file.name).exists():
                    kept = set_aside(file, self.path)
                    self._tell(f"{file.name} is of an earlier result, and is now {kept.name}.")
        else:
            self._move_in(self._earlier)
        with contextlib.suppress(OSError):
            # The earlier files go first. If `ready` went first and the process were killed, the
            # next run would take the swap for unfinished, and put those files back.
            for file in self._results_in(self._earlier):
                file.unlink()
            shutil.rmtree(self._staging)

    def _move_in(self, source: Path) -> None:
        """Move the result files in `source` into the folder, with `result.json` last."""
        for file in reversed(self._results_in(source)):
            with _naming_on_failure(self.path / file.name):
                file.replace(self.path / file.name)

    def _results_in(self, folder: Path) -> list[Path]:
        """Return the result files that a folder holds, with `result.json` first."""
        return [folder / name for name in self._names if (folder / name).is_file()]

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Make other runs wait before they change the folder, where the system has such locks."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(ImportError, OSError):
                import fcntl

                descriptor = os.open(self.path, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield


@contextlib.contextmanager
def _naming_on_failure(path: Path) -> Iterator[None]:
    """Turn an error of the system into a message about `path`, and not about the staging folder."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path} ({error.strerror}), so the new results were not saved. Close the "
            "file if another program has it open, make room, or choose another folder."
        ) from None
