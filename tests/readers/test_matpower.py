"""What MATPOWER data means, in .m files, .mat files and PYPOWER dicts."""

import copy
import importlib
import re
import warnings

import numpy as np
import pytest
from matpower_text import TRIANGLE, content, load_text
from scipy.io import savemat
from scipy.sparse import csc_array

from acopf_lib.base.errors import InputError, InputWarning
from acopf_lib.readers.load import load_case
from acopf_lib.readers.matlab import binary

INF = np.inf
LOAD = "mpc.gen(2, [4 5 9 10]) = [0 -10 0 -40];"
DC_LINE = "mpc.dcline = [30 12 1 0 0 0 0 1 1 -50 60 -1 2 -3 4 1 0.02];"


def pypower_case(name):
    return getattr(importlib.import_module(f"pypower.{name}"), name)()


@pytest.fixture
def edited(tmp_path):
    return lambda statements="", **options: load_text(tmp_path, TRIANGLE + statements, **options)


def test_columns_keep_their_meaning(edited):
    case = edited()
    bus, branch, gen = case.buses, case.branches, case.generators
    assert bus.id.tolist() == [30, 7, 12]
    assert bus.labels["name"].tolist() == ["Nord", "Sud 50%", "Pré"]
    assert (bus.shunt_mw.tolist(), bus.shunt_mvar.tolist()) == ([0, 0, 2], [0, 5, 0])
    assert (branch.from_bus.tolist(), branch.to_bus.tolist()) == ([0, 1, 2], [1, 2, 0])
    assert branch.b_from.tolist() == branch.b_to.tolist() == [0.02, 0, 0]
    assert branch.tap.tolist() == [1, 0.98, 1]
    assert branch.rating_mva.tolist() == [120, INF, 90]
    assert gen.p_cost.at(np.array([10.0, 50.0])).tolist() == [215, 1500]


@pytest.mark.parametrize("name", ["case6ww", "case24_ieee_rts", "case30pwl", "case30Q", "case57"])
def test_files_agree_with_pypower(name):
    from pypower.totcost import totcost

    ours, theirs = load_case(name), pypower_case(name)
    bus, gen, branch = theirs["bus"], theirs["gen"], theirs["branch"]
    assert np.array_equal([ours.buses.load_mw, ours.buses.load_mvar], bus[:, 2:4].T)
    assert np.array_equal([ours.branches.r, ours.branches.x], branch[:, 2:4].T)
    assert np.array_equal(ours.buses.id[ours.generators.bus], gen[:, 0])
    output = 0.7 * gen[:, 8]
    expected = totcost(theirs["gencost"][: len(gen)], output)
    assert ours.generators.p_cost.at(output) == pytest.approx(expected, rel=1e-5)
    if name == "case30Q":
        expected = totcost(theirs["gencost"][len(gen) :], output)
        assert ours.generators.q_cost.at(output) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("0 0", (-INF, INF)),
        ("-360 360", (-INF, INF)),
        ("-400 15", (-INF, 15)),
        ("0 15", (0, 15)),
        ("-360 0", (-INF, 0)),
        ("5 100", (5, 100)),
    ],
)
def test_angle_limits(edited, given, meant):
    branch = edited(f"mpc.branch(1, 12:13) = [{given}];").branches
    assert (branch.angle_min_deg[0], branch.angle_max_deg[0]) == meant


def test_current_limits_replace_power_limits(edited):
    branch = edited("mpc.branch(3, 6) = 1e10;", current_limits=True).branches
    assert branch.current_mva.tolist() == [120, INF, INF]
    assert np.isinf(branch.rating_mva).all()


def test_option_that_cannot_apply_is_refused(edited):
    with pytest.raises(InputError, match="current_limits applies only"):
        load_case(edited(), current_limits=True)


