"""Our local solver beside Ipopt: which is asked, that they agree, and what a failure leaves."""

import _thread
import json
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import qdldl
from networks import changed, random_network, two_buses

import acopf_lib as acopf
from acopf_lib.algebra.nonlinear import LocalSolution
from acopf_lib.cli import main
from acopf_lib.dispatch import find_dispatch
from acopf_lib.dispatch.mismatch import where_stalled
from acopf_lib.engines import ldl
from acopf_lib.engines.local.solver import Interior
from acopf_lib.engines.local.sparse import SparseProblem
from acopf_lib.grid.horizon import Horizon

SOLVERS = "interior", "ipopt"


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("pglib_opf_case118_ieee__api", {}),
        ("pglib_opf_case300_ieee__sad", {}),
        ("pglib_opf_case89_pegase", {"objective": "losses"}),
        ("case30pwl", {}),
        ("case33bw", {}),
        ("case30", {"profile": "data/profiles/half_day.csv", "ramp": 0.2}),
    ],
)
def test_both_solvers_find_the_same_cost_and_prices(name, problem):
    ours, theirs = (acopf.bound(name, dispatch_solver=s, **problem) for s in SOLVERS)
    assert (ours.dispatch_solver, theirs.dispatch_solver) == SOLVERS
    assert ours.upper_bound == pytest.approx(theirs.upper_bound, rel=1e-6)
    assert ours.dispatch.price.real == pytest.approx(theirs.dispatch.price.real, rel=1e-3, abs=1e-2)


@pytest.mark.parametrize("seed", range(10, 30))
def test_ours_alone_dispatches_a_random_network_from_its_relaxation(seed):
    case, point = random_network(seed)
    assert acopf.bound(case, dispatch_solver="interior").upper_bound <= point.cost + 1e-4


@pytest.mark.parametrize("impedance", [1e-8, 1e-6])
@pytest.mark.parametrize("angle", [0, 1.5, np.pi / 2])
def test_tiny_impedances_of_any_kind_are_solved_to_an_optimum(impedance, angle):
    case = acopf.load_case("case30")
    z = np.where(np.arange(41) % 9 == 4, impedance * np.exp(1j * angle), case.branches.z)
    case = changed(case, "branches", r=z.real, x=z.imag, rating_mva=np.inf)
    result = acopf.bound(case, dispatch_solver="interior", relaxation="clique")
    assert np.isfinite(result.dispatch.price).all() and result.gap < 1e-3


def test_prices_near_zero_are_not_lost_to_rounding():
    name = "pglib_opf_case2746wp_k__api"  # its marginal generators cost about a cent
    ours, theirs = (acopf.bound(name, dispatch_solver=solver) for solver in SOLVERS)
    assert ours.gap < 2e-5
    assert ours.dispatch.price.real == pytest.approx(theirs.dispatch.price.real, abs=1e-3)


def stalled(self, program, start):
    return LocalSolution(start.x, start.multipliers, False, "stalled", 0)


def test_ipopt_is_the_second_try_unless_ours_is_named(monkeypatch):
    monkeypatch.setattr(Interior, "solve", stalled)
    result = acopf.bound("case9", primal=True)
    assert (result.dispatch_solver, round(result.upper_bound)) == ("ipopt", 5297)
    assert acopf.bound("case9", dispatch_solver="interior").upper_bound is None


def test_a_priced_mismatch_finds_a_dispatch_where_the_plain_model_fails(monkeypatch):
    def solve(self, program, start, real=Interior.solve):
        return (real if len(start.x) > 24 else stalled)(self, program, start)

    monkeypatch.setattr(Interior, "solve", solve)
    result = acopf.bound("case9", dispatch_solver="interior")
    assert (result.upper_bound, result.mismatch) == (pytest.approx(5296.69, abs=0.01), None)


@pytest.mark.parametrize("error", [MemoryError, FloatingPointError])
def test_a_crash_of_our_solver_costs_no_bound(monkeypatch, error):
    def crash(*_):
        raise error("no luck")

    monkeypatch.setattr(SparseProblem, "assemble", crash)
    with pytest.warns(RuntimeWarning, match=f"interior-point solver failed .*{error.__name__}"):
        result = acopf.bound("case14", dispatch_solver="interior")
    assert (round(result.lower_bound), result.upper_bound) == (8075, None)


