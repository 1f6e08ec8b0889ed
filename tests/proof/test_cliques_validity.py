"""No clique cut, variable or certificate excludes an AC point, whatever its stored numbers."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from networks import end_currents, random_network

import acopf_lib as acopf
from acopf_lib.algebra.program import Program
from acopf_lib.cuts.squares import Squares, with_clique_cuts
from acopf_lib.dispatch.starts import flat_start
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.model import Model
from acopf_lib.models.pendants import MARGIN, with_pendant_limits
from acopf_lib.models.relaxations import strong_relaxation
from acopf_lib.models.variables import Variables
from acopf_lib.proof.archive import write_certificate
from acopf_lib.proof.cliques import clique_terms
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.pendants import pendant_currents
from acopf_lib.solve.cliques.cholesky import as_cuts
from acopf_lib.solve.cliques.low_rank import LowRank


def random_squares(rng, n, size=1.0):
    """Unsorted, and some with a bus twice, as a file may hold them."""
    square, bus = rng.integers(6, size=25), rng.integers(n, size=25)
    factor = size * (rng.normal(size=25) + 1j * rng.normal(size=25))
    return Squares(square=square, bus=bus, factor=factor, cut=square % 3)


def square_values(squares, voltage):
    sums = np.zeros(squares.square.max() + 1, complex)
    np.add.at(sums, squares.square, squares.factor * voltage[squares.bus])
    return abs(sums) ** 2


def branch_flow(case, voltage):
    branch = case.branches
    behind_tap = voltage[branch.from_bus] / branch.tap / np.exp(1j * np.radians(branch.shift_deg))
    current = (behind_tap - voltage[branch.to_bus]) / branch.z
    power = behind_tap * current.conj()
    return {"v": abs(voltage) ** 2, "p": power.real, "q": power.imag, "l": abs(current) ** 2}


def cut_slacks(case, squares, voltage):
    x, values = Variables(case), branch_flow(case, voltage)
    load = case.buses.load_mw + 1j * case.buses.load_mvar
    program = with_clique_cuts(Program(x.space.variables, []), x, squares, load)
    point = np.concatenate([values.get(v.name, np.zeros(len(v.where))) for v in program.variables])
    return program.constraints[0].rows.at(point)


@pytest.mark.parametrize("seed", range(20))
def test_an_ac_point_satisfies_any_cut(seed):
    case, point = random_network(seed)
    squares = random_squares(np.random.default_rng(seed), len(case.buses))
    assert cut_slacks(case, squares, point.voltage).min() >= -1e-12
    assert cut_slacks(case, as_cuts(case, squares), point.voltage).min() >= -1e-12


@pytest.mark.parametrize("seed", range(10))
def test_a_cut_on_a_branch_is_tight_where_its_square_vanishes(seed):
    case, point = random_network(seed)
    f, t, voltage = case.branches.from_bus, case.branches.to_bus, point.voltage
    number = np.tile(np.arange(len(f)), 2)
    factor = np.r_[voltage[t], -voltage[f]]
    squares = Squares(square=number, cut=number, bus=np.r_[f, t], factor=factor)
    assert abs(cut_slacks(case, squares, voltage)).max() < 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_the_verifier_s_terms_are_at_least_the_squares(seed):
    case, point = random_network(seed, n=3 + seed % 6)
    voltage, branch = point.voltage, case.branches
    squares = random_squares(np.random.default_rng(seed), len(voltage))
    on_v, on_w, rest = clique_terms(case, squares.as_multipliers())
    w = voltage[branch.from_bus] * voltage[branch.to_bus].conj()
    linear = on_v.lo @ abs(voltage) ** 2 + on_w.re.lo @ w.real + on_w.im.lo @ w.imag
    assert abs(linear - square_values(squares, voltage).sum()) <= rest.hi + 1e-10


def test_the_verifier_s_terms_enclose_exact_arithmetic():
    case, rng = random_network(0)[0], np.random.default_rng(0)
    f, t = case.branches.from_bus[2], case.branches.to_bus[2]
    a, b = rng.normal(size=(2, 40, 2)) * 10.0 ** rng.integers(-8, 8, (2, 40, 1))
    factor = np.r_[a, b] @ [1, 1j]
    squares = Squares(square=np.tile(range(40), 2), bus=np.repeat([f, t], 40), factor=factor)
    on_v, on_w, _ = clique_terms(case, squares.as_multipliers())
    a, b = (np.vectorize(Fraction)(part) for part in (a, b))
    for interval, exact in [
        (on_v[f], (a * a).sum()),
        (on_w.re[2], 2 * (a * b).sum()),
        (on_w.im[2], 2 * (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum()),
    ]:
        assert Fraction(interval.lo) <= exact <= Fraction(interval.hi)


@pytest.mark.parametrize("seed", range(8))
def test_the_lifted_variables_hold_an_ac_point(seed):
    case, point = random_network(seed, n=12)
    branch, tiny = case.branches, np.arange(len(case.branches)) % 4 == 0
    plain = {"r": 1e-5, "x": 5e-5, "tap": 1, "shift_deg": 0}
    changed = {name: np.where(tiny, value, getattr(branch, name)) for name, value in plain.items()}
    case = case.replace(branches=branch.replace(**changed))
    horizon = Horizon.single(case)
    relaxation = LowRank(Model.of(horizon, strong_relaxation), flat_start(horizon))
    u = relaxation.inverse @ point.voltage
    for name, expected in branch_flow(case, point.voltage).items():
        a, b = relaxation.factors[name]
        found = (a @ u * (b @ u).conj()).real
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_no_certificate_passes_an_ac_point_s_cost(seed):
    """A solved certificate is near the point's cost, so a wrong term has little room to hide."""
    (case, point), rng = random_network(seed), np.random.default_rng(seed)
    result = acopf.bound(case, relaxation="clique", progress=False)
    assert result.stopped == "converged"
    assert result.history.bound[0] <= result.lower_bound <= point.cost
    (multipliers,) = result.certificate.periods
    for size in [1e-3, 1, 30]:
        held = Squares.among(multipliers)
        noise = size * (rng.normal(size=len(held)) + 1j * rng.normal(size=len(held)))
        for squares in [held.replace(factor=held.factor + noise), random_squares(rng, 7, size)]:
            changed = {**multipliers, **squares.as_multipliers()}
            assert lagrangian_bound(Horizon.single(case), [changed]) <= point.cost


