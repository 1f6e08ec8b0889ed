"""Progress on standard error, for runs that last long enough to need it."""

from __future__ import annotations

import shutil
import sys
import threading
import time
from contextlib import suppress
from typing import Self

from acopf_lib.base.display import printable

QUIET_SECONDS = 2.0
LOG_REPEAT_SECONDS = 30.0


class Progress:
    """Rewrites one line in a terminal or a notebook; in a log, adds a line now and then.

    A thread shows the latest message, so that a long step that says nothing is still named.
    """

    def __init__(self, subject: str) -> None:
        self.subject, self.started, self.width, self.message = subject, time.monotonic(), 0, ""
        self.terminal = _is_terminal()
        self.in_place = self.terminal or "ipykernel" in sys.modules
        self.ended, self.clock = threading.Event(), threading.Thread(target=self._show, daemon=True)

    def __call__(self, message: str) -> None:
        """Say what the run is doing now. It shows once the run has lasted `QUIET_SECONDS`."""
        self.message = message
        if self.clock.ident is None:
            self.clock.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.ended.set()
        if self.clock.is_alive():
            self.clock.join()
        if self.width:
            self._rewrite("")

    def _show(self) -> None:
        pause, logged, logged_at = self.started + QUIET_SECONDS - time.monotonic(), "", 0.0
        while not self.ended.wait(pause):
            message, seconds = self.message, time.monotonic() - self.started
            line = printable(f"{self.subject} [{seconds:.0f} s] {message}")
            if self.in_place:
                self._rewrite(line)
            elif message != logged or seconds > logged_at + LOG_REPEAT_SECONDS:
                logged, logged_at = message, seconds
                _emit(f"{line}\n")
            pause = 0.25 if self.in_place else QUIET_SECONDS

    def _rewrite(self, line: str) -> None:
        if self.terminal:  # a line that wraps cannot be rewritten; its end says the most
            line = line[-max(shutil.get_terminal_size().columns - 1, 1) :]
        _emit(f"\r{line:<{self.width}}" + ("" if line else "\r"))
        self.width = len(line)


def _is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no such stream, or it is closed
        return False


def _emit(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError, ValueError):  # a closed or full log must not end the run
            print(text, end="", file=sys.stderr, flush=True)
