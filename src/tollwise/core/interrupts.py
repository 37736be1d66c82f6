"""Let a block of work finish even if Ctrl-C is pressed, as when a result is being saved."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def ctrl_c_postponed(on_press: Callable[[int], None] | None = None) -> Iterator[None]:
    """Hold back Ctrl-C until the block has ended, and raise `KeyboardInterrupt` then.

    `on_press` is called at each press with the number of presses so far, and may raise to end the
    block at once. Nothing is held back if the caller has a handler for Ctrl-C, or outside the main
    thread, which Ctrl-C does not reach.
    """
    presses = 0

    def note_press(*_: object) -> None:
        nonlocal presses
        presses += 1
        if on_press is not None:
            on_press(presses)

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, note_press)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if presses:
        raise KeyboardInterrupt
