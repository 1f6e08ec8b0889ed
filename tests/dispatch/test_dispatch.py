"""AC dispatches, against PYPOWER, known points, finite differences and problems solved by hand."""

import importlib
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from networks import changed, lifted, market, random_network
from pypower.api import ppoption, runopf

import acopf_lib as acopf
from acopf_lib.base.errors import InputError
from acopf_lib.base.thresholds import Thresholds
from acopf_lib.dispatch.heuristics import search
from acopf_lib.dispatch.search import Tries, find_dispatch
from acopf_lib.dispatch.starts import flat_start, relaxed_start
from acopf_lib.engines.external import ipopt
from acopf_lib.grid.elements import Branches, Buses, Costs
from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.feasibility import end_flows, largest_violation
from acopf_lib.readers.load import load_case
from acopf_lib.runtime import child_process


def dispatch_of(case, start=None, **options):
    return find_dispatch(Horizon.single(case), start, **options)


def guide(horizon, outputs):
    voltage = np.ones((len(horizon), 2), complex)
    return lifted(horizon.case, voltage, np.c_[outputs, np.zeros(np.shape(outputs))])


def pypower_case(name, *changes):
    ppc = getattr(importlib.import_module(f"pypower.{name}"), name)()
    ppc = {k: v.astype(float) if isinstance(v, np.ndarray) else v for k, v in ppc.items()}
    for change in changes:
        change(ppc)
    return ppc


def phase_shifter(ppc):
    ppc["branch"][6, 8:10] = 0.97, 3


def outages(ppc):
    ppc["branch"][4, 10] = ppc["gen"][-1, 7] = 0


def dispatchable_load(ppc):
    bus = ppc["bus"][ppc["bus"][:, 1] == 1][-1, 0]
    gen = np.zeros(ppc["gen"].shape[1])
    gen[:10] = bus, -20, -5, 0, -5, 1, 100, 1, 0, -20
    ppc["gen"] = np.vstack([ppc["gen"], gen])
    ppc["gencost"] = np.vstack([ppc["gencost"], [2, 0, 0, 3, 0.5, 50, 0]])


@pytest.mark.parametrize(
    "recipe",
    [
        *[(f"case{name}",) for name in ["6ww", 9, 14, "24_ieee_rts", 30, 39, 57]],
        ("case14", phase_shifter),
        ("case14", outages),
        ("case9", dispatchable_load),
        ("case39", dispatchable_load, phase_shifter),
        ("case57", dispatchable_load, phase_shifter, outages),
    ],
    ids=lambda recipe: "-".join(getattr(part, "__name__", part) for part in recipe),
)
def test_cost_and_prices_match_pypower_and_the_bound_is_below(recipe):
    theirs = runopf(pypower_case(*recipe), ppoption(VERBOSE=0, OUT_ALL=0))
    case = load_case(pypower_case(*recipe), constant_power_factor=True)
    ours = dispatch_of(case)
    assert theirs["success"]
    assert ours.cost == pytest.approx(theirs["f"], rel=1e-5)
    assert ours.price[0].real == pytest.approx(theirs["bus"][:, 13], rel=1e-2)
    assert 0.95 * theirs["f"] < acopf.bound(case).lower_bound <= theirs["f"]


@pytest.mark.parametrize("seed", range(10))
def test_a_random_network_gets_a_dispatch_no_dearer_than_its_known_point(seed):
    case, point = random_network(seed)
    found = dispatch_of(case, lifted(case, point.voltage[None], point.controls[None]))
    assert found.cost <= point.cost + 1e-4
    check = largest_violation(Horizon.single(case), found.voltage, found.controls)
    assert found.violation == check.size <= 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_start_from_an_exact_relaxation_is_the_ac_point(seed):
    case, point = random_network(seed)
    start = relaxed_start(case, lifted(case, point.voltage[None], point.controls[None]))
    assert start.voltage[0] == pytest.approx(
        point.voltage * np.exp(-1j * np.angle(point.voltage[0]))
    )


