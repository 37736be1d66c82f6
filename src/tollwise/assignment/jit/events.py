"""Listen to Numba's events, to say when the solver is compiling and to make Ctrl-C safe then.

Numba cannot be interrupted at just any point of compiling or of loading from its cache. LLVM calls
back into Python, where a KeyboardInterrupt is lost and leaves a kernel without its machine code.
Numba also fills its tables of operations only once, and an interruption leaves them incomplete.
"""

import signal
import sys
import threading
from typing import Any

from numba.core import event

from tollwise.assignment.jit.cache_folders import compiler_folder
from tollwise.core.files import write_line


def listen(compiler: str) -> None:
    """Start listening, for the rest of the process. `compiler` is "plain" or "tuned"."""
    interrupts = _DeferredInterrupts()
    event.register("numba:compiler_lock", interrupts)
    event.register("numba:compile", _Compilations(compiler, interrupts))


class _DeferredInterrupts(event.Listener):  # type: ignore[misc]
    """Holds Ctrl-C back while the main thread has Numba's lock, which it takes to compile or load.

    Python handles signals in the main thread alone, so other threads need no such care.
    """

    def __init__(self) -> None:
        self._depth = 0  # how many nested holds the main thread has on the lock
        self._handler: Any = None  # the handler of Ctrl-C that was set aside, if any
        self._pressed = False

    def on_start(self, _: Any) -> None:
        if _in_main_thread():
            if self._depth == 0:
                self._hold()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        if _in_main_thread() and self._depth > 0:
            self._depth -= 1
            if self._depth == 0:
                self._release()

    def deliver(self) -> None:
        """Act on a Ctrl-C that has been held back, and go on holding back any more."""
        if self._pressed and _in_main_thread():
            try:
                self._release()
            finally:
                self._hold()

    def _hold(self) -> None:
        """Set the handler of Ctrl-C aside, for one that only notes the press."""
        if callable(signal.getsignal(signal.SIGINT)):  # else Ctrl-C runs no Python code
            self._handler = signal.signal(signal.SIGINT, self._note)

    def _note(self, *_: object) -> None:
        self._pressed = True

    def _release(self) -> None:
        """Put the handler of Ctrl-C back, and call it if there was a press meanwhile."""
        handler, self._handler = self._handler, None
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
            pressed, self._pressed = self._pressed, False
            if pressed:
                handler(signal.SIGINT, None)


class _Compilations(event.Listener):  # type: ignore[misc]
    """Hears when Numba starts on a function that is not in its cache, and tells the user once."""

    def __init__(self, compiler: str, interrupts: _DeferredInterrupts) -> None:
        self._compiler, self._interrupts, self._announced = compiler, interrupts, False

    def on_start(self, started: Any) -> None:
        """Act on any Ctrl-C, which is safe between two of our functions, and announce the work."""
        if not str(started.data["dispatcher"].py_func.__module__).startswith("tollwise."):
            return
        self._interrupts.deliver()
        if not self._announced:  # no time is promised, since machines differ threefold
            self._announced = True
            kept = compiler_folder(self._compiler)
            fate = "this is kept for later runs" if kept else "no cache folder is writable"
            write_line(sys.stderr, f"Compiling the parts of the solver that this needs ({fate})...")

    def on_end(self, _: Any) -> None:
        """Do nothing. A kernel that has just been compiled has yet to be saved."""


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