def test_isolated_bus_takes_its_elements_out_and_rows_keep_their_numbers(edited):
    case = edited("mpc.bus(2, 2:3) = [4 NaN];")
    assert (case.buses.id.tolist(), case.generators.id.tolist()) == ([30, 12], [1])
    assert (case.branches.id.tolist(), case.idle_branches) == ([3], (1, 2))
    assert (case.branches.from_bus[0], case.branches.to_bus[0]) == (1, 0)


def test_faults_out_of_service_are_no_obstacle(edited):
    case = edited("mpc.branch(2, [1 3 11]) = [99 NaN 0]; mpc.gen(1, 8) = 0; mpc.gencost(1) = 7;")
    assert (case.idle_branches, case.generators.id.tolist()) == ((2,), [2])
    assert case.generators.p_cost.constant.sum() == 0


def test_polynomials_are_read_by_ncost(edited):
    cost = edited("mpc.gencost = [2 0 0 4 0 3 2 1; 2 0 0 2 7 6 99 NaN];").generators.p_cost
    assert np.array([cost.quadratic, cost.linear, cost.constant]).T.tolist() == [
        [3, 2, 1],
        [0, 7, 6],
    ]


def test_dispatchable_load_warns_unless_its_power_factor_is_held(edited):
    with pytest.warns(InputWarning, match="generator row 2"):
        assert np.isnan(edited(LOAD).generators.q_per_p).all()
    with warnings.catch_warnings(action="error"):
        assert edited(LOAD, constant_power_factor=True).generators.q_per_p[1] == 0.25
        edited(LOAD + "mpc.gen(2, 5) = 0;")
    with pytest.raises(InputError, match=r"generator row 2: .*Qmin or Qmax"):
        edited(LOAD + "mpc.gen(2, 4) = 1;", constant_power_factor=True)


def test_negative_dc_line_limit_applies_at_the_to_end(edited):
    dc = edited(DC_LINE + "mpc.dclinecost = [2 0 0 2 7 0];").dc_lines
    assert dc.pmin_mw - (dc.loss_mw + dc.loss_share * dc.pmin_mw) == pytest.approx([-50])
    assert (dc.pmax_mw[0], dc.qmin_to_mvar[0], dc.cost.linear[0]) == (60, -3, 7)


@pytest.mark.parametrize("columns", [10, 12, 20, 21])
@pytest.mark.parametrize("form", ["m", "mat", "dict"])
def test_without_a_version_the_generator_table_decides(tmp_path, form, columns):
    ppc = pypower_case("case9")
    del ppc["version"]
    ppc["gen"], ppc["branch"][:, 11:13] = ppc["gen"][:, :columns], [-1, 1]
    source = ppc if form == "dict" else tmp_path / f"case.{form}"
    if form == "mat":
        savemat(source, {"mpc": ppc})
    if form == "m":
        rows = {key: str(np.asarray(value).tolist()) for key, value in ppc.items()}
        source.write_text("".join(f"mpc.{k} = {v.replace('],', '];')};" for k, v in rows.items()))
    with warnings.catch_warnings(record=True, action="always") as caught:
        limits = load_case(source).branches.angle_max_deg
    assert set(limits) == {1 if columns == 21 else INF}
    assert ["version 1" in str(w.message) for w in caught] == [True] * (columns < 21)


@pytest.mark.filterwarnings("ignore::acopf_lib.base.errors.InputWarning")
@pytest.mark.parametrize(("version", "columns"), [("2", 21), ("2", 10), ("1", 21)])
def test_a_dict_has_the_angle_limits_that_pypower_finds(tmp_path, version, columns):
    from pypower.api import ext2int, loadcase, ppoption
    from pypower.makeAang import makeAang

    ppc = pypower_case("case9") | {"version": version}
    ppc["gen"] = ppc["gen"][:, :columns]
    ppc["branch"][:5, 11:13] = [[0, 30], [-30, 0], [0, 0], [-5, 9], [0, 360]]
    _, low, high, rows = makeAang(100, ext2int(loadcase(ppc))["branch"], 9, ppoption())
    expected = np.tile([[-INF], [INF]], 9)
    expected[:, rows] = np.degrees([low, high])
    savemat(tmp_path / "case.mat", ppc)
    for source in ppc, tmp_path / "case.mat":
        branch = load_case(source).branches
        np.testing.assert_allclose([branch.angle_min_deg, branch.angle_max_deg], expected)


