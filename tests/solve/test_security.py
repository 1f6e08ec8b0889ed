"""A dispatch that survives outages, against other solvers, PYPOWER and planted points."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from networks import changed, end_currents, random_network
from pypower.api import ppoption, runpf
from scipy.optimize import root

import acopf_lib as acopf
from acopf_lib.cli import main
from acopf_lib.grid.elements import Costs, Generators

PJM, FLEXIBLE = "pglib_opf_case5_pjm", {"redispatch": 0.1, "emergency": 1.2}
TABLES, QUIET = ("bus", "gen", "branch"), ppoption(VERBOSE=0, OUT_ALL=0)


@pytest.fixture(scope="module")
def pjm():
    return acopf.bound(PJM, secure="all")


@pytest.mark.parametrize(
    ("case", "flags", "count", "intact", "cost", "bound"),
    [  # all states as one program, by Ipopt and by QOCO
        (PJM, {"secure": "all"}, 6, 17551.89, 22917.13, 22392.80),
        ("pglib_opf_case39_epri", {"secure": "all", **FLEXIBLE}, 35, 138415.56, 139495, 138124.62),
        ("case24_ieee_rts", {"secure": "7,23,25,28"}, 4, 63352.20, 72298.38, 63358.76),
    ],
)
def test_the_values_of_other_solvers(case, flags, count, intact, cost, bound):
    result = acopf.bound(case, **flags, workers=1)
    assert result.outages.status.tolist() == ["secure"] * count
    assert result.upper_bound == pytest.approx(cost, rel=1e-5)
    assert result.security_cost == pytest.approx(cost - intact, abs=0.5)
    assert bound * (1 - 1e-6) <= result.lower_bound <= result.upper_bound
    assert acopf.verify(case, result, **flags)


@pytest.mark.parametrize("case", [PJM, "pglib_opf_case14_ieee"])
def test_pypower_is_within_the_limits_after_each_secure_outage(case, tmp_path):
    result = acopf.bound(case, secure="all", out=tmp_path, workers=1)
    table = pd.read_csv(tmp_path / "outages.csv")
    assert table.status.tolist() == result.outages.status.tolist()
    frames = acopf.load_case(tmp_path / "solved.m").origin.tables.fields
    for row in table.branch[table.status == "secure"]:
        ppc = {name: np.array(frames[name]) for name in TABLES}
        ppc["branch"][row - 1, 10] = 0
        solved, success = runpf(ppc | {"baseMVA": 100.0, "version": "2"}, QUIET)
        bus, gen, branch = (solved[name] for name in TABLES)
        flows = np.maximum(np.hypot(*branch[:, 13:15].T), np.hypot(*branch[:, 15:17].T))
        assert success and (flows <= branch[:, 7] + 1e-2).all()
        for values in 100 * bus[:, [12, 7, 11]], gen[:, [9, 1, 8]], gen[:, [4, 2, 3]]:
            assert np.diff(values).min() > -1e-2  # the lower limit, the value, the upper limit


def planted(seed):
    """A random network whose limits just let a known point survive some outages, with no action."""
    case, point = random_network(seed)
    gen, branch, n = case.generators, case.branches, len(case.buses)
    shunt = (case.buses.shunt_mw - 1j * case.buses.shunt_mvar) / case.base_mva
    held, f, t = np.isin(np.arange(n), [0, *gen.bus[:4]]), branch.from_bus, branch.to_bus

    def flows(voltage, row):
        ends = np.array(end_currents(branch, voltage)).conj() * voltage[[f, t]] * (branch.id != row)
        given = shunt * abs(voltage) ** 2
        np.add.at(given, np.r_[f, t], ends.ravel())
        return ends, given

    def miss(x, row):
        voltage = x[:n] * np.exp(1j * x[n:])
        more, moved = flows(voltage, row)[1] - flows(point.voltage, 0)[1], x - start
        return np.r_[np.where(held, moved[:n], more.imag), moved[n], more.real[1:]]

    start, states = np.r_[abs(point.voltage), np.angle(point.voltage)], {0: point.voltage}
    for row in branch.id[-4:]:
        x = root(miss, start, (row,), tol=1e-13).x
        if abs(miss(x, row)).max() < 1e-10 and 0.5 < x[:n].min() < x[:n].max() < 1.6:
            states[row] = x[:n] * np.exp(1j * x[n:])
    size = np.abs([*states.values()])
    most = np.max([abs(flows(voltage, row)[0]) for row, voltage in states.items()], axis=(0, 1))
    own = {name: getattr(gen, name) for name in ("bus", "pmin_mw", "pmax_mw", "q_per_p")}
    slack = {"bus": 0, "pmin_mw": -500, "pmax_mw": 500, "q_per_p": np.nan}
    generators = Generators(
        id=np.arange(6) + 1,
        **{name: np.r_[own[name], slack[name]] for name in own},
        qmin_mvar=-5000,
        qmax_mvar=5000,
        p_cost=Costs(linear=np.r_[gen.p_cost.linear, 20]),
    )
    case = changed(case, "buses", vmin=size.min(axis=0) - 1e-6, vmax=size.max(axis=0) + 1e-6)
    free = {"current_mva": np.inf, "angle_min_deg": -np.inf, "angle_max_deg": np.inf}
    case = changed(case, "branches", rating_mva=most * case.base_mva + 1e-3, **free)
    cost = gen.p_cost.linear @ point.controls[:5] + 0.7 * point.controls[10]
    return case.replace(generators=generators), [*states][1:], cost


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_is_above_a_planted_secure_point(seed):
    case, rows, cost = planted(seed)
    flags = {"secure": rows, "redispatch": [None, None, 0, 0.05][seed % 4]}
    relaxation = "nodal" if seed == 0 else "strong"
    result = acopf.bound(case, **flags, relaxation=relaxation, workers=1)
    assert rows and "unsurvivable" not in result.outages.status.tolist()
    assert result.status == "bounded" and result.lower_bound <= cost + 1e-6
    assert acopf.verify(case, result, **flags)


@pytest.mark.parametrize(
    "other",
    [
        {},
        {"secure": [4, 5]},
        {"secure": "all", "redispatch": 0.5},
        {"secure": "all", "emergency": 2},
        {"secure": "all", "emergency_voltage": 0.05, "redispatch": 0.2},
    ],
)
def test_a_claim_that_is_false_for_another_problem_does_not_verify(pjm, other, tmp_path):
    pjm.save(tmp_path / "a.npz")
    cheaper = acopf.bound(PJM, **other, primal=True).upper_bound
    verdict = acopf.verify(PJM, tmp_path / "a.npz", **other)
    assert cheaper < pjm.lower_bound
    assert not verdict and verdict.lower_bound <= cheaper


def test_verify_names_the_outages_that_a_claim_rests_on(pjm):
    names = acopf.verify(PJM, pjm, secure="all").outages
    rows = pjm.outages.branch[pjm.outages.outage.isin(names)].tolist()
    assert 0 < len(rows) < 6 and acopf.verify(PJM, pjm, secure=rows)


@pytest.mark.parametrize(("gap", "ending"), [(5e-3, "gap reached"), (0, "gap not reached")])
def test_stronger_relaxations_close_most_of_the_gap(gap, ending):
    result = acopf.bound(PJM, secure="all", gap=gap, workers=1)
    assert result.stopped == ending and 0 <= result.gap < 5e-3
    assert acopf.verify(PJM, result, secure="all")


def test_a_warm_start_and_the_exported_model_keep_the_bound(pjm, tmp_path):
    import highspy

    warm = acopf.bound(PJM, secure="all", warm=pjm)
    assert warm.method == "cuts" and warm.lower_bound == pytest.approx(pjm.lower_bound, rel=1e-4)
    model = acopf.export(PJM, tmp_path / "a.mps", secure="all", warm=pjm)
    assert len({*model.columns}) == len(model.columns) and "_out_b" in " ".join(model.columns)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(tmp_path / "a.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(pjm.lower_bound, rel=1e-5)


def test_check_names_the_outages_that_a_dispatch_does_not_survive(pjm, tmp_path, capsys):
    assert acopf.check(PJM, pjm, secure="all").feasible
    acopf.bound(PJM, primal=True, out=tmp_path)
    assert main(["check", PJM, str(tmp_path / "solved.m"), "--secure", "all", "--json"]) == 1
    answer = json.loads(capsys.readouterr().out)
    assert set(pjm.summary()["binding"]) <= set(answer["not_survived"])
    assert answer["repaired_cost"] == pytest.approx(pjm.upper_bound)


def test_a_table_names_generators_and_outages_that_go_together(tmp_path):
    (tmp_path / "contab_mine.csv").write_text(
        "outage,branch,generator\n=storm,1,\n=storm,4,\nunit,,1\n"
    )
    result = acopf.bound(
        PJM, secure=tmp_path / "contab_mine.csv", redispatch=0.5, out=tmp_path / "out"
    )
    table = result.outages
    assert table[["outage", "status"]].to_numpy().tolist() == [
        ["=storm", "islanding"],
        ["unit", "secure"],
    ]
    assert table.branch[0] == "1+4" and table.generator[1] == 1
    assert "'=storm" in (tmp_path / "out" / "outages.csv").read_text()


def test_a_fixed_voltage_stays_held_where_the_emergency_limits_are_wider():
    fixed = np.arange(9) < 3
    limits = {"vmin": np.where(fixed, 1, 0.95), "vmax": np.where(fixed, 1, 1.05)}
    case = changed(acopf.load_case("case9"), "buses", **limits)
    flags = {"secure": [8], "emergency_voltage": 0.05}
    result = acopf.bound(case, **flags)
    assert result.outages.status[0] == "secure" and acopf.check(case, result, **flags).feasible


@pytest.mark.parametrize(("on_current", "status"), [(True, "secure"), (False, "unsurvivable")])
def test_rate_c_limits_what_rate_a_would(on_current, status):
    bus = [[k, 5 - 2 * k, 104 * (k - 1), 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for k in (1, 2)]
    ppc = {"version": "2", "baseMVA": 100.0, "bus": bus, "gencost": [[2, 0, 0, 2, 10, 0]]}
    ppc |= {"gen": [[1, 0, 0, 99, -99, 1, 100, 1, 200, 0]]}
    ppc |= {"branch": [[1, 2, 0.001, 0.01, 0, 0, 0, 100, 0, 0, 1, -360, 360]] * 2}
    case = acopf.load_case(ppc, current_limits=on_current)
    assert acopf.bound(case, secure=[1]).outages.status[0] == status


def test_an_island_with_no_generator_does_not_stop_the_power_flow():
    case = acopf.load_case("case9").without_generator(3).without_branch(4)
    assert acopf.check(case, acopf.bound(case, secure=[3, 5]), secure=[3, 5]).feasible


def test_a_shadow_price_counts_the_emergency_rating_too():
    case, flags = acopf.load_case(PJM), {"secure": [1, 3], "emergency": 1.3}
    wider = changed(case, "branches", rating_mva=case.branches.rating_mva + 0.1 * np.eye(6)[5])
    before, after = (acopf.bound(one, **flags) for one in (case, wider))
    saved = before.lower_bound - after.lower_bound, before.upper_bound - after.upper_bound
    prices = before.branches.loc[5, ["shadow_price", "ac_shadow_price"]].tolist()
    assert prices == pytest.approx(np.array(saved) / 0.1, rel=2e-2) and min(prices) > 1


def test_an_outage_that_was_not_checked_is_not_said_to_fail(pjm):
    late = acopf.check(PJM, pjm, secure="all", time_limit=1e-6)
    assert not late.feasible and late.summary()["not_survived"] == [] and "in time" in late.reason


def test_labels_that_are_nearly_the_same_are_named():
    table = pd.DataFrame({"outage": ["storm", "Storm."], "branch": ["1E+00", "2"]})
    with pytest.warns(acopf.InputWarning, match="'Storm.' is another outage than 'storm'"):
        assert len(acopf.bound(PJM, secure=table, time_limit=1e-6).outages) == 2


def test_an_early_stop_gives_what_is_secured_so_far():
    def impatient(line):
        if line.startswith("securing"):
            raise KeyboardInterrupt

    case = "pglib_opf_case14_ieee"
    result = acopf.bound(case, secure="all", progress=impatient, workers=1)
    table = result.outages
    assert result.stopped == "interrupted" and set(table.status) >= {"secure", "not secured"}
    secure = table.branch[table.status == "secure"].tolist()
    assert acopf.check(case, result, secure=secure).feasible
    assert acopf.bound(PJM, secure="all", time_limit=1e-6).stopped == "time limit"


CONTAB = "function chgtab = contab\ndefine_constants;\nchgtab = [\n7 0 {} CT_REP 0;\n];\n"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"secure": [9]}, "no branch row 9"),
        ({"secure": "all", "profile": pd.DataFrame({"factor": [1, 1]})}, "profile"),
        ({"redispatch": 0.1}, "secure"),
        ({"secure": "all", "redispatch": -1}, "redispatch"),
        ({"secure": pd.DataFrame({"branch": [1], "load": [2]})}, "load"),
        ({"secure": CONTAB.format("CT_TBUS 2 PD")}, "contingency 7.*CT_TBUS"),
        ({"secure": CONTAB.format("CT_TGEN 8 GEN_STATUS")}, "no generator row 8"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(flags, words, tmp_path):
    if "chgtab" in str(flags.get("secure")):
        (tmp_path / "contab.m").write_text(flags["secure"])
        flags = {"secure": tmp_path / "contab.m"}
    with warnings.catch_warnings(action="error"), pytest.raises(acopf.InputError, match=words):
        acopf.bound(PJM, **flags)
