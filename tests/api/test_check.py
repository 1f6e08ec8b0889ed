"""`check` agrees with the tools that made a dispatch, and says where another one fails."""

import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
import test_pandapower as nets
from networks import random_network
from pypower import api as pypower
from test_pandapower_inputs import workbook

import acopf_lib as acopf
from acopf_lib.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::acopf_lib.InputWarning")

QUIET = pypower.ppoption(VERBOSE=0, OUT_ALL=0)
DAY = {
    "profile": pd.DataFrame({"factor": [0.4, 0.7, 1.1]}),
    "storage": pd.DataFrame({"bus": [5], "power_mw": 20, "energy_mwh": 30, "initial_mwh": 5}),
    "units": pd.DataFrame({"generator": [2, 3], "min_up": 2, "min_down": 1, "initial_hours": -1}),
}


@pytest.fixture(scope="module")
def optimum():
    return pypower.runopf(pypower.case30(), QUIET)


@pytest.mark.parametrize("suffix", ["", ".mat", ".py"])
def test_pypower_s_optimum_is_feasible_at_its_own_cost(optimum, tmp_path, suffix):
    solved = pypower.savecase(str(tmp_path / f"saved{suffix}"), {**optimum}) if suffix else optimum
    for checked in (acopf.check(pypower.case30(), solved), acopf.check(solved)):
        assert checked.feasible and checked.violation < 1e-4 and not len(checked.violations)
        assert [checked.cost, checked.repaired_cost] == pytest.approx([optimum["f"]] * 2, rel=1e-5)
        assert checked.gap == pytest.approx(1 - checked.lower_bound / optimum["f"], abs=1e-7)
        assert checked.moved_mw < 0.01 and checked.repaired.violation < 1e-6


def test_halved_outputs_are_not_feasible_and_the_nearest_dispatch_adds_them_back(optimum):
    halved = {**optimum, "gen": optimum["gen"].copy()}
    halved["gen"][:, 1] /= 2
    checked, lacking = acopf.check(pypower.case30(), halved), halved["gen"][:, 1]
    assert (checked.feasible, checked.gap) == (False, None)
    worst, bus = checked.violations.iloc[0], int(halved["gen"][lacking.argmax(), 0])
    assert (worst.element, worst.limit, worst.unit) == (f"bus {bus}", "active power balance", "MW")
    assert worst.excess == pytest.approx(lacking.max(), abs=1e-3) == 100 * checked.violation
    assert f"balance of bus {bus} by" in checked.reason
    assert checked.moved_mw == pytest.approx(lacking.sum(), abs=1.5)
    assert checked.repaired_cost >= checked.lower_bound


def test_a_dc_solution_is_not_feasible():
    checked = acopf.check(pypower.case30(), pypower.rundcpf(pypower.case30(), QUIET)[0])
    assert not checked.feasible and "reactive power balance" in checked.reason


def test_a_point_for_another_case_is_refused_or_not_feasible():
    with pytest.raises(
        acopf.InputError, match="another case: bus 10 is in case14 and not in case9"
    ):
        acopf.check("case9", "case14")
    other = acopf.load_case("case14").with_scaled_loads(1.2)
    with pytest.warns(acopf.InputWarning, match="its loads are not those of case14, .* bus 3"):
        assert "balance of bus 3 by 18.76" in acopf.check(other, "case14").reason


@pytest.mark.parametrize("name", ["case9", "case30", "case118"])
def test_set_points_are_completed_as_pypower_s_power_flow_completes_them(name):
    case = getattr(pypower, name)()
    case["bus"][:, 7:9], case["gen"] = (1, 0), case["gen"].astype(float)
    flow = pypower.runpf(copy.deepcopy(case), QUIET)[0]
    completed, solved = acopf.check(case), acopf.check(case, flow)
    assert "completed by a power flow" in completed.note and solved.note is None
    assert completed.cost == pytest.approx(solved.cost, rel=1e-7)
    assert completed.violation == pytest.approx(solved.violation, abs=1e-6)


@pytest.mark.parametrize("name", ["case33bw", "case118", "case300"])
def test_outputs_with_no_voltages_at_all_lead_back_to_their_own(name):
    ours = acopf.bound(name, primal=True)
    checked = acopf.check(name, ours.generators)
    assert checked.violation < 1e-6 and checked.cost == pytest.approx(ours.upper_bound)


def test_set_points_that_no_power_flow_solves_are_not_feasible():
    checked = acopf.check(acopf.load_case("case9").with_scaled_loads(4))
    assert not checked.feasible and "balance" in " ".join(checked.violations.limit)
    assert checked.repaired_cost is None and "no dispatch meets every limit" in checked.note


@pytest.mark.parametrize("changes", [(), ("static_generators", "equivalents", "three_windings")])
def test_a_net_s_results_and_its_set_points_are_judged_alike(tmp_path, changes):
    net = nets.town(*(getattr(nets, name) for name in changes))
    ours = acopf.bound(net, primal=True, out=tmp_path / "out")
    flow = ours.solved_net()
    pp.runpp(flow, numba=False)
    pp.to_json(flow, str(tmp_path / "flow.json"))
    workbook(flow, tmp_path / "flow.xlsx")
    files = ["flow.json", "flow.xlsx", "out", "out/solved.json"]
    for solved in (ours, flow, *(tmp_path / name for name in files)):
        checked = acopf.check(net, solved)
        assert checked.violation < 1e-5 and checked.cost == pytest.approx(
            ours.upper_bound, rel=1e-6
        )