def test_prices_match_finite_differences():
    case = load_case("pglib_opf_case5_pjm")
    price, step = dispatch_of(case).price[0, 1], 0.1 * (np.arange(5) == 1)
    for column, slope in [("mw", price.real), ("mvar", price.imag)]:
        load = getattr(case.buses, f"load_{column}")
        up, down = (dispatch_of(case.with_loads(**{column: load + s})).cost for s in (step, -step))
        assert slope == pytest.approx((up - down) / 0.2, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-10, 1e8])
def test_the_unit_of_money_changes_no_output(unit):
    found = find_dispatch(market([130], Costs(linear=np.array([10.0, 30]) * unit)))
    assert found.controls[0, :2] == pytest.approx([100, 30], abs=1e-3)
    assert found.price[0, 1].real / unit == pytest.approx(30)


def test_a_limit_that_is_slack_at_the_start_is_still_kept():
    case = load_case("pglib_opf_case5_pjm")
    idle = lifted(case, np.ones((1, 5), complex), np.zeros((1, 10)))
    found = dispatch_of(case, idle)
    assert (found.start, found.cost) == ("relaxed", pytest.approx(17551.89, abs=0.01))


def test_a_useless_start_gives_way_to_another():
    case = load_case("case9")
    start = lifted(case, np.ones((1, 9), complex), np.zeros((1, 6))).replace(
        v=np.full((1, 9), np.nan)
    )
    found = dispatch_of(case, start)
    assert (found.start, found.cost) == ("stored", pytest.approx(5296.69, abs=0.01))


def negated(name):
    case = load_case(name)
    cost = case.generators.p_cost
    return changed(case, "generators", p_cost=cost.replace(linear=-cost.linear))


def starts_of(case, **options):
    said = []
    result = acopf.bound(case, primal=True, progress=said.append, **options)
    return result, [line.split()[-2] for line in said if line.startswith("AC dispatch")]


