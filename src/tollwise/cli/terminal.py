"""What commands print. Results go to standard output; all else goes to standard error."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import typer

from tollwise.model.errors import ConvergenceError, InputError, Notice
from tollwise.model.wording import number, printable

if TYPE_CHECKING:
    from tollwise.search.driver import Progress

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def tell(message: str) -> None:
    """Print to standard error."""
    print(printable(message), file=sys.stderr)


def answer(as_json: bool, content: dict[str, Any], words: str, warnings: Iterable[Notice]) -> None:
    """Print a result for a program or for a person, and then its warnings."""
    print(json.dumps(content) if as_json else printable(words), flush=True)
    for code, message in warnings:
        tell(f"Warning ({code}): {message}")


@contextlib.contextmanager
def exit_status() -> Iterator[None]:
    """Turn what can go wrong into one message and its exit status."""
    try:
        yield
    except (InputError, ConvergenceError) as error:
        tell(f"Error: {error}")
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NOT_CONVERGED) from None
    except MemoryError:
        tell("Error: out of memory. Use fewer threads, or a smaller network.")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        tell("Interrupted.")
        raise typer.Exit(INTERRUPTED) from None


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[Callable[[], str]], None]]:
    """Show how long work goes: on one live line in a terminal, else on a new line now and then."""
    due, live = time.monotonic() + (0.5 if sys.stderr.isatty() else 2), None

    def show(words: Callable[[], str]) -> None:
        nonlocal due, live
        if time.monotonic() < due:
            return
        due = time.monotonic() + (0.2 if sys.stderr.isatty() else 5)
        if not sys.stderr.isatty():
            tell(words())
            return
        if live is None:
            from rich.console import Console

            live = Console(stderr=True).status("")
            live.start()
        live.update(words())

    try:
        yield show
    finally:
        if live is not None:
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