@pytest.mark.parametrize("ending", ["time limit", "interrupted"])
def test_the_wait_for_a_long_factorisation_can_be_ended(monkeypatch, ending):
    released, ended, dispatching = threading.Event(), [], []

    class Slow(qdldl.Solver):
        def update(self, *matrix, **options):
            if any(dispatching):
                if ending == "interrupted":
                    _thread.interrupt_main(signal.SIGUSR1)
                ended.append(released.wait(100))
            super().update(*matrix, **options)

    monkeypatch.setattr(qdldl, "Solver", Slow)
    monkeypatch.setattr(ldl, "BRIEF_SECONDS", 0)
    handler = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        result = acopf.bound(
            "case14",
            primal=True,
            time_limit=2 if ending == "time limit" else None,
            progress=lambda line: dispatching.append("AC dispatch" in line),
        )
        assert any(dispatching) and not ended
    finally:
        released.set()
        signal.signal(signal.SIGUSR1, handler)
    assert (round(result.lower_bound), result.upper_bound) == (8075, None)
    assert (result.stopped == "interrupted") == (ending == "interrupted")


def must_run_surplus():
    """The relaxation burns a surplus in the line. No AC point loses as much there."""
    return changed(
        two_buses(), "generators", pmin_mw=[103, 0], qmin_mvar=[-99, 0], qmax_mvar=[99, 0]
    )


def test_where_no_dispatch_is_near_the_answer_says_what_remains():
    result = acopf.bound(must_run_surplus(), primal=True)
    assert (result.status, result.upper_bound, result.dispatch_solver) == ("bounded", None, None)
    assert "MW too much" in result.mismatch and result.mismatch in repr(result)
    assert result.summary()["mismatch"] == result.mismatch


def test_a_solver_that_stalls_still_says_where_the_balances_fail(monkeypatch):
    def solve(self, program, start, real=Interior.solve):
        end = real(self, program, start)
        return stalled(self, program, start._replace(x=(start.x + 99 * end.x) / 100))

    monkeypatch.setattr(Interior, "solve", solve)
    result = acopf.bound(must_run_surplus(), dispatch_solver="interior")
    assert result.upper_bound is None
    assert result.mismatch.startswith("where the solver stopped short, bus ")
    assert "MW too much" in result.mismatch


def test_a_stalled_point_whose_balances_hold_names_the_limit_that_it_breaks():
    result = acopf.bound("case9", primal=True)
    rating = np.where(result.case.branches.id == 3, 1, result.case.branches.rating_mva)
    horizon = Horizon.single(changed(result.case, "branches", rating_mva=rating))
    said = where_stalled(horizon, result.dispatch.as_start(result.case))
    assert "it breaks the" in said and said.endswith("branch row 3")


def test_the_mismatch_is_placed_at_the_bus_that_lacks_power_and_ends_a_large_search():
    case, said = acopf.load_case("pglib_opf_case300_ieee"), []
    branch = case.branches
    ends = np.bincount(np.r_[branch.from_bus, branch.to_bus])
    k = np.flatnonzero((ends[branch.to_bus] == 1) & (case.buses.load_mw[branch.to_bus] > 50))[0]
    bus = branch.to_bus[k]
    assert bus not in case.generators.bus
    rating = np.where(np.arange(len(branch)) == k, case.buses.load_mw[bus] - 20, branch.rating_mva)
    horizon = Horizon.single(changed(case, "branches", rating_mva=rating))
    assert find_dispatch(horizon, progress=said.append) is None
    assert said[-1].startswith(f"a mismatch remains: bus {case.buses.id[bus]} has 2")
    assert sum(line.startswith("AC dispatch") for line in said) == 2


def test_the_solver_is_chosen_and_named_on_the_command_line(capsys):
    assert main(["bound", "case9", "--dispatch-solver", "ipopt", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["dispatch_solver"] == "ipopt"
    assert main(["bound", "case9", "--dispatch-solver", "knitro"]) == 2
    assert "choose from auto, interior, ipopt" in capsys.readouterr().err


def test_without_casadi_only_ipopt_is_refused():
    script = (
        "import sys; sys.modules['casadi'] = None; import acopf_lib as acopf\n"
        "print(round(acopf.bound('case9', primal=True).upper_bound))\n"
        "acopf.bound('case9', dispatch_solver='ipopt')"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "5297\n" and "from the extra 'ac'" in run.stderr
