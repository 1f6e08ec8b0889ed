"""The check of a dispatch accepts true AC points, and names each kind of violation."""

import numpy as np
import pytest
from networks import end_currents, random_network

from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Branches, Buses, Costs, Generators
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.proof.feasibility import bus_angles, end_flows, largest_violation, true_cost

EXCESS = 3e-6


def check(case, point):
    return largest_violation(Horizon.single(case), point.voltage[None], point.controls[None])


def changed(case, table, column, position, value):
    values = getattr(getattr(case, table), column).copy()
    values[position] = value
    return case.replace(**{table: getattr(case, table).replace(**{column: values})})


def open_network(seed):
    """A random network whose limits can each be moved past its point without crossing another."""
    case, point = random_network(seed)
    return case.replace(
        buses=case.buses.replace(vmin=0, vmax=2),
        branches=case.branches.replace(angle_min_deg=-np.inf, angle_max_deg=np.inf),
        generators=case.generators.replace(
            pmin_mw=-500, pmax_mw=500, qmin_mvar=-500, qmax_mvar=500
        ),
    ), point


def carrying(voltage, from_bus, to_bus, **limits):
    """Lossless lines, with the loads that these voltages feed."""
    branch = Branches(
        id=np.arange(len(from_bus)) + 1, from_bus=from_bus, to_bus=to_bus, r=0, x=1, **limits
    )
    load, ends = np.zeros(len(voltage), complex), np.r_[from_bus, to_bus]
    np.add.at(
        load, ends, -100 * voltage[ends] * np.concatenate(end_currents(branch, voltage)).conj()
    )
    buses = Buses(
        id=np.arange(len(load)) + 1, vmin=0.9, vmax=1.1, load_mw=load.real, load_mvar=load.imag
    )
    none = Generators(id=np.empty(0, int), bus=0, pmin_mw=0, pmax_mw=0, qmin_mvar=0, qmax_mvar=0)
    case = Case(name="lines", base_mva=100, buses=buses, branches=branch, generators=none)
    return case, largest_violation(Horizon.single(case), voltage[None], np.empty((1, 0)))


@pytest.mark.parametrize("seed", range(20))
def test_a_true_ac_point_passes(seed):
    case, point = random_network(seed)
    assert check(case, point).size < 1e-12
    assert true_cost(case, np.array([point.controls] * 2)) == pytest.approx(2 * point.cost)
    i_from, i_to = end_currents(case.branches, point.voltage)
    s_from, s_to = end_flows(case, point.voltage)
    assert s_from == pytest.approx(point.voltage[case.branches.from_bus] * i_from.conj())
    assert s_to == pytest.approx(point.voltage[case.branches.to_bus] * i_to.conj())


@pytest.mark.parametrize("seed", range(6))
def test_each_kind_of_violation_is_measured_and_placed(seed):
    case, point = open_network(seed)
    bus, branch, base, v = case.buses, case.branches, case.base_mva, point.voltage
    mw, degrees = EXCESS * base, np.degrees(EXCESS)
    ends = v[[branch.from_bus[2], branch.to_bus[2]]]
    current = base * np.abs(end_currents(branch, v))[:, 2]
    angle = np.degrees(np.angle(ends[0] / ends[1]))
    pg, qg, (flow, q_from, q_to) = point.controls[2], point.controls[7], point.controls[10:13]
    places = {
        "buses": f"bus {bus.id[2]}",
        "branches": "branch row 3",
        "generators": "generator row 3",
    }
    for table, column, value, kind in [
        ("buses", "load_mw", bus.load_mw[2] + mw, "active power balance"),
        ("buses", "load_mvar", bus.load_mvar[2] - mw, "reactive power balance"),
        ("buses", "vmin", abs(v[2]) + EXCESS, "voltage limit"),
        ("buses", "vmax", abs(v[2]) - EXCESS, "voltage limit"),
        ("branches", "rating_mva", max(current * abs(ends)) - mw, "rating"),
        ("branches", "current_mva", max(current) - mw, "current limit"),
        ("branches", "angle_min_deg", angle + degrees, "angle limit"),
        ("branches", "angle_max_deg", angle - degrees, "angle limit"),
        ("generators", "pmin_mw", pg + mw, "active power limit"),
        ("generators", "pmax_mw", pg - mw, "active power limit"),
        ("generators", "qmin_mvar", qg + mw, "reactive power limit"),
        ("generators", "qmax_mvar", qg - mw, "reactive power limit"),
        ("dc_lines", "pmax_mw", flow - mw, "active power limit"),
        ("dc_lines", "qmin_from_mvar", q_from + mw, "reactive power limit at the from end"),
        ("dc_lines", "qmax_to_mvar", q_to - mw, "reactive power limit at the to end"),
        ("dc_lines", "loss_mw", 0.5 + mw, "fixed loss"),
    ]:
        found = check(changed(case, table, column, 2 if table in places else 0, value), point)
        assert (found.kind, found.element) == (kind, places.get(table, "DC line row 1"))
        assert found.size == pytest.approx(EXCESS, rel=1e-5)
        assert not found.passes


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_a_finite_number_never_passes(bad):
    for part in ["voltage", "controls"]:
        for position in range(len(getattr(random_network(0)[1], part))):
            case, point = random_network(0)
            getattr(point, part)[position] = bad
            assert check(case, point).size == np.inf