@pytest.mark.parametrize("options", [{}, {"gap": 1e-6, "relaxation": "strong"}])
def test_an_open_gap_gets_the_cheapest_of_several_starts(options):
    result, _ = starts_of(negated("pglib_opf_case5_pjm"), **options)
    assert result.upper_bound == pytest.approx(-27497.71, abs=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_no_start_gives_a_cheaper_dispatch_than_the_one_kept(sign):
    case = load_case("pglib_opf_case60_c") if sign > 0 else negated("pglib_opf_case60_c")
    result, starts = starts_of(case)
    assert starts == ["relaxed", "flat", "stored", "random", "random", "random"]
    alone = min(dispatch_of(case, start).cost for start in (result.relaxed, None))
    assert result.upper_bound <= alone + 1e-6 * abs(alone)


def test_a_closed_gap_gets_one_start():
    assert starts_of("case9")[1] == ["relaxed"]
    assert starts_of("pglib_opf_case5_pjm", gap=0.2)[1] == ["relaxed"]


@pytest.mark.parametrize(
    ("largest", "thorough", "count"), [(300, False, 2), (299, False, 0), (299, True, 2)]
)
def test_a_large_problem_gets_further_starts_only_if_asked(monkeypatch, largest, thorough, count):
    horizon, tasks = Horizon.single(load_case("case300")), []
    held = find_dispatch(horizon).replace(start="relaxed")
    monkeypatch.setattr("acopf_lib.dispatch.search.local_solution", lambda *a: tasks.append(a))
    tries = Tries(horizon, "auto", np.inf, print, thresholds=Thresholds(further_starts=largest))
    assert not list(tries.cheaper(held, thorough)) and len(tasks) == count


def test_ctrl_c_in_a_later_start_keeps_the_cheapest_so_far():
    def progress(message):
        if "random start" in message:
            raise KeyboardInterrupt

    result = acopf.bound(negated("pglib_opf_case5_pjm"), primal=True, progress=progress)
    assert result.stopped == "interrupted"
    assert result.upper_bound == pytest.approx(-27497.71, abs=0.01)


def test_each_reference_bus_keeps_its_angle():
    case = market([0], Costs(linear=np.array([10.0, 20]))).case
    buses = Buses(
        id=np.arange(4), vmin=1, vmax=1.1, load_mw=[50, 0, 0, 50], reference=[0, 1, 1, 0]
    ).replace(va_deg=[7, 30, -179.5, 0])
    lines = Branches(id=[1, 2], from_bus=[0, 2], to_bus=[1, 3], r=0, x=0.05)
    case = changed(case.replace(buses=buses, branches=lines), "generators", bus=[1, 2])
    result = acopf.bound(case, primal=True)
    assert np.angle(result.dispatch.voltage[0, 1:3], deg=True) == pytest.approx([30, -179.5])
    assert list(result.buses.va_deg) == pytest.approx([28.7, 30, -179.5, -180.8], abs=0.15)


@pytest.mark.parametrize("shifts", [[150, 150, 150], [150, -210, 150], [330, -30, 210]])
def test_transformers_with_large_shifts_and_wide_voltage_limits_get_a_dispatch(shifts):
    def network(shifts):
        lines = Branches(
            id=[1, 2, 3, 4], from_bus=[0, 0, 2, 1], to_bus=[1, 2, 3, 2], r=0.01, x=0.1
        ).replace(shift_deg=[*shifts, 0])
        buses = Buses(id=np.arange(4), vmin=[1, 0, 0, 0], vmax=[1, 2, 2, 2], load_mw=[0, 9, 9, 30])
        case = market([0], Costs(linear=np.array([10.0])), -np.inf, np.inf).case
        return case.replace(buses=buses, branches=lines)

    result, unshifted = acopf.bound(network(shifts), primal=True), dispatch_of(network([0, 0, 0]))
    assert result.dispatch.start == "relaxed"
    assert result.upper_bound == pytest.approx(unshifted.cost, rel=1e-6)
    start = flat_start(result.horizon).voltage[0]
    assert abs(end_flows(result.case, start)[0]).max() < 1e-9


def test_islands_and_isolated_buses_are_solved_together():
    case = market([0], Costs(linear=np.array([10.0, 20, 30]))).case
    buses = Buses(id=np.arange(8), vmin=0.9, vmax=1.1, load_mw=[0, 5, 0, 7, 9, 0, 0, 0])
    lines = Branches(id=[1, 2, 3], from_bus=[0, 2, 6], to_bus=[1, 3, 7], r=0, x=0.05)
    case = case.replace(
        buses=buses, branches=lines, generators=case.generators.replace(bus=[0, 2, 4])
    )
    assert dispatch_of(case).cost == pytest.approx(5 * 10 + 7 * 20 + 9 * 30)


@pytest.mark.parametrize(
    ("costs", "output", "total"),
    [([0, 200, 800, 2400], 40, 800 + 50 * 35), ([0, 680, 1000, 1400], 90, 1400 + 10 * 10)],
    ids=["convex", "concave"],
)
def test_piecewise_costs_are_priced_as_they_are(costs, output, total):
    points = np.array([np.c_[[0, 20, 40, 80], costs], np.full((4, 2), np.nan)])
    found = find_dispatch(market([90], Costs(linear=np.array([0, 35.0]), points=points)))
    assert found.controls[0, 0] == pytest.approx(output, abs=1e-3)
    assert found.cost == pytest.approx(total)
    assert found.price[0, 1].real == pytest.approx(35 if output < 90 else 10)


@pytest.mark.parametrize("heuristic", ["H1", "H2"])
@pytest.mark.parametrize(
    ("ramps", "dear_mw"),
    [
        ({}, [0, 0, 45]),
        ({"ramp": 0.5}, [20, 30, 45]),
        ({"ramp_pmax": 0.3}, [0, 15, 45]),
        ({"ramp": 2, "ramp_pmax": 0.25}, [20 / 3, 20, 45]),
    ],
)
def test_a_dear_unit_starts_early_enough_to_meet_the_peak(heuristic, ramps, dear_mw):
    loads = np.array([90, 100, 145])
    horizon = market(loads, Costs(linear=np.array([10.0, 30])), **ramps)
    found = find_dispatch(horizon, heuristic=heuristic)
    assert found.heuristic == heuristic
    assert found.controls[:, 1] == pytest.approx(dear_mw, abs=1e-3)
    assert found.cost == pytest.approx(10 * loads.sum() + 20 * sum(dear_mw))


def test_h2_looks_ahead_along_its_guide_and_goes_back_when_that_misleads():
    horizon = market([90, 90, 100, 145], Costs(linear=np.array([10.0, 30])), ramp=0.5)
    for peak_mw, goes_back in [(45, False), (0, True)]:
        said, start = [], guide(horizon, [[90, 0], [90, 0], [100, 0], [100, peak_mw]])
        found = find_dispatch(horizon, start, heuristic="H2", progress=said.append)
        assert found.start == "relaxed"
        assert found.controls[:, 1] == pytest.approx([40 / 3, 20, 30, 45], abs=1e-3)
        assert any("periods 0 to 3" in line for line in said) == goes_back


@pytest.mark.parametrize("heuristic", ["H1", "H2"])
def test_a_dispatchable_load_ramps_by_the_size_of_its_demand(heuristic):
    cost = Costs(linear=np.array([10.0, 50]))
    horizon = market([40, 80, 40], cost, pmin=[0, -60], pmax=[100, 0], ramp=0.5)
    found = find_dispatch(horizon, heuristic=heuristic)
    assert found.controls[:, 1] == pytest.approx([-40, -20, -30], abs=1e-3)


def test_a_ramp_of_zero_holds_every_output():
    cost = Costs(linear=np.array([10.0, 30]))
    assert find_dispatch(market([120, 120], cost, ramp=0)).cost == pytest.approx(2 * 1600)
    assert find_dispatch(market([120, 121], cost, ramp=0)) is None


def test_no_dispatch_comes_of_too_much_load_or_too_little_time():
    case = load_case("case9")
    assert dispatch_of(case.with_scaled_loads(4)) is None
    assert dispatch_of(case, time_limit=0) is None


def test_a_solver_that_claims_success_at_a_wrong_point_is_not_believed(monkeypatch):
    loose = dict.fromkeys(["tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol"], 1e9)
    monkeypatch.setattr(ipopt, "OPTIONS", ipopt.OPTIONS | loose)
    monkeypatch.setattr(
        child_process, "call", lambda _, *job, deadline, report: search(*job, report)
    )
    said = []
    assert dispatch_of(load_case("case9"), solver="ipopt", progress=said.append) is None
    assert any("succeeded" in line for line in said)


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="heuristic"):
        dispatch_of(load_case("case9"), heuristic="H3")
    with pytest.raises(InputError, match="costs are missing"):
        dispatch_of(load_case("case4gs"))


