"""The numbers by which a run chooses its way. None rests on the machine's speed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """A size counts buses times blocks, and a share is one of the bound or the cost.

    They decide how much work is done, and so how tight an answer is. None can make it invalid.
    """

    # Blocks and links
    tie_at_once: int = 10_000  # the size up to which tying all costs less than trying prices
    largest_window: int = 50_000  # the size of one conic solve: about 1 GB
    largest_linear: int = 130_000  # that of a round of Algorithm 1: about 3 GB
    largest_semidefinite: int = 100_000
    link_slack: float = 1e-6  # in per unit: an excess that is only a solver's tolerance
    link_share: float = 1e-6  # of the load: so much excess in all costs a bound nothing
    pricing_gap: float = 2e-5  # links stay priced if tying them would gain a smaller share
    probes: int = 2  # the blocks that are solved again, to estimate that gain
    repricings: int = 5
    load_levels: int = 50  # periods that were not solved share the multipliers of so many

    # Relaxations
    retry_shortfall: float = 5e-6  # `auto` tries the next engine if a bound falls this far short
    largest_shortfall: float = 1e-4  # a bound further under the solver's objective is inaccurate
    rough_shortfall: float = 2e-4  # but a round of cuts may go on from this
    longest_plateau: int = 30  # rounds. While M₀ makes power from nothing, cuts gain nothing.
    brief_cliques: int = 300  # the size up to which `clique` always comes before `nodal`
    ranks: tuple[int, ...] = (3, 4, 6)  # the columns of V, in the order that they are tried
    together: int = 6000  # about the size of a batch of `screen`'s periods
    together_shortfall: float = 5e-7  # one whose bound falls further short is solved alone

    # The dispatch
    closed_gap: float = 1e-4  # with no gap asked for, no cheaper dispatch is sought within this
    same_cost: float = 1e-6  # a dispatch that saves a smaller share is the same optimum again
    every_start: int = 200  # the size up to which random starts and all solvers are tried
    further_starts: int = 3000  # the size up to which the plain starts are, for a cheaper dispatch
    random_starts: int = 3
    largest_joint_model: int = 10_000  # the size above which the periods are dispatched apart
    largest_polish: int = 130_000  # the size of a window in which ramps are tied again
    longest_polish: int = 6  # and its periods
    polished_generators: int = 80  # the most that a window ties, since each fills the factors
    polishes: int = 3
    polish_gain: float = 5e-4  # no further pass is made for a smaller share
    mismatch_price: float = 100  # in the dearest generator's average costs

    # The choice of units
    schedules: int = 40
    idle_schedules: int = 4  # those in a row with no saving, or in which the solver crashed
    least_saving: float = 5e-4  # the search ends when the master promises a smaller share
    schedule_mismatch_price: float = 20
    borrowed_cuts: int = 2  # the most that a period takes from the others in a round
    master_gap: float = 1e-3
    master_nodes: int = 100
    all_units_free: int = 300  # units times periods, up to which branch and bound gets them all

    # Security
    outages_at_once: int = 6  # the most that join the problem between two checks
    all_states: int = 6000  # the size up to which the bound is first sought with every outage

    # DCOPF
    dc_mixed_gap: float = 2e-3  # the share within which a schedule counts as solved
    dc_factors: float = 2e8  # more entries in dense matrices take more memory than the network


THRESHOLDS = Thresholds()