def test_pypower_statuses_and_callbacks():
    from pypower.toggle_dcline import toggle_dcline
    from pypower.toggle_reserves import toggle_reserves

    ppc = pypower_case("case9")
    ppc["dcline"] = np.array([[4, 9, 1, 0, 0, 0, 0, 1, 1, 1, 10, -9, 9, -9, 9, 1, 0.01]])
    ppc = toggle_dcline(ppc, "on")
    assert len(load_case(ppc).dc_lines) == 1
    ppc["reserves"] = {"zones": np.ones((1, 3)), "req": np.ones(1), "cost": np.ones(3)}
    with pytest.raises(InputError, match="callbacks"):
        load_case(toggle_reserves(ppc, "on"))
    ppc = pypower_case("case9")
    ppc["branch"][2, 10] = 2
    with pytest.raises(InputError, match="branch row 3: its status is 2"):
        load_case(ppc)


@pytest.mark.parametrize("field", ["reserves.req", "if.map", "softlims.RATE_A.cost", "storage"])
def test_an_extension_that_is_not_switched_on_is_left_out_with_a_warning(edited, field):
    with pytest.warns(InputWarning, match=f"field {field.split('.')[0]} holds"):
        case = edited(f"mpc.{field} = [1 2];")
    assert content(case) == content(edited())


def test_version_1_results_are_not_angle_limits(tmp_path):
    text = TRIANGLE.replace("mpc.", "").replace("version = '2';", "areas = [];")
    text = text.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]")
    case = load_text(tmp_path, text + "branch(:, 14:15) = 1;")
    assert np.isinf(case.branches.angle_max_deg).all()
    assert case.generators.p_cost.linear[0] == 20


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc.branch(2, 2) = 99;", "line 16: branch row 2: bus 99 is not in the bus table"),
        ("mpc.bus(3, 1) = 7;", "line 8: bus row 3: bus number 7 is repeated"),
        ("mpc.bus(2, 1) = 7.5;", "line 7: bus row 2: 7.5 is not a bus number"),
        ("mpc.bus(2, 13) = 1.2;", "line 7: bus row 2: Vmin is above Vmax"),
        ("mpc.bus(3, 3) = NaN;", "line 8: bus row 3: .* not a finite number"),
        ("mpc.branch(3, 3:4) = 0;", "line 17: branch row 3: its impedance is zero"),
        ("mpc.branch(1, 6) = NaN;", "line 15: branch row 1: its rating"),
        ("mpc.gen(2, 10) = 500;", "line 12: generator row 2: Pmin is above Pmax"),
        ("mpc.gencost(1, 4) = 4;", "line 20: gencost row 1: cubic"),
        ("mpc.gencost(2, 4) = 3;", "line 21: gencost row 2: NCOST is 3"),
        ("mpc.gencost(2, :) = [];", "gencost has 1 rows, but gen has 2"),
        ("mpc.bus(:, 13) = [];", "12 columns"),
        ("mpc.version = '3';", "version '3'"),
        ("mpc.busdc = [1 2];", "DC grids"),
        ("mpc.A = [1 0];", "user constraints"),
        ("mpc.branch_g = [0; 1; 0];", "pandapower net itself"),
        ("mpc = ext2int(mpc); mpc.baseMVA = 1;", "line 28: ext2int"),
        ("mpc.gencost(:, 5) = rand(2, 1);", "line 28: rand"),
        ("mpc.A = sparse(1, 1, 1);", "user constraints"),
        ("mpc = toggle_reserves(mpc, 'on');", "line 28: toggle_reserves adds constraints"),
    ],
)
def test_refusal_names_the_place_and_the_cause(edited, statements, message):
    with pytest.raises(InputError, match=rf"triangle\.m: .*{message}"):
        edited(statements)


