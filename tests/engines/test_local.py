"""The local solver, against differences, dense algebra and problems with known solutions."""

import numpy as np
import pytest
from networks import random_network
from scipy.sparse import csr_array

from acopf_lib.algebra.jets import Jet
from acopf_lib.algebra.nonlinear import Guess, NonlinearProgram, Rows, Terms
from acopf_lib.dispatch.ac_model import Block, ac_program
from acopf_lib.dispatch.penalties import remaining_slope
from acopf_lib.dispatch.starts import random_start
from acopf_lib.engines.local import newton
from acopf_lib.engines.local.solver import Interior
from acopf_lib.engines.local.sparse import SparseProblem
from acopf_lib.grid.horizon import Horizon, Loads


def differences(function, x, step=1e-6):
    moves = step * np.eye(len(x))
    return np.transpose([(function(x + d) - function(x - d)) / (2 * step) for d in moves])


def test_jets_agree_with_differences():
    def formula(math, x, y, z):
        return -(math.sin(x * y - z) ** 3) * math.cos(z) + 2.5 * x * x - y**2

    def gradient(x):
        first = formula(Jet, *Jet.variables(x)).first
        return np.array([first[i] for i in range(3)])

    x = np.array([0.7, -1.3, 0.4])
    jet = formula(Jet, *Jet.variables(x))
    assert jet.value == formula(np, *x)
    assert gradient(x) == pytest.approx(differences(lambda x: formula(np, *x), x))
    hessian = differences(gradient, x)
    assert jet.second == pytest.approx(
        {(i, j): hessian[i, j] for j in range(3) for i in range(j + 1)}
    )


def random_problem(seed):
    """Two periods with both ramps and a priced mismatch, with every kind of element."""
    case, _ = random_network(seed)
    loads = Loads(
        *(np.outer([1, 0.9], load) for load in (case.buses.load_mw, case.buses.load_mvar))
    )
    horizon = Horizon(case, loads, ramp=0.5, ramp_pmax=0.3)
    block = Block(horizon, random_start(horizon, seed), mismatch_price=50.0 * (seed % 2))
    problem = SparseProblem(
        ac_program(block, remaining_slope(case.controls.cost, block.initial.controls))
    )
    rng = np.random.default_rng(seed)
    return problem, block.start[problem.free] + 0.1 * rng.normal(size=problem.n), rng


@pytest.mark.parametrize("seed", range(6))
def test_first_derivatives_agree_with_differences(seed):
    problem, x, _ = random_problem(seed)
    gradient, a, g = problem.linearise(x)
    for k, ours in enumerate([gradient, a.toarray(), g.toarray()]):
        theirs = differences(lambda x, k=k: problem.values(x)[k], x)
        assert ours == pytest.approx(theirs, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("trace", [newton.TRACE, 0.01])
def test_the_newton_step_and_the_inertia_are_those_of_the_dense_system(seed, trace, monkeypatch):
    monkeypatch.setattr(newton, "TRACE", trace)  # a large one shows any fault in the congruence
    problem, x, rng = random_problem(seed)
    y, (z, d) = rng.normal(size=len(problem.equal)), rng.random((2, len(problem.unequal)))

    def stationarity(x):
        gradient, a, g = problem.linearise(x)
        return gradient - a.T @ y - g.T @ z

    hessian = differences(stationarity, x)
    a, g = (matrix.toarray() for matrix in problem.linearise(x)[1:])
    problem.assemble(y, z, d)
    inertias = []
    for shift in (-1e4, 0, 1e4):
        reduced = hessian + g.T * d @ g + shift * np.eye(len(x))
        dense = np.block([[reduced, a.T], [a, -1e-9 * np.eye(len(a))]])
        inertias.append(problem.factorise(shift))
        assert inertias[-1] == ((np.linalg.eigvalsh(dense) > 0).sum() == len(x))
    assert inertias[::2] == [False, True]
    top, bottom = rng.normal(size=len(x)), a @ rng.normal(size=len(x))
    dx, dy = problem.solve(top, bottom)
    expected = np.linalg.solve(dense, np.r_[top, bottom])
    assert dx == pytest.approx(expected[: len(x)], abs=1e-3)
    assert a.T @ -dy == pytest.approx(a.T @ expected[len(x) :], rel=1e-3, abs=1)


def solved(formula, lower, upper, linear, limits, start):
    """Minimise linear · x within `limits`, with each value of the formula within its own."""
    n, m = len(start), len(lower)
    terms = Terms(formula, np.arange(n)[None], np.empty((1, 0)), np.arange(m)[None])
    rows = Rows(
        csr_array((m, n)), *np.array([lower, upper], float), np.zeros(m), np.full(m, -1), (terms,)
    )
    low, high = np.array(limits, float).T
    program = NonlinearProgram(
        linear=np.array(linear, float), quadratic=np.zeros(n), lower=low, upper=high, rows=rows
    )
    return Interior().solve(program, Guess(np.array(start, float), np.zeros(m), False))


FREE = -np.inf, np.inf


def circle(math, x, y):
    return [x**2 + y**2]


def test_hock_and_schittkowski_71():
    def formula(math, a, b, c, d, cost):
        return [a * b * c * d, a**2 + b**2 + c**2 + d**2, a * d * (a + b + c) + c - cost]

    limits, start = [(1, 5)] * 4 + [FREE], [1, 5, 5, 1, 16]
    end = solved(formula, [25, 40, 0], [np.inf, 40, 0], [0, 0, 0, 0, 1], limits, start)
    assert end.converged
    assert end.x == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083, 17.0140173], abs=1e-6)


def test_it_leaves_a_maximum_for_the_minimum_with_no_inequality_at_all():
    end = solved(circle, [25], [25], [3, 4], [FREE, FREE], [3.1, 3.9])
    assert end.converged and end.x == pytest.approx([-3, -4], abs=1e-4)
    assert end.multipliers == pytest.approx([0.5])  # the optimum is −5 √(25 − added)


def test_it_needs_no_equation_and_no_free_variable():
    assert solved(circle, [-np.inf], [25], [3, 4], [FREE, (3, 3)], [9, 0]).x == pytest.approx(
        [-4, 3]
    )
    assert solved(circle, [25], [25], [3, 4], [(4, 4), (3, 3)], [0, 0]).converged


def test_it_gives_up_early_on_a_problem_with_no_solution():
    end = solved(circle, [25], [25], [3, 4], [(0, 1), (0, 1)], [0.5, 0.5])
    assert (end.converged, end.status) == (False, "found no feasible point")
    assert end.iterations < 30
