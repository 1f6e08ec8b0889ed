"""Names the elements whose missing limits leave a problem with no useful bound."""

from __future__ import annotations

import numpy as np

from acopf_lib.base.arrays import Bools
from acopf_lib.base.display import listed
from acopf_lib.grid.case import Case
from acopf_lib.grid.checks import describe
from acopf_lib.grid.controls import FAR_MW
from acopf_lib.proof.controls import price_limits

MOST_NAMED = 5


def why_unbounded(case: Case, bound: float) -> str | None:
    """The cause, if outputs at one bus can take power at a higher price than they give it.

    No price for that bus then keeps all of them from gaining by their missing limits.
    """
    controls = case.controls
    with np.errstate(all="ignore"):
        floor, ceiling = price_limits(controls, None, costs=True)
    highest, lowest = np.full((2, 2 * len(case.buses)), [[-np.inf], [np.inf]])
    np.maximum.at(highest, controls.balance, floor)
    np.minimum.at(lowest, controls.balance, ceiling)
    trading = (floor > lowest[controls.balance]) | (ceiling < highest[controls.balance])
    outcome = "no useful bound" if bound > -np.inf else "no finite bound"
    if not trading.any():
        # A DC line earns two prices, and a remote limit multiplies the rounding of both.
        remote = controls.unlimited.any(axis=1) & np.isin(
            np.arange(len(controls)), controls.side_control
        )
        spoilt = remote.any() and bound <= -FAR_MW
        return f"{outcome}: set nearer limits on {_names(case, remote)}" if spoilt else None
    reactive = (controls.balance[trading] >= len(case.buses)).all()
    return (
        f"{outcome}: set limits on the {'reactive' if reactive else 'active'} power of "
        f"{_names(case, trading)}; with none, power can be bought and then sold for more at the "
        "same bus"
    )


def _names(case: Case, chosen: Bools) -> str:
    """The elements that own these controls."""
    gen, dc, at = case.generators, case.dc_lines, case.controls
    of_gen = chosen[at.pg] | chosen[at.qg]
    of_dc = chosen[at.dc_p] | chosen[at.dc_q_from] | chosen[at.dc_q_to]
    names = [describe(gen, k) for k in np.flatnonzero(of_gen).tolist()]
    names += [describe(dc, k) for k in np.flatnonzero(of_dc).tolist()]
    return listed(names, MOST_NAMED)
