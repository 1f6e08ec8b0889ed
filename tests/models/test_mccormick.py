"""The McCormick relaxation, and solves that give no certificate."""

import cvxpy as cp
import numpy as np
import pytest
from networks import random_network

from acopf_lib import load_case
from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import nonnegative, zero
from acopf_lib.engines.form import Status
from acopf_lib.models.mccormick import mccormick_relaxation
from acopf_lib.models.relaxations import jabr_relaxation
from acopf_lib.models.variables import Variables
from acopf_lib.solve.uncertified import solve_uncertified

COORDINATES = ["branch-flow", "vcs"]


def pinned(case, voltage, coordinates):
    """The relaxation with v and w held at the values of these voltages."""
    x, branch = Variables(case, coordinates), case.branches
    w = voltage[branch.from_bus] * voltage[branch.to_bus].conj()
    pins = zero("pin", x.v - abs(voltage) ** 2), zero("pin", x.w - w)
    return mccormick_relaxation(x).subject_to(*pins)


@pytest.mark.parametrize("coordinates", COORDINATES)
@pytest.mark.parametrize("seed", range(6))
def test_an_ac_point_is_feasible(seed, coordinates):
    case, point = random_network(seed)
    output = solve_uncertified(pinned(case, point.voltage, coordinates), "clarabel", 1e-7)
    assert output.solved
    assert output.objective <= point.cost + 1e-5 * abs(point.cost)


@pytest.mark.parametrize("coordinates", COORDINATES)
def test_it_reaches_as_far_as_the_convex_hull_of_each_product(coordinates):
    """Written again in CVXPY: each product lies in the hull of its box's four corners."""
    case = load_case("case9")
    bus, branch, n = case.buses, case.branches, len(case.buses)
    limits = np.array([-np.tile(bus.vmax, 2), np.tile(bus.vmax, 2)]).T
    limits[0], limits[n] = (bus.vmin[0], bus.vmax[0]), (0, 0)
    y, hulls = cp.Variable(2 * n), []

    def times(a, b):
        corners = np.array([(p, q, p * q) for p in limits[a] for q in limits[b]])
        weights = cp.Variable(4, nonneg=True)
        hulls.extend([cp.sum(weights) == 1, weights @ corners[:, :2] == y[[a, b]]])
        return weights @ corners[:, 2]

    ends = list(zip(branch.from_bus, branch.to_bus, strict=True))
    v = cp.hstack([times(k, k) + times(n + k, n + k) for k in range(n)])
    c = cp.hstack([times(k, m) + times(n + k, n + m) for k, m in ends])
    s = cp.hstack([times(n + k, m) - times(k, n + m) for k, m in ends])
    theirs = cp.hstack([v, c, s])

    x = Variables(case, coordinates)
    program = mccormick_relaxation(x).without("balance", "thermal_from", "thermal_to")
    quantities, rng = Affine.stacked([x.v, x.w.real, x.w.imag]), np.random.default_rng(0)
    for direction in rng.normal(size=(3, theirs.size)):
        limited = [*hulls, v >= bus.vmin**2, v <= bus.vmax**2]
        least = cp.Problem(cp.Minimize(direction @ theirs), limited).solve(cp.CLARABEL)
        ours = (quantities * direction).summed(np.zeros(len(direction), int), 1)
        for margin, feasible in [(1e-3, True), (-1e-3, False)]:
            cut = nonnegative("reach", least + margin - ours, np.arange(1))
            status = solve_uncertified(program.subject_to(cut), "clarabel").status
            assert status is (Status.SOLVED if feasible else Status.INFEASIBLE)


def test_negative_losses_supply_the_load_of_case14():
    case = load_case("case14")
    x = Variables(case)
    output = solve_uncertified(mccormick_relaxation(x))
    losses_mw = (x.flow_from + x.flow_to).real.at(output.x).sum() * case.base_mva
    assert output.objective == pytest.approx(0, abs=1e-2)
    assert losses_mw == pytest.approx(-case.buses.load_mw.sum(), abs=1e-2)


@pytest.mark.parametrize("engine", ["auto", "qoco", "clarabel"])
@pytest.mark.parametrize(("name", "published"), [("case14", 8075.12), ("case118", 129339.54)])
def test_both_objectives_meet_at_the_papers_jabr_value(name, published, engine):
    output = solve_uncertified(jabr_relaxation(Variables(load_case(name))), engine)
    assert output.objective == pytest.approx(published, rel=2e-6)
    assert output.dual_objective == pytest.approx(published, rel=2e-6)


def test_an_infeasible_program_is_not_called_solved():
    case = load_case("case14").with_scaled_loads(10)
    assert not solve_uncertified(jabr_relaxation(Variables(case))).solved