@pytest.mark.parametrize("seed", range(12))
def test_an_ac_point_keeps_the_limits_of_pendant_buses(seed):
    case, point = random_network(seed, n=24)
    bus, branch = case.buses, case.branches
    ends, i2 = (
        np.r_[branch.from_bus, branch.to_bus],
        abs(np.ravel(end_currents(branch, point.voltage))) ** 2,
    )
    limit = pendant_currents(case, np.r_[bus.load_mw, bus.load_mvar])[ends]
    assert np.isfinite(limit).any()
    assert not (i2 > limit).any()
    model = with_pendant_limits(Model.of(Horizon.single(case), lambda x: x.program([])))
    offsets = np.concatenate([c.rows.offset for c in model.program.constraints])
    assert offsets == pytest.approx(limit[np.isfinite(limit)] + MARGIN)


def test_a_negative_resistance_to_a_pendant_generator_makes_little_power():
    case = acopf.load_case("case14")
    leg = case.buses.id[case.branches.to_bus] == 8
    gen = case.generators
    case = case.replace(
        branches=case.branches.replace(r=np.where(leg, -0.1, case.branches.r)),
        generators=gen.replace(pmax_mw=np.where(case.buses.id[gen.bus] == 8, 10, gen.pmax_mw)),
    )
    result = acopf.bound(case, relaxation="clique", primal=True, progress=False)
    assert result.history.bound[0] < 0.99 * result.upper_bound
    assert 0.995 * result.upper_bound < result.lower_bound <= result.upper_bound


@pytest.fixture(scope="module")
def solved():
    return acopf.bound("pglib_opf_case5_pjm", relaxation="clique", progress=False)


def saved_with(result, path, **changes):
    period = result.certificate.periods[0]
    changed = {name: change(period[name]) for name, change in changes.items()}
    write_certificate(dataclasses.replace(result.certificate, periods=[period | changed]), path)
    return path


@pytest.mark.parametrize("change", [np.conj, lambda a: 1.01 * a, lambda a: a * np.nan])
def test_tampered_factors_do_not_verify(solved, change, tmp_path):
    path = saved_with(solved, tmp_path / "tampered.npz", clique_factor=change)
    assert not acopf.verify(solved.case, path).verified


@pytest.mark.parametrize(
    "changes",
    [
        {"clique_bus": lambda bus: bus + 1},
        {"clique_bus": lambda bus: bus - 1},
        {"clique_factor": lambda factor: factor[1:]},
    ],
)
def test_damaged_squares_are_refused(solved, changes, tmp_path):
    with pytest.raises(acopf.InputError, match="damaged"):
        acopf.verify(solved.case, saved_with(solved, tmp_path / "damaged.npz", **changes))


def test_a_square_too_long_to_check_does_not_verify(solved, tmp_path):
    columns = ["clique_square", "clique_bus", "clique_factor"]
    changes = dict.fromkeys(columns, lambda _: np.zeros(9999))
    verdict = acopf.verify(solved.case, saved_with(solved, tmp_path / "long.npz", **changes))
    assert not verdict.verified
    assert "too long" in verdict.reason


@pytest.mark.parametrize("batch", [1, 7])
def test_squares_that_are_expanded_in_batches_give_the_same_bound(batch, monkeypatch):
    case, _ = random_network(3)
    result = acopf.bound(case, relaxation="nodal", progress=False)
    whole = lagrangian_bound(result.horizon, result.certificate.periods)
    monkeypatch.setattr("acopf_lib.proof.cliques.BATCH", batch)
    batched = lagrangian_bound(result.horizon, result.certificate.periods)
    assert batched == whole > result.history.bound[0]