SAME_CASE = {
    "stray byte": TRIANGLE.encode() + b"% 20 \xb0C",
    "crlf": TRIANGLE.replace("\n", "\r\n"),
    "cr": TRIANGLE.replace("\n", "\r"),
    "commas": re.sub(r"(?<=\d) (?=[-\d])", ", ", TRIANGLE),
    "no semicolons": TRIANGLE.replace(";", ""),
    "continued": TRIANGLE.replace(" 230 ", " ... kV\n 230 "),
    "another name": TRIANGLE.replace("mpc", "grid") + "mpc.bus = 1;\nend",
    "script": TRIANGLE.partition("\n")[2],
    "block comment": TRIANGLE + "%{\nmpc.baseMVA = 1;\n%}\n",
    "extras": TRIANGLE + "mpc.bus(:, 14:20) = 1; mpc.areas = [1 30]; mpc.storage = [];",
    "unread fields": TRIANGLE + "mpc.tags = [1 'A '; 2 'B ']; mpc.H = [3; 4]; mpc.day = date;",
    "local function": TRIANGLE + "mpc.baseMVA = twice(50);\nfunction y = twice(x)\ny = 2 * x;",
    "default argument": TRIANGLE.replace("triangle", "triangle(base)")
    + "if nargin < 1, base = 100; end\nmpc.baseMVA = base;",
} | {
    encoding: TRIANGLE.encode(encoding)
    for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
}


@pytest.mark.parametrize("form", SAME_CASE)
def test_other_spellings_give_the_same_case(tmp_path, form):
    assert content(load_text(tmp_path, SAME_CASE[form])) == content(load_text(tmp_path, TRIANGLE))


def test_unreadable_paths(tmp_path):
    files = {"binary": bytes(range(90)), "not a MATPOWER case": b""}
    for cause, data in files.items():
        with pytest.raises(InputError, match=cause):
            load_text(tmp_path, data)
    for cause, path in {"a folder": tmp_path, "no such file": tmp_path / "case9.m"}.items():
        with pytest.raises(InputError, match=cause):
            load_case(path)


def test_pypower_dict_is_left_unchanged_and_unshared():
    ppc = pypower_case("case9")
    before, case = copy.deepcopy(ppc), load_case(ppc)
    np.testing.assert_equal(ppc, before)
    ppc["bus"][:, 2] = 0
    assert case.buses.load_mw.sum() == 315


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("variable", ["mpc", "grid", None])
def test_mat_layouts(tmp_path, variable, compressed):
    ppc = pypower_case("case9") | {"bus_name": np.array(list("abcdefghé"), object)}
    path = tmp_path / "odd.suffix"
    savemat(path, {variable: ppc} if variable else ppc, appendmat=False, do_compression=compressed)
    assert content(load_case(path)) == content(load_case(ppc))
    assert load_case(path).buses.labels["name"][-1] == "é"


def test_mat_files_that_matlab_wrote_agree_with_scipy():
    from scipy.io import loadmat

    from acopf_lib.readers.stock import stock_path

    paths = list(stock_path("case9").parents[1].glob("lib/t/soln9_*opf*.mat"))
    assert paths
    for path in paths:
        for name, value in binary.variables(path.read_bytes()).items():
            assert np.array_equal(value, loadmat(path)[name])


def test_mat_refusals(tmp_path, monkeypatch):
    path, ppc = tmp_path / "case.mat", pypower_case("case9")
    savemat(path, {"mpc": ppc | {"A": csc_array(np.eye(2))}})
    with pytest.raises(InputError, match="user constraints"):
        load_case(path)
    savemat(path, {"summer": ppc, "winter": ppc}, do_compression=True)
    with pytest.raises(InputError, match="2 cases"):
        load_case(path)
    monkeypatch.setattr(binary, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        load_case(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    with pytest.raises(InputError, match="-v7"):
        load_case(path)
