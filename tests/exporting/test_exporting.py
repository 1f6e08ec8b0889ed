"""Exported models, read and solved by other programs."""

import re
import shutil
import subprocess

import highspy
import numpy as np
import pytest
from networks import random_network
from scipy.optimize import Bounds, LinearConstraint, milp

import acopf_lib as acopf
from acopf_lib.exporting import export
from acopf_lib.grid.recipes import paper_loads

CASE14 = acopf.load_case("case14")


def highs_on(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", 60.0)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def values_of(model, tmp_path):
    for name in ("model.mps", "model.LP"):
        model.write(tmp_path / name)
        yield highs_on((tmp_path / name).rename(tmp_path / name.lower())).getObjectiveValue()


@pytest.mark.parametrize(
    ("case", "keywords"),
    [
        ("case57", {"relaxation": "jabr"}),
        ("case30pwl", {}),
        ("case9", {"quadratic": True}),  # with constant costs
        ("pglib_opf_case5_pjm", {"relaxation": "clique"}),
        (CASE14, {"profile": paper_loads(CASE14, 4), "ramp": 0.025, "outage": 3}),
        (random_network(1)[0], {}),
    ],
)
def test_highs_finds_the_certified_value(case, keywords, tmp_path):
    model = export(case, progress=False, **keywords)
    assert model.quadratic.any() == ("quadratic" in keywords)
    assert list(values_of(model, tmp_path)) == pytest.approx([model.lower_bound] * 2, rel=1e-5)
    assert len({*model.columns}) == len(model.columns) and len({*model.rows}) == len(model.rows)


def test_the_constant_cost_is_a_fixed_column_whose_sign_no_reader_can_mistake(tmp_path):
    model = export("case9", tmp_path / "model.mps")
    lp = highs_on(tmp_path / "model.mps").getLp()
    k = lp.col_names_.index("Constant")
    assert (lp.offset_, lp.col_lower_[k], lp.col_upper_[k]) == (0, 1, 1)
    assert lp.col_cost_[k] == model.constant == 150 + 600 + 335


@pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
@pytest.mark.parametrize(("flag", "name"), [("--freemps", "model.mps"), ("--lp", "model.lp")])
def test_glpk_finds_the_certified_value(flag, name, tmp_path):
    model = export("case9", tmp_path / name)
    subprocess.run(["glpsol", flag, name, "-o", "out"], cwd=tmp_path, check=True)
    value = re.search(r"cost = (\S+)", (tmp_path / "out").read_text())[1]
    assert float(value) == pytest.approx(model.lower_bound, rel=1e-5)


def test_names_are_the_users_own(tmp_path):
    case = CASE14.replace(name="my\ngrid ü", buses=CASE14.buses.replace(id=100 + CASE14.buses.id))
    export(case, tmp_path / "model.mps", outage=3)
    highs, result = highs_on(tmp_path / "model.mps"), acopf.bound(case, outage=3)
    lp, solution = highs.getLp(), highs.getSolution()
    price = dict(zip(lp.row_names_, solution.row_dual, strict=True))
    assert {"v_114", "pg_5", "qg_1", "p_20", "l_4"} <= {*lp.col_names_}
    assert "p_3" not in lp.col_names_
    assert price["balance_p_114"] / 100 == pytest.approx(result.buses.price.iloc[-1], rel=1e-3)


def test_the_matrices_of_a_warm_export_bound_the_changed_case():
    base, case = acopf.bound(CASE14), CASE14.with_scaled_loads(1.02)
    model = export(case, warm=base)
    rows = LinearConstraint(model.matrix, model.rhs, np.where(model.equality, model.rhs, np.inf))
    solved = milp(model.linear, constraints=rows, bounds=Bounds(model.lower, model.upper))
    assert 0 < 1 - (solved.fun + model.constant) / acopf.bound(case).lower_bound < 5e-5


@pytest.mark.parametrize("quadratic", [False, True])
def test_gurobi_reads_the_files_and_takes_the_model(quadratic, tmp_path):
    gurobipy = pytest.importorskip("gurobipy")
    model = export("case9", tmp_path / "model.lp", quadratic=quadratic)
    model.write(tmp_path / "model.mps")
    with gurobipy.Env(params={"OutputFlag": 0}) as env:
        files = [gurobipy.read(str(path), env) for path in tmp_path.iterdir()]
        for theirs in [model.to_gurobi(env), *files]:
            with theirs:
                theirs.optimize()
                assert theirs.ObjVal == pytest.approx(model.lower_bound, rel=1e-5)
                assert theirs.getVarByName("pg_2").UB == 3 and theirs.getConstrByName("drop_9")


def test_nothing_is_written_for_bad_input(tmp_path):
    with pytest.raises(acopf.InputError, match=r"end the name in \.mps or \.lp"):
        export("case9", tmp_path / "model.txt")
    with pytest.raises(acopf.InputError, match="proved infeasible"):
        export(CASE14.with_scaled_loads(9), tmp_path / "model.lp")
    assert not list(tmp_path.iterdir())
