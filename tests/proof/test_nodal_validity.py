"""No nodal limit, cut or certificate excludes an AC point, whatever changed since it was made."""

import json
from fractions import Fraction

import exact_lagrangian as rational
import numpy as np
import pytest
from networks import end_currents, random_network
from test_cliques_validity import branch_flow, cut_slacks, random_squares

import acopf_lib as acopf
from acopf_lib.cuts.squares import Squares
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models.nodal import PLANES, admittance_matrix, planes
from acopf_lib.models.variables import Variables
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.proof.nodal import admittances
from acopf_lib.proof.verdict import least_shed_mw


def currents(case, voltage):
    """Into each bus's branches and shunt, from the π model."""
    bus, branch = case.buses, case.branches
    total = (bus.shunt_mw + 1j * bus.shunt_mvar) / case.base_mva * voltage
    np.add.at(total, np.r_[branch.from_bus, branch.to_bus], np.ravel(end_currents(branch, voltage)))
    return total


def load_of(case):
    return case.buses.load_mw + 1j * case.buses.load_mvar


def without(case, point, k):
    """The case without branch k, and with loads at its ends in place of its flows."""
    branch, load = case.branches, load_of(case)
    ends = [branch.from_bus[k], branch.to_bus[k]]
    into = np.array(end_currents(branch, point.voltage))[:, k]
    load[ends] += case.base_mva * point.voltage[ends] * into.conj()
    buses = case.buses.replace(load_mw=load.real, load_mvar=load.imag)
    return case.replace(buses=buses, branches=branch[np.arange(len(branch)) != k])


@pytest.mark.parametrize("seed", range(20))
def test_both_admittance_matrices_give_the_currents(seed):
    case, point = random_network(seed)
    expected = currents(case, point.voltage)
    assert admittance_matrix(case) @ point.voltage == pytest.approx(expected)
    row, column, y = admittances(case, np.array([1, 4]))
    found = np.zeros(len(expected), complex)
    np.add.at(found, row, (y.re.lo + 1j * y.im.lo) * point.voltage[column])
    assert found == pytest.approx(np.where(np.isin(range(len(found)), [1, 4]), expected, 0))


def test_the_verifier_s_admittances_enclose_exact_arithmetic():
    case = random_network(1)[0]
    row, column, y = admittances(case, np.arange(len(case.buses)))
    exact = rational.admittances(case)
    for k, place in enumerate(zip(row, column, strict=True)):
        assert Fraction(y.re.lo[k]) <= exact[place].re <= Fraction(y.re.hi[k])
        assert Fraction(y.im.lo[k]) <= exact[place].im <= Fraction(y.im.hi[k])


@pytest.mark.parametrize("seed", range(40))
def test_an_ac_point_satisfies_every_row_and_any_cut(seed):
    (case, point), rng = random_network(seed), np.random.default_rng(seed)
    n, i2 = len(case.buses), abs(currents(case, point.voltage)) ** 2
    k, plane = np.tile(np.arange(n), 2), np.repeat([1, 2], n)
    holds = np.concatenate([p.holds for p in planes(Variables(case), load_of(case)).values()])
    rows = Squares(square=np.arange(2 * n), cut=np.arange(2 * n), bus=k, factor=1.0, plane=plane)
    slack = cut_slacks(case, rows, point.voltage)
    assert len(slack) == holds.sum() > 0
    assert slack.min() >= -1e-11 * i2.max()
    mixed = rows.replace(square=rows.square + 6, cut=rows.cut % 3, factor=rng.normal(size=2 * n))
    assert cut_slacks(case, random_squares(rng, n) + mixed, point.voltage).min() >= -1e-11


def test_the_rows_are_tight_where_the_voltage_and_the_injection_are_at_their_limits():
    case, point = random_network(0)
    case = case.replace(buses=case.buses.replace(vmin=abs(point.voltage)))
    has_control = np.isin(range(7), case.controls.injections[1][0] % 7)
    k = np.flatnonzero(~has_control)
    x, values = Variables(case), branch_flow(case, point.voltage)
    at = np.concatenate([values.get(v.name, np.zeros(len(v.where))) for v in x.space.variables])
    plane = planes(x, load_of(case))["nodal_low"]
    taken = plane.slope * abs(currents(case, point.voltage)) ** 2
    assert plane.ceiling.at(at)[k] == pytest.approx(taken[k])


@pytest.mark.parametrize("seed", range(12))
def test_no_certificate_passes_an_ac_point_s_cost(seed):
    """The point stays feasible without a branch if its flows become loads, which moves the rows."""
    (case, point), rng = random_network(seed), np.random.default_rng(seed)
    result = acopf.bound(case, relaxation="nodal", progress=False)
    assert result.history.bound[1] <= result.lower_bound <= point.cost
    (multipliers,) = result.certificate.periods
    for size in [1e-3, 1, 30, 1e4]:
        noise = {name: multipliers.get(name, 0) + size * rng.normal(size=7) for name in PLANES}
        assert lagrangian_bound(Horizon.single(case), [multipliers | noise]) <= point.cost
    changed = without(case, point, len(case.branches) - 3)
    for rounds in (0, 1):
        assert acopf.bound(changed, warm=result, rounds=rounds).lower_bound <= point.cost


@pytest.mark.parametrize("seed", range(12))
def test_a_proof_never_asks_for_more_shedding_than_is_enough(seed):
    """Shedding the added share of the loads leaves a feasible case."""
    (case, _), rng = random_network(seed), np.random.default_rng(seed)
    more = np.where(case.buses.load_mw > 0, rng.uniform(1, 1.5, 7), 1)
    heavy = case.with_loads(more * case.buses.load_mw, more * case.buses.load_mvar)
    result = acopf.bound(heavy, relaxation="nodal", progress=False)
    enough = (heavy.buses.load_mw - case.buses.load_mw).sum()
    noise = {name: rng.uniform(0, 1, 7) for name in PLANES}
    for period in (result.certificate.periods[0], result.certificate.periods[0] | noise):
        assert least_shed_mw(Horizon.single(heavy), [period]) <= enough


def test_only_a_file_with_nodal_limits_asks_for_the_second_version(tmp_path):
    name, path = "pglib_opf_case5_pjm", tmp_path / "saved.npz"
    for relaxation, version in [("clique", 1), ("nodal", 2)]:
        acopf.bound(name, relaxation=relaxation, save=path)
        assert json.loads(np.load(path)["header"].tobytes())["version"] == version
        assert acopf.verify(name, path).verified
