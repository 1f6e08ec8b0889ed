"""Progress on standard error, for runs that last long enough to need it."""

from __future__ import annotations

import sys
import time
from typing import Self

QUIET_SECONDS = 2.0


class Progress:
    """Rewrites one line in a terminal or a notebook; in a log, adds a line now and then."""

    def __init__(self, subject: str) -> None:
        self.subject, self.started, self.width = subject, time.monotonic(), 0
        self.in_place = sys.stderr.isatty() or "ipykernel" in sys.modules
        self.next_at = self.started + QUIET_SECONDS

    def __call__(self, message: str) -> None:
        now = time.monotonic()
        if now < self.next_at:
            return
        line = f"{self.subject} [{now - self.started:.0f} s] {message}"
        if self.in_place:
            self._rewrite(line)
        else:
            print(line, file=sys.stderr, flush=True)
        self.next_at = now + (0.2 if self.in_place else QUIET_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.width:
            self._rewrite("")

    def _rewrite(self, line: str) -> None:
        print(f"\r{line:<{self.width}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self.width = len(line)
