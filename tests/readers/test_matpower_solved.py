"""solved.m, checked by PYPOWER's power flow and by reading it back."""

import pickle
import re

import numpy as np
import pytest
from matpower_text import TRIANGLE, content, load_text
from pypower.api import case9, ppoption, runpf
from scipy.io import savemat

from acopf_lib.base.errors import InputError
from acopf_lib.grid.elements import Costs
from acopf_lib.readers.load import load_case
from acopf_lib.readers.matpower.solved import is_matpower, is_solved_file, solved_text

pytestmark = pytest.mark.filterwarnings("ignore::acopf_lib.base.errors.InputWarning")

MORE = "mpc.gen(3, :) = [{}]; mpc.gencost(3, :) = [2 7 8 2 30 0 0 0];"
LOAD = MORE.format("12 0 0 0 -10 1 100 1 0 -40")
DC_LINE = "mpc.dcline = [30 12 1 9 9 9 9 1 1 -50 60 -9 9 -9 9 1 0.02 5 5 5 5 5 5];"
ISLAND = """mpc.bus(4:5, :) = [2 1 9 1 0 0 1 1 0 9 1 1.1 0.9; 99 1 9 1 0 0 1 1 0 9 1 1.1 0.9];
mpc.branch(4, :) = [2 99 0.01 0.1 0 0 0 0 0 0 1 0 0];""" + MORE.format("99 0 0 9 -9 1 9 1 50 0")
VARIANTS = {
    "plain": "",
    "two generators at a bus": MORE.format("7 0 0 9 -9 1.1 100 1 50 0"),
    "generator at a PQ bus": MORE.format("12 0 0 9 -9 1 100 1 50 0"),
    "generator off": MORE.format("12 5 5 9 -9 1 100 0 50 0"),
    "dispatchable load": LOAD,
    "island without a reference": ISLAND,
    "island's reference without a generator": ISLAND + "mpc.bus(4, 2) = 3;",
    "reference without a generator": "mpc.bus(:, 2) = [2; 2; 3];",
    "only PQ buses": "mpc.bus(:, 2) = 1;",
    "isolated bus": ISLAND + "mpc.bus(4:5, 2) = 4;",
    "branch off": "mpc.branch(1, 11) = 0;",
    "reactive costs": "mpc.gencost(3:4, :) = [2 0 0 2 1 0 0 0; 2 0 0 3 1 0 0 0];",
    "no costs": "mpc.gencost = [];",
    "version 1": "mpc.version = '1'; mpc.branch(:, 12:17) = 7;",
    "DC line": DC_LINE + "mpc.dclinecost = [2 0 0 2 7 0];",
}


def balanced(case):
    """Seeded voltages and controls, and the case with the loads that they serve."""
    rng, n, branch = np.random.default_rng(0), len(case.buses), case.branches
    voltage = rng.uniform(0.98, 1.02, n) * np.exp(1j * rng.uniform(-0.02, 0.02, n))
    controls = rng.uniform(case.controls.lower, case.controls.upper)
    gain, (balance, control) = case.controls.injections
    p, q = np.bincount(balance, gain * controls[control], 2 * n).reshape(2, n)
    load = p + 1j * q - abs(voltage) ** 2 * (case.buses.shunt_mw - 1j * case.buses.shunt_mvar)
    ends = voltage[branch.from_bus] / branch.ratio, voltage[branch.to_bus]
    for at, near, far in (branch.from_bus, *ends), (branch.to_bus, *ends[::-1]):
        current = (near - far) / branch.z + 1j * branch.b_to * near
        np.subtract.at(load, at, case.base_mva * near * current.conj())
    return case.with_loads(load.real, load.imag), voltage, controls


def tables_in(text):
    """Read without the library."""
    found = re.findall(r"mpc\.(\w+) = \[\n(.*?)\];", text, re.DOTALL)
    tables = {name: np.loadtxt(rows.replace(";", "").splitlines(), ndmin=2) for name, rows in found}
    return tables | {"baseMVA": float(re.search(r"baseMVA = (.*);", text)[1])}


def problem(case):
    return content(
        case.replace(
            buses=case.buses.replace(vm=1.0, va_deg=0.0, reference=False),
            generators=case.generators.replace(pg_mw=0.0, qg_mvar=0.0),
        )
    )


