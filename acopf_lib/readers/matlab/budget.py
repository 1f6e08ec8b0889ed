"""The limits on the memory and the work that one case may take, with all the files it reads."""

from __future__ import annotations

from acopf_lib.readers.matlab.errors import MatlabError

MAX_ENTRIES = 20_000_000
MAX_TOTAL_ENTRIES = 100_000_000
MAX_STEPS = 400_000

_STEPS_FOR_A_MATRIX = 4
_ENTRIES_IN_A_STEP = 400


class Budget:
    """It is charged before the work is done, and counts no time, so every machine agrees.

    Steps are counted only while `repeating`, since the limit on tokens bounds what runs once.
    """

    def __init__(self) -> None:
        self.entries = self.steps = 0.0
        self.repeating = False

    def charge(self, *shape: float, effort: int = 1) -> None:
        """Count a matrix to be made, each entry of which takes as long as `effort` additions."""
        entries = 1.0
        for extent in shape:
            entries *= max(float(extent), 1.0)
        if not entries <= MAX_ENTRIES:
            raise MatlabError(f"a matrix would have more than {MAX_ENTRIES:,} entries")
        self.entries += effort * entries
        if self.entries > MAX_TOTAL_ENTRIES:
            raise MatlabError(f"the file computes more than {MAX_TOTAL_ENTRIES:,} entries")
        self.step(_STEPS_FOR_A_MATRIX + effort * entries / _ENTRIES_IN_A_STEP)

    def step(self, count: float) -> None:
        """Count work that a loop or a repeated call does, and refuse it past the limit."""
        if self.repeating:
            self.steps += count
            if self.steps > MAX_STEPS:
                raise MatlabError(
                    f"its loops take more than the limit of {MAX_STEPS:,} steps; if they do end, "
                    "change whole columns at once, or write the case out with savecase"
                )
