"""The relaxations reach independently computed values, and cut off no AC point."""

import numpy as np
import pytest
from networks import lifted, random_network

import acopf_lib as acopf
from acopf_lib.algebra.program import Cone
from acopf_lib.cuts.algorithm import base_model
from acopf_lib.cuts.pool import Pool
from acopf_lib.models.relaxations import RELAXATIONS
from acopf_lib.models.variables import Variables


@pytest.mark.parametrize(
    ("name", "relaxation", "value"),
    [
        ("case14", "jabr", 8075.12),
        ("case118", "jabr", 129339.54),
        ("case300", "jabr", 718654.29),
        ("case1354pegase", "jabr", 74009.28),
        ("case1354pegase", "i2", 74012.25),
        ("case14", "strong", 8075.12),
        ("case118", "strong", 129341.96),
        ("case300", "strong", 718654.29),
        ("case1354pegase", "strong", 74017.09),
    ],
)
def test_reference_values(name, relaxation, value):
    assert acopf.bound(name, relaxation=relaxation).lower_bound == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize("relaxation", ["jabr", "i2", "i2+"])
def test_the_papers_coordinates_give_the_same_bound(relaxation):
    ours, theirs = (
        acopf.bound("pglib_opf_case30_as__api", relaxation=relaxation, coordinates=coordinates)
        for coordinates in ("branch-flow", "vcs")
    )
    assert theirs.lower_bound == pytest.approx(ours.lower_bound, rel=1e-5)


def as_solution(x, program, point):
    """An AC point as values of the program's variables."""
    case, at = x.case, lifted(x.case, point.voltage[None], point.controls[None])
    w = point.voltage[case.branches.from_bus] * point.voltage[case.branches.to_bus].conj()
    known = {"v": at.v[0], "p": at.power[0].real, "q": at.power[0].imag, "l": at.current[0]}
    known |= {"c": w.real, "s": w.imag}

    # A control's pieces fill outwards from its anchor.
    pieces = next(variable for variable in program.variables if variable.name == "control")
    left = point.controls / case.base_mva - x.controls.offset
    known["control"] = np.zeros(len(pieces.where))
    for k in np.argsort(pieces.linear * np.sign(left[pieces.where])):
        known["control"][k] = np.clip(left[pieces.where[k]], pieces.lower[k], pieces.upper[k])
        left[pieces.where[k]] -= known["control"][k]
    return np.concatenate([known[variable.name] for variable in program.variables])


def violated(program, solution):
    assert (program.column("lower") <= solution).all()
    assert (solution <= program.column("upper")).all()
    names = set()
    for constraint in (c for c in program.constraints if len(c.where)):
        rows = constraint.rows.at(solution).reshape(constraint.dimension, -1)
        excess = {
            Cone.ZERO: abs(rows),
            Cone.NONNEGATIVE: -rows,
            Cone.SECOND_ORDER: np.linalg.norm(rows[1:], axis=0) - rows[0],
        }
        if not excess[constraint.cone].max() < 1e-9:
            names.add(constraint.name)
    return names


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("coordinates", ["branch-flow", "vcs"])
def test_an_ac_point_satisfies_every_row_and_cut(seed, coordinates):
    case, point = random_network(seed)
    x, rng = Variables(case, coordinates), np.random.default_rng(seed)
    at = lifted(case, point.voltage[None], point.controls[None])
    ray = at.power[0] / at.v[0, case.branches.from_bus] * case.branches.tap**2
    touching = np.r_[ray, ray, *(flow[0] for flow in x.flows(at))]
    family, branch = np.indices((4, len(ray))).reshape(2, -1)
    pool = Pool.joined(
        [
            Pool(branch=branch, family=family, direction=touching + [1, 1j] @ noise)
            for noise in rng.normal(size=(3, 2, len(branch))) * [[[0]], [[0.01]], [[10]]]
        ]
    )
    programs = [relaxation(x) for relaxation in RELAXATIONS.values()]
    programs.append(base_model(RELAXATIONS["i2"], loss_rows=True)(x).subject_to(*pool.rows(x)))
    solution = as_solution(x, programs[0], point)
    assert [violated(program, solution) for program in programs] == [set()] * len(programs)
    assert programs[0].cost(solution) <= point.cost + 1e-9


@pytest.mark.parametrize(
    ("limit", "shift", "families"),
    [
        ("rating_mva", -20, {"thermal_from", "thermal_to", "secant_from", "secant_to"}),
        ("current_mva", -20, {"current_from", "current_to"}),
        ("angle_min_deg", 10, {"angle_min", "lifted_low", "lifted_high"}),
        ("angle_max_deg", -10, {"angle_max", "lifted_low", "lifted_high"}),
    ],
)
def test_a_point_past_a_limit_violates_the_rows_of_that_limit(limit, shift, families):
    case, point = random_network(4, n=30)
    lines = case.branches
    ends = {
        "angle_min_deg": (-np.inf, lines.angle_max_deg),
        "angle_max_deg": (lines.angle_min_deg, None),
    }
    moved = np.clip(getattr(lines, limit) + shift, *ends.get(limit, (1, None)))
    x = Variables(case.replace(branches=lines.replace(**{limit: moved})))
    program = RELAXATIONS["strong"](x)
    assert violated(program, as_solution(x, program, point)) == families
