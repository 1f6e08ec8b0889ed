"""The answer to one problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from acopf_lib.grid.case import Case, as_html, as_text
from acopf_lib.grid.errors import InputError
from acopf_lib.grid.files import PathLike
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.archive import write_certificate
from acopf_lib.proof.certificate import Certificate
from acopf_lib.proof.verdict import least_shed_mw
from acopf_lib.solve.run import Run

if TYPE_CHECKING:
    import pandas as pd

    from acopf_lib.dispatch import Dispatch


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A certified lower bound in $/h, summed over periods, or a proof of infeasibility.

    `status` is `bounded`, `infeasible` or `unknown`, and `stopped` says how the run ended.
    `shed_mw` is a lower bound on the load that an infeasible case would have to shed.
    """

    status: str
    lower_bound: float | None
    seconds: float
    relaxation: str
    method: str
    engine: str | None
    stopped: str
    shed_mw: float | None
    horizon: Horizon
    certificate: Certificate | None
    relaxed: Relaxed | None
    dispatch: Dispatch | None
    _rounds: Sequence[Mapping[str, Any]]

    @classmethod
    def of(cls, run: Run, dispatch: Dispatch | None = None) -> Result:
        horizon, options, certificate = run.horizon, run.options, run.certificate()
        status = "unknown" if certificate is None else certificate.status
        return cls(
            status=status,
            lower_bound=None if certificate is None else certificate.lower_bound,
            relaxation=options.relaxation,
            method=options.method,
            engine=run.engine,
            stopped=run.stopped,
            shed_mw=least_shed_mw(horizon, run.multipliers) if status == "infeasible" else None,
            horizon=horizon,
            certificate=certificate,
            relaxed=run.point if status == "bounded" else None,
            dispatch=dispatch,
            _rounds=tuple(run.history),
            seconds=options.elapsed,
        )

    @property
    def case(self) -> Case:
        return self.horizon.case

    @property
    def periods(self) -> int:
        return len(self.horizon)

    @property
    def rounds(self) -> int:
        return len(self._rounds)

    @property
    def cuts(self) -> int:
        return 0 if self.certificate is None else self.certificate.cut_count

    @property
    def upper_bound(self) -> float | None:
        """The cost of a dispatch that passed the check against the AC equations."""
        return None if self.dispatch is None else self.dispatch.cost

    @property
    def violation(self) -> float | None:
        """That dispatch's largest violation of an equation or a limit, in per unit."""
        return None if self.dispatch is None else self.dispatch.violation

    @property
    def gap(self) -> float | None:
        """(upper − lower) / |upper|: no dispatch is cheaper than this one by a larger share."""
        upper, lower = self.upper_bound, self.lower_bound
        if upper is None or lower is None:
            return None
        return max(upper - lower, 0.0) / (abs(upper) or 1.0)

    @property
    def history(self) -> pd.DataFrame:
        """One row for each solve. `bound` is the best certified so far."""
        import pandas as pd

        return pd.DataFrame(self._rounds).copy()

    def summary(self) -> dict[str, Any]:
        """The object that `acopf bound --json` prints."""
        return {name: getattr(self, name) for name in _SUMMARY}

    def save(self, path: PathLike) -> None:
        """Write the certificate and the cuts, for `verify` and for warm starts."""
        if self.certificate is None:
            raise InputError(f"{path}: there is no certificate to save: {self.stopped}")
        write_certificate(self.certificate, path)

    def write_tables(self, folder: PathLike) -> None:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self.summary())

    def _repr_html_(self) -> str:
        return as_html(self.summary())


_SUMMARY = (
    "status", "lower_bound", "upper_bound", "gap", "seconds", "relaxation", "method", "engine",
    "rounds", "cuts", "periods", "stopped", "violation", "shed_mw",
)  # fmt: skip
