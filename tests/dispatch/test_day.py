"""A day's dispatch from independent ranges, against one model of all its periods."""

import numpy as np
import pandas as pd
import pytest

import acopf_lib as acopf
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.dispatch import day as apart
from acopf_lib.dispatch.ramp_ranges import anchored, upper_envelope
from acopf_lib.readers.scenario import scenario

APART = {"primal": True, "workers": 1, "_thresholds": Thresholds(largest_joint_model=0)}
STEEP = pd.DataFrame({"factor": [0.7, 0.75, 0.85, 1.0, 0.95, 0.8]})


@pytest.mark.parametrize(
    ("name", "ramps", "way"),
    [
        ("case14", {"ramp": 0.5}, "ranges"),
        ("case30", {"ramp": 0.25}, "H2"),
        ("pglib_opf_case24_ieee_rts", {"ramp_pmax": 0.2}, "ranges"),
        ("pglib_opf_case39_epri", {"ramp": 0.3, "ramp_pmax": 0.2}, "H2"),
    ],
)
def test_it_obeys_the_ramps_and_costs_little_more_than_one_model(name, ramps, way):
    """Where the ranges are too narrow for some period, H2 takes over."""
    day = acopf.bound(name, profile=STEEP, **ramps, **APART)
    whole = acopf.bound(name, profile=STEEP, **ramps, primal=True, workers=1)
    assert (day.dispatch.heuristic, whole.dispatch.heuristic) in [("ranges", "H1"), (way, "H1")]
    assert day.lower_bound <= day.upper_bound
    assert day.upper_bound <= {"ranges": 1.002, "H2": 1.02}[way] * whole.upper_bound
    output = day.generators.pivot(index="period", columns="generator", values="pg_mw").to_numpy()
    step, pmax = abs(np.diff(output, axis=0)), day.case.generators.pmax_mw
    assert (step <= ramps.get("ramp", 1e12) * abs(output[:-1]) + 1e-4).all() or "ramp" not in ramps
    assert (step <= ramps.get("ramp_pmax", 1) * pmax + 1e-4).all()


def test_the_periods_that_were_finished_are_kept():
    def interrupt(message):
        if message.endswith("alone, 2 of 6"):
            raise KeyboardInterrupt

    day = acopf.bound("case14", profile=STEEP, ramp=0.5, progress=interrupt, **APART)
    assert (day.stopped, day.upper_bound) == ("interrupted", None)
    sources = day.buses.groupby("period").source.first()
    assert sources.tolist() == ["ac period"] * 2 + ["relaxation"] * 4
    first = [table[table.period == 0] for table in (day.buses, day.generators)]
    assert acopf.check(day.horizon.period(0), first, tolerance=1e-6).feasible


def test_a_light_period_that_cannot_move_keeps_its_own_outputs(monkeypatch):
    solve, alone = apart.dispatch_piece, []

    def only_alone(piece, *shared):
        if piece.first == 0 and alone:
            return None, None
        found = solve(piece, *shared)
        alone.extend([found[0].controls[0, :5]] * (piece.first == 0))
        return found

    monkeypatch.setattr(apart, "dispatch_piece", only_alone)
    horizon = scenario("case14", profile=pd.DataFrame({"factor": [1.0, 1.15]}), ramp_pmax=0.1)
    day = apart.Day(horizon, "auto", np.inf, lambda _: None, Thresholds(), workers=1)
    *_, found = day.dispatches(None)
    assert day.failed == [0, 0] and found.violation < 1e-6
    assert found.controls[0, :5] == pytest.approx(alone[0])


def test_a_period_with_no_dispatch_is_named():
    loads = pd.DataFrame({"factor": [0.8, 1, 0.8]})
    day = acopf.bound("pglib_opf_case57_ieee", outage=22, profile=loads, ramp=0.5, **APART)
    assert day.upper_bound is None and day.mismatch.startswith("in period 1 alone, bus 31 has")


@pytest.mark.parametrize("seed", range(5))
def test_the_guides_obey_the_ramps(seed):
    random, ramps = np.random.default_rng(seed), [{"ramp": 0.3}, {"ramp_pmax": 0.1}][seed % 2]
    horizon = scenario("case30", profile=STEEP, **ramps)
    high = np.tile(horizon.case.generators.pmax_mw, (len(STEEP), 1))
    apart = high * random.uniform(size=high.shape) * (random.uniform(size=high.shape) < 0.7)
    raised = upper_envelope(horizon, apart, 0 * high, high)
    guide = anchored(horizon, raised, 3, apart[3])
    assert (raised >= apart).all() and (guide[3] == apart[3]).all()
    assert horizon.links.excess(apart).max() > 1
    assert max(horizon.links.excess(outputs).max() for outputs in (raised, guide)) < 1e-9


def test_one_linear_program_with_the_broken_ramps_reaches_the_one_with_all():
    day = {"profile": STEEP, "ramp": 0.25, "method": "cuts", "workers": 1}
    every = acopf.bound("case30", **day)
    lazy = acopf.bound("case30", **day, _thresholds=Thresholds(tie_at_once=0))
    untied = acopf.bound("case30", profile=STEEP, workers=1)
    assert lazy.stopped == "converged" and lazy.lower_bound > untied.lower_bound * (1 + 2e-4)
    assert lazy.lower_bound == pytest.approx(every.lower_bound, rel=5e-5)