@pytest.mark.parametrize(
    ("outputs", "ramps", "excess_mw"),
    [
        ([40, 60, 30], {"ramp": 0.5}, 0),
        ([40, 60, 29], {"ramp": 0.5}, 1),
        ([-40, -60, -92], {"ramp": 0.5}, 2),
        ([0, 0, 3], {"ramp": 9}, 3),
        ([0, 20, 0], {"ramp_pmax": 0.1}, 0),
        ([0, 20, -4], {"ramp_pmax": 0.1}, 4),
        ([100, 100, 125], {"ramp": 0.5, "ramp_pmax": 0.1}, 5),
    ],
)
def test_ramps_are_judged_on_the_true_size_of_the_output(outputs, ramps, excess_mw):
    gen = Generators(
        id=[1], bus=0, pmin_mw=-100, pmax_mw=200, qmin_mvar=0, qmax_mvar=0, p_cost=Costs.zero(1)
    )
    none = Branches(id=np.empty(0, int), from_bus=0, to_bus=0, r=0, x=0)
    case = Case(
        name="one", base_mva=10, buses=Buses(id=[1], vmin=1, vmax=1), branches=none, generators=gen
    )
    mw = np.array(outputs, float)[:, None]
    horizon = Horizon(case, Loads(mw, 0 * mw), **ramps)
    found = largest_violation(horizon, np.ones((3, 1), complex), np.c_[mw, 0 * mw])
    assert found.size == pytest.approx(excess_mw / 10)
    assert found.passes or (found.kind, found.period) == ("ramp limit", 2)


def test_angles_may_pass_half_a_turn_along_a_path():
    angle = np.radians(25) * np.arange(20)
    case, found = carrying(
        np.exp(1j * angle), range(19), range(1, 20), angle_min_deg=-30, angle_max_deg=30
    )
    assert found.passes
    assert bus_angles(case, np.exp(1j * angle)) == pytest.approx(angle)


def test_a_cycle_that_winds_a_whole_turn_breaks_its_angle_limits():
    voltage, ring = np.exp(2j * np.pi * np.arange(18) / 18), (range(18), np.roll(range(18), 1))
    assert carrying(voltage, *ring, angle_min_deg=-30, angle_max_deg=30)[1].kind == "angle limit"
    assert not carrying(voltage, *ring, angle_min_deg=-30, angle_max_deg=30)[1].passes
    one_free = np.r_[np.full(17, 30), np.inf]
    assert carrying(voltage, *ring, angle_min_deg=-one_free, angle_max_deg=one_free)[1].passes


@pytest.mark.parametrize("seed", range(20))
def test_any_angles_within_wide_limits_pass(seed):
    rng = np.random.default_rng(seed)
    angle, f = rng.uniform(-200, 200, 8), rng.integers(8, size=14)
    t = (f + rng.integers(1, 8, size=14)) % 8
    below, above = rng.uniform(0, 1, (2, 14)) * rng.choice([10, 300], 14)
    low, high = angle[f] - angle[t] - below, angle[f] - angle[t] + above
    voltage = np.exp(1j * np.radians(angle))
    assert carrying(voltage, f, t, angle_min_deg=low, angle_max_deg=high)[1].passes


def test_a_limit_on_one_side_allows_a_shift_beyond_half_a_turn_but_no_whole_turn():
    voltage, branch = np.exp(1j * np.radians([215, 0])), {"shift_deg": 210}
    assert carrying(voltage, [0], [1], angle_min_deg=-30, **branch)[1].passes
    assert not carrying(voltage, [0], [1], angle_min_deg=220, **branch)[1].passes


def test_angle_limits_may_lie_beyond_half_a_turn():
    voltage = np.exp(1j * np.radians([190, 0]))
    assert carrying(voltage, [0], [1], angle_min_deg=170, angle_max_deg=200)[1].passes
    assert not carrying(voltage, [0], [1], angle_min_deg=170, angle_max_deg=185)[1].passes


def test_a_balance_that_rounding_could_hide_does_not_pass():
    case, _ = carrying(np.ones(2, complex), [0], [1])
    flat = np.ones((1, 2), complex), np.empty((1, 0))
    for x, passes in [(1e-8, True), (1e-12, False)]:
        short = case.replace(branches=case.branches.replace(x=x))
        assert largest_violation(Horizon.single(short), *flat).passes == passes
