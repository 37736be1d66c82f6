"""How the commands print results, progress, warnings and errors, and choose an exit status.

Results go to standard output, and everything else goes to standard error.
"""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import typer

from tollwise.core import errors
from tollwise.core.errors import ConvergenceWarning, InputError, Notice
from tollwise.core.files import write_line
from tollwise.core.formatting import number, printable

if TYPE_CHECKING:
    from tollwise.optimize.driver import Progress

State = TypeVar("State")

# Each error that a user can meet has an exit status and a message. Any other error is a bug.
_ERRORS: dict[type[BaseException], tuple[int, str]] = {
    InputError: (2, "Error: {}"),
    errors.ConvergenceError: (3, "Error: {}"),
    errors.BoundError: (4, "Error: {}"),
    MemoryError: (2, "Error: out of memory. Use fewer threads, or a smaller network."),
    KeyboardInterrupt: (130, "Interrupted."),
}
# This is the exit status for each `Solution.status` that is not a success.
ENDINGS = {"failed": 4, "interrupted": 130}

_told: set[Notice] = set()  # These warnings have been printed during the present command.


def tell(message: str) -> None:
    """Print to standard error."""
    write_line(sys.stderr, printable(message))


def warn(notice: Notice) -> None:
    """Print a warning, unless this command has already printed it."""
    if notice not in _told:
        _told.add(notice)
        tell(f"Warning ({notice.code}): {notice.message}")


def answer(words: str, notices: Iterable[Notice] = ()) -> None:
    """Print a result to standard output, and then its warnings to standard error.

    Raises:
        InputError: If the result could not be printed, as when the disk is full.
    """
    failure = write_line(sys.stdout, printable(words))
    for notice in notices:
        warn(notice)
    if failure:
        raise InputError(
            f"cannot print the result to standard output ({failure}). Send it somewhere else."
        )


@contextlib.contextmanager
def exit_status() -> Iterator[None]:
    """Run a command, and turn each error that a user can meet into a message and a status."""
    _told.clear()
    try:
        with warnings.catch_warnings(action="always", category=ConvergenceWarning):
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            yield
    except tuple(_ERRORS) as error:
        status, message = next(_ERRORS[kind] for kind in _ERRORS if isinstance(error, kind))
        tell("\n".join([message.format(error), *getattr(error, "__notes__", [])]))
        raise typer.Exit(status) from None
    except EOFError as error:  # Typer would take it for the end of input, and say only "Aborted!"
        raise RuntimeError("a file ended early") from error


def _show_warning(message: Warning | str, *details: Any) -> None:
    """Show a `ConvergenceWarning` like any other warning of ours, and the rest as Python does."""
    if isinstance(message, ConvergenceWarning):
        warn(Notice(message.code, message.message))
    else:
        tell(warnings.formatwarning(message, *details[:3]).rstrip())


@contextlib.contextmanager
def status_line(describe: Callable[[State, float], str]) -> Iterator[Callable[[State], None]]:
    """Yield a `progress` callback, which shows how a long computation is going.

    In a terminal it keeps one line up to date, and elsewhere it prints a line now and then.
    `describe` returns the line, given what the callback receives and the seconds since the start.
    """
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    first_wait, later_wait = (0.5, 0.2) if is_terminal else (2, 5)  # These are in seconds.
    started = time.monotonic()
    due, live = started + first_wait, None

    def show(state: State) -> None:
        nonlocal due, live
        if time.monotonic() < due:
            return
        due = time.monotonic() + later_wait
        words = describe(state, time.monotonic() - started)
        if not is_terminal:
            tell(words)
            return
        with contextlib.suppress(OSError):  # The terminal may have been closed since the start.
            if live is None:
                from rich.console import Console

                live = Console(stderr=True).status("")
                live.start()
            live.update(words)

    try:
        yield show
    finally:
        if live is not None:
            with contextlib.suppress(OSError):
                live.stop()


def about_search(state: "Progress", _seconds: float) -> str:
    """Return the line for a search. `state.seconds` is used, as it counts resumed runs too."""
    figures = (("best", state.value), ("bound", state.bound))
    known = "".join(f", {name} {number(value)}" for name, value in figures if value is not None)
    return f"{state.stage.capitalize()}: {state.solves:,} equilibria, {state.seconds:.0f} s{known}"


def about_gap(periods: int, gap: float, _seconds: float) -> str:
    """Return the line for an assignment, whose gap starts again with each period."""
    doing = f"Assigning {periods} periods, one after another" if periods > 1 else "Assigning"
    return f"{doing}: relative gap {gap:.1e}"


def about_draws(done: float, seconds: float) -> str:
    """Return the line for a risk analysis, of which the fraction `done` is finished.

    The time left assumes that the pace holds.
    """
    minutes = round(seconds * (1 - done) / done / 60) if done else 0
    left = f", about {minutes:,} min left" if minutes else ""
    return f"Drawing: {done:.0%} done{left}"