@pytest.mark.parametrize("net", [nets.town, pandapower.networks.case9])
def test_pandapower_s_optimum_is_feasible_at_its_own_cost(net):
    pp.runopp(net := net(), numba=False)
    checked = acopf.check(net)
    assert checked.feasible and checked.cost == pytest.approx(net.res_cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_point_passes_as_tables_with_or_without_what_follows_from_it(seed):
    case, point = random_network(seed)
    gen, at, voltage = case.generators, case.controls, point.voltage
    p, q = point.controls[at.pg], point.controls[at.qg]
    generators = pd.DataFrame(
        {"generator": gen.id, "pg_mw": p, "qg_mvar": q + np.nan_to_num(gen.q_per_p) * p}
    )
    buses = pd.DataFrame(
        {"bus": case.buses.id, "vm_pu": abs(voltage), "va_deg": np.angle(voltage, True)}
    )
    sent, q_from, q_to = point.controls[at.qg.stop :][:3]
    lines = pd.DataFrame(
        {"dc_line": [1], "p_from_mw": sent, "q_from_mvar": -q_from, "q_to_mvar": -q_to}
    )
    checked = acopf.check(case, {"buses": buses[::-1], "generators": generators, "dc_lines": lines})
    assert (
        checked.violation < 1e-9
        and checked.cost == pytest.approx(point.cost)
        and checked.moved_mw == 0
    )
    assert acopf.check(case, [lines, buses[1:], generators]).violation < 1e-6


def test_a_day_is_checked_from_its_folder_and_from_a_case_for_each_period(tmp_path):
    day = acopf.bound("case9", **DAY, primal=True, out=tmp_path)
    checked = acopf.check("case9", tmp_path, **DAY)
    assert checked.feasible and checked.cost == pytest.approx(day.upper_bound)
    stricter = DAY | {"ramp_pmax": 0.05, "storage": DAY["storage"].assign(final_mwh=30)}
    broken = acopf.check("case9", day, **stricter).violations
    assert set(broken.limit) == {"ramp limit", "stored energy"} and set(broken.unit) == {
        "MW",
        "MWh",
    }

    cases = [pypower.case9(), pypower.case9()]
    cases[1]["bus"][:, 2:4] *= 1.1
    solved, two = [pypower.runopf(c, QUIET) for c in cases], pd.DataFrame({"factor": [1, 1.1]})
    checked = acopf.check(cases[0], solved, profile=two, ramp=0.11)
    assert checked.violations[["period", "limit"]].values.tolist() == [[1, "ramp limit"]]
    assert (
        checked.cost == pytest.approx(sum(s["f"] for s in solved))
        and checked.cost < checked.repaired_cost
    )
    with pytest.raises(acopf.InputError, match="has 2 periods, and the dispatch 1"):
        acopf.check(cases[0], solved[0], profile=two)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[1:], "there is no row for generator row 1"),
        (lambda t: pd.concat([t, t[:1]]), "its period and generator came before"),
        (lambda t: t.assign(generator=[1, 2, 7]), "generator row 7 is not in case9"),
        (lambda t: t.assign(pg_mw=[1, None, 3]), "the cell is empty"),
        (lambda t: t.assign(q_kvar=3), "'q_kvar' is not understood"),
        (lambda t: t.assign(period=[0, 1, 1]), "it has 2 periods, and the problem 1"),
    ],
)
def test_a_faulty_table_is_refused(change, message):
    with pytest.raises(acopf.InputError, match=message):
        acopf.check("case9", change(pd.DataFrame({"generator": [1, 2, 3], "pg_mw": 100.0})))


def test_a_point_that_is_cheaper_than_the_bound_says_so_and_shows_no_negative_gap():
    best = acopf.bound("case9", primal=True)
    checked = acopf.check("case9", (best.buses, best.generators.eval("pg_mw = pg_mw - 0.05")))
    assert checked.feasible and checked.cost < checked.lower_bound <= checked.repaired_cost + 1e-3
    assert checked.gap == 0 and "less than the bound" in checked.note
    assert not acopf.check(
        "case9", (best.buses, best.generators.eval("pg_mw = pg_mw - 0.05")), tolerance=1e-4
    ).feasible


def test_a_gap_is_that_of_the_point_and_not_of_our_own_dispatch():
    case = acopf.load_case("case14")
    dearer = case.replace(
        generators=case.generators.replace(pmax_mw=np.r_[190, case.generators.pmax_mw[1:]])
    )
    point = acopf.bound(dearer, primal=True)
    plain, tight = (acopf.check(case, point, gap=gap) for gap in (None, 0.00085))
    assert acopf.bound(case, gap=0.00085).relaxation in ("jabr", "strong")
    assert tight.gap <= 0.00085 < plain.gap


def test_the_command_checks_our_own_files_and_spares_its_input(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["bound", "case9", "--outage", "2", "--primal", "--out", "ours"]) == 0
    for solved in ("ours", "ours/solved.m", "ours/generators.csv"):
        assert main(["check", "case9", solved, "--outage", "2"]) == 0
    assert main(["check", "case9", "ours", "--out", "ours"]) == 2
    capsys.readouterr()
    assert main(["check", "case9", "ours", "--out", "mended", "--json"]) == 1
    answer = json.loads(capsys.readouterr().out)
    assert (answer["feasible"], answer["gap"]) == (False, None)
    assert pd.read_csv("mended/violations.csv").violation[0] == pytest.approx(answer["violation"])
    assert acopf.check("case9", "mended/solved.m").cost == pytest.approx(answer["repaired_cost"])