def test_a_new_process_prints_nothing_and_ignores_a_stray_options_file(tmp_path):
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 1\n")
    script = (
        "import sys, acopf_lib.dispatch.search as d, acopf_lib.readers.load as g;"
        "assert d.find_dispatch(d.Horizon.single(g.load_case('case9')), solver='ipopt');"
        "assert 'casadi' not in sys.modules"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, b"", b"")


def test_a_dispatch_from_another_thread_stays_frozen_through_pickling():
    with ThreadPoolExecutor(1) as pool:
        found = pickle.loads(pickle.dumps(pool.submit(dispatch_of, load_case("case9")).result()))
    assert found.cost == pytest.approx(5296.69, abs=0.01)
    assert not found.voltage.flags.writeable


def test_forks_of_a_process_that_has_solved_get_their_own_answers():
    script = (
        "import multiprocessing, acopf_lib as acopf\n"
        "def cost(name): return round(acopf.bound(name, dispatch_solver='ipopt').upper_bound)\n"
        "first = cost('case9')\n"
        "with multiprocessing.get_context('fork').Pool(2) as pool:\n"
        "    print(first, *pool.map(cost, ['case14', 'case30'] * 3, 1), cost('case9'))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=99)
    assert run.stdout.split() == ["5297", *["8082", "577"] * 3, "5297"]  # MATPOWER's optima
