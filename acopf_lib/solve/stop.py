"""Why a run stopped."""

from __future__ import annotations

from enum import StrEnum


class Stop(StrEnum):
    """The values are what `Result.stopped` says, unless the run has a message that says more."""

    CONVERGED = "converged"
    PROVED_INFEASIBLE = "proved infeasible"
    ROUND_LIMIT = "round limit"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    GAP_REACHED = "gap reached"
    GAP_NOT_REACHED = "gap not reached"
    RAMPS_PRICED = "ramps priced, not tied"
    INACCURATE = "inaccurate"
    FAILED = "failed"
    UNBOUNDED = "no finite bound"
    OUT_OF_MEMORY = "out of memory"
    CLIQUES_OUT_OF_MEMORY = "out of memory for the cliques"
    CLIQUES_TOO_LARGE = "too large to tie the periods' cliques"

    @property
    def is_complete(self) -> bool:
        """Whether the method did all that it was asked to."""
        return self in (Stop.CONVERGED, Stop.PROVED_INFEASIBLE, Stop.ROUND_LIMIT)

    @property
    def is_early(self) -> bool:
        """Whether the clock or the user cut the work short."""
        return self in (Stop.TIME_LIMIT, Stop.INTERRUPTED)

    @property
    def is_final(self) -> bool:
        """Whether no further relaxation may follow."""
        return self.is_early or self in (Stop.PROVED_INFEASIBLE, Stop.ROUND_LIMIT)

    @property
    def is_ordinary(self) -> bool:
        """Whether the method came to its own end, so that this is no cause of a poor bound."""
        return self in (Stop.CONVERGED, Stop.INACCURATE, Stop.RAMPS_PRICED)