def check(folder, case, **options):
    case, voltage, controls = balanced(pickle.loads(pickle.dumps(case)))
    text = solved_text(case, voltage, controls, np.full(len(voltage), 30 + 2j))
    assert problem(load_text(folder, text, **options)) == problem(case)
    written, start = tables_in(text), tables_in(text)
    for line in start.pop("dcline", []):  # as the loads that they are to the AC grid
        for bus, drawn in (line[0], [line[3], -line[5]]), (line[1], [-line[4], -line[6]]):
            start["bus"][start["bus"][:, 0] == bus, 2:4] += drawn
    start["bus"][start["bus"][:, 1] == 1, 7] += 0.01  # so that Newton's method has to run
    flow, converged = runpf(start, ppoption(VERBOSE=0, OUT_ALL=0))
    bus = flow["bus"][flow["bus"][:, 1] != 4]
    assert converged and bus[:, 0].tolist() == case.buses.id.tolist()
    assert abs(bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])) - voltage).max() < 1e-6
    np.testing.assert_allclose(flow["gen"][:, 1], written["gen"][:, 1], atol=1e-5)
    np.testing.assert_allclose(flow["branch"][:, 13:17], written["branch"][:, 13:17], atol=1e-5)
    return written


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_power_flow_finds_it_solved(tmp_path, variant):
    check(tmp_path, load_text(tmp_path, TRIANGLE + VARIANTS[variant]))


def test_options_and_other_sources(tmp_path):
    options = {"constant_power_factor": True, "current_limits": True}
    check(tmp_path, load_text(tmp_path, TRIANGLE + LOAD, **options), **options)
    ppc = case9() | {"bus_name": list("abcdefghi"), "notes": {"by": "me", "open": open}}
    ppc["branch"][:, 11:13] = [0, 30]
    savemat(tmp_path / "case.mat", {"mpc": case9()})
    for source in ppc, tmp_path / "case.mat", "case118":
        check(tmp_path, load_case(source))


def test_changes_since_the_case_was_read_are_written(tmp_path):
    case = load_text(tmp_path, TRIANGLE + LOAD + DC_LINE).without_branch(1)
    costs = Costs(linear=np.array([3.0, 4.0]), quadratic=0.5)
    changed = case.replace(
        buses=case.buses.replace(vmax=1.2, shunt_mw=1.0),
        branches=case.branches.replace(rating_mva=[50, np.inf], angle_max_deg=9.0, tap=1.01),
        generators=case.generators[:2].replace(pmax_mw=77.0, p_cost=costs, q_cost=costs),
        dc_lines=case.dc_lines.replace(pmax_mw=5.0),
    )
    written = check(tmp_path, changed)
    assert written["branch"][:, 10].tolist() == [0, 1, 1]
    assert written["gen"][:, 7].tolist() == [1, 1, 0]
    assert written["gencost"][2].tolist() == [2, 7, 8, 2, 30, 0, 0, 0]


def test_old_results_go_and_the_rest_stays(tmp_path):
    old = "mpc.bus(:, 14:18) = 7; mpc.gen(:, 22:26) = 7; mpc.branch(:, 14:22) = 7; mpc.f = 7;"
    text = TRIANGLE + DC_LINE + old + "mpc.branch(1, 11) = 0; mpc.areas = [1 30];"
    case, voltage, controls = balanced(load_text(tmp_path, text))
    text = solved_text(case, voltage, controls, np.full(3, np.nan))
    written = tables_in(text)
    for table, first in {"bus": 13, "gen": 21, "branch": 17}.items():
        assert (written[table][:, first:] == [0, 0, 0, 0, 7]).all()
    assert written["branch"][0].tolist()[:17] == [
        30,
        7,
        0.01,
        0.1,
        0.04,
        120,
        *[0] * 5,
        -30,
        20,
        0,
        0,
        0,
        0,
    ]
    assert written["areas"].tolist() == [[1, 30]]
    assert not written["dcline"][:, 17:].any() and "mpc.f " not in text


def test_names_stay_text(tmp_path):
    names = ["it's", "'}; system('x') %", "a\nmpc.baseMVA = 1;", "%{", "é\\", '"', "...", "", "]"]
    case, *dispatch = balanced(load_case(case9() | {"bus_name": names, "x = 1; y": 2}))
    again = load_text(tmp_path, solved_text(case, *dispatch, np.zeros(9)))
    assert again.buses.labels["name"].tolist() == [name.replace("\n", " ") for name in names]
    assert is_solved_file(tmp_path / "triangle.m")


def test_what_is_not_ours_or_cannot_be_written(tmp_path):
    case, *dispatch = balanced(load_text(tmp_path, TRIANGLE))
    assert not any(map(is_solved_file, [tmp_path / "triangle.m", tmp_path, tmp_path / "none.m"]))
    assert is_matpower(case) and not is_matpower(case.replace(origin=type(case.origin)()))
    with pytest.raises(InputError, match=r"branch row 1: .* shunt conductance"):
        solved_text(case.replace(branches=case.branches.replace(g_to=0.1)), *dispatch, np.zeros(3))


@pytest.mark.parametrize("q_per_p", [[np.nan, 0.3, np.nan], [0.0, np.nan, np.nan]])
def test_a_power_factor_that_the_format_cannot_hold_is_refused(tmp_path, q_per_p):
    case = load_text(tmp_path, TRIANGLE + LOAD)
    case = case.replace(generators=case.generators.replace(q_per_p=q_per_p))
    with pytest.raises(InputError, match=r"cannot hold a (constant power factor|load whose Q)"):
        solved_text(case, np.ones(3), np.zeros(6), np.zeros(3))
