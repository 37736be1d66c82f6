"""What commands print. Results go to standard output; all else goes to standard error."""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from tollwise.files import write_line
from tollwise.model.errors import (
    BoundError,
    ConvergenceError,
    ConvergenceWarning,
    InputError,
    Notice,
)
from tollwise.model.wording import number, printable

if TYPE_CHECKING:
    from tollwise.search.driver import Progress

BAD_INPUT, NOT_CONVERGED, FAILED, INTERRUPTED = 2, 3, 4, 130
ENDINGS = {"failed": FAILED, "interrupted": INTERRUPTED}  # by a solution's status

_told: set[Notice] = set()  # in this command


def tell(message: str) -> None:
    """Print to standard error."""
    write_line(sys.stderr, printable(message))


def warn(notice: Notice) -> None:
    """Print a warning, unless that was done when it arose."""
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
    """Turn what can go wrong into one message and its exit status."""

    def leave(status: int, message: str, error: BaseException) -> NoReturn:
        tell("\n".join([message, *getattr(error, "__notes__", [])]))
        raise typer.Exit(status) from None

    _told.clear()
    try:
        with _showing_warnings():
            yield
    except InputError as error:
        leave(BAD_INPUT, f"Error: {error}", error)
    except ConvergenceError as error:
        leave(NOT_CONVERGED, f"Error: {error}", error)
    except BoundError as error:
        leave(FAILED, f"Error: {error}", error)
    except MemoryError as error:
        leave(BAD_INPUT, "Error: out of memory. Use fewer threads, or a smaller network.", error)
    except KeyboardInterrupt as error:
        leave(INTERRUPTED, "Interrupted.", error)
    except EOFError as error:  # Typer would take it for the end of input, and say only "Aborted!"
        raise RuntimeError("a file ended early") from error


@contextlib.contextmanager
def _showing_warnings() -> Iterator[None]:
    """Show a `ConvergenceWarning` like any other of ours."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, *details: Any, **more: Any) -> None:
            if isinstance(message, ConvergenceWarning):
                warn(Notice(message.code, message.message))
            else:
                usual(message, *details, **more)

        warnings.showwarning = show
        warnings.simplefilter("always", ConvergenceWarning)
        yield


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[Callable[[], str]], None]]:
    """Show how long work goes: on one live line in a terminal, else on a new line now and then."""
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    first_wait, later_wait = (0.5, 0.2) if is_terminal else (2, 5)  # in seconds
    due, live = time.monotonic() + first_wait, None

    def show(words: Callable[[], str]) -> None:
        nonlocal due, live
        if time.monotonic() < due:
            return
        due = time.monotonic() + later_wait
        if not is_terminal:
            tell(words())
            return
        with contextlib.suppress(OSError):  # the terminal may have been closed since the start
            if live is None:
                from rich.console import Console

                live = Console(stderr=True).status("")
                live.start()
            live.update(words())

    try:
        yield show
    finally:
        if live is not None:
            with contextlib.suppress(OSError):
                live.stop()


@contextlib.contextmanager
def search_progress() -> Iterator[Callable[["Progress"], None]]:
    """A `progress` callback that shows on the status line."""

    def describe(state: "Progress") -> str:
        figures = (("best", state.value), ("bound", state.bound))
        known = "".join(f", {name} {number(value)}" for name, value in figures if value is not None)
        return (
            f"{state.stage.capitalize()}: {state.solves:,} equilibria, {state.seconds:.0f} s{known}"
        )

    with status_line() as show:
        yield lambda state: show(lambda: describe(state))


@contextlib.contextmanager
def gap_progress(periods: int) -> Iterator[Callable[[float], None]]:
    """The same for an assignment, whose gap starts again with each period."""
    doing = f"Assigning {periods} periods, one after another" if periods > 1 else "Assigning"
    with status_line() as show:
        yield lambda gap: show(lambda: f"{doing}: relative gap {gap:.1e}")


@contextlib.contextmanager
def draw_progress() -> Iterator[Callable[[float], None]]:
    """The same for a risk analysis, which on a large model can take an hour."""
    started = time.monotonic()
    with status_line() as show:
        yield lambda done: show(lambda: about_draws(done, time.monotonic() - started))


def about_draws(done: float, seconds: float) -> str:
    """The time left supposes that the rest go at the pace so far."""
    minutes = round(seconds * (1 - done) / done / 60) if done else 0
    return f"Drawing: {done:.0%} done" + f", about {minutes:,} min left" * bool(minutes)
