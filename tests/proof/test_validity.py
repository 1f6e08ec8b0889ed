"""No multipliers certify more than the cost of an AC point, or that a feasible case has none."""

import numpy as np
import pytest
from networks import changed, market, random_multipliers, random_network

import acopf_lib as acopf
from acopf_lib.grid.elements import Costs
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.proof.lagrangian import lagrangian_bound

EXTREMES = [np.nan, np.inf, -np.inf, 1.7e308, -1.7e308, 1e154, -1e154, 5e-324, -5e-324, 1e-300]


def assert_valid(horizon, periods, cost):
    bound = lagrangian_bound(horizon, periods)
    assert bound <= cost
    assert lagrangian_bound(horizon, periods, costs=False) <= 0
    return bound


def awkward(seed):
    """A random network with one kind of limit at its extreme. Its point stays feasible."""
    case, point = random_network(seed)
    size, lines = abs(point.voltage), case.branches
    across = np.degrees(np.angle(point.voltage[lines.from_bus] / point.voltage[lines.to_bus]))
    wedge = {"angle_min_deg": across - 1e-9, "angle_max_deg": across + 179.99999}
    changes = [
        ("buses", {}),
        ("buses", {"vmin": 0}),
        ("buses", {"vmin": size - 1e-12, "vmax": size + 1e-12}),
        ("branches", {"angle_min_deg": -np.inf}),
        ("branches", wedge),
        ("branches", {"angle_min_deg": across - 1e-9, "angle_max_deg": across + 1e-9}),
        ("branches", {"rating_mva": np.inf, "current_mva": np.inf}),
        ("branches", {"shift_deg": lines.shift_deg + 720}),
        ("generators", {"qmin_mvar": -np.inf, "qmax_mvar": np.inf}),
    ]
    table, columns = changes[seed % len(changes)]
    return changed(case, table, **columns), point


@pytest.mark.parametrize("seed", range(18))
def test_optimised_and_nearby_multipliers_stay_under_the_best_known_point(seed):
    case, point = awkward(seed)
    result, rng = acopf.bound(case, primal=True), np.random.default_rng(seed)
    assert result.status == "bounded"
    # A dispatch may be off by 1e-6 p.u., which is worth this much.
    slack = 1e-6 * case.base_mva * abs(result.relaxed.price).sum()
    cost = min(point.cost, (result.upper_bound or np.inf) + slack)
    best = result.certificate.periods[0]
    assert assert_valid(result.horizon, [best], cost) >= result.lower_bound
    for size in (1e-6, 1e-2):
        noise = random_multipliers(case, rng, size)
        assert_valid(result.horizon, [{k: best.get(k, 0) + v for k, v in noise.items()}], cost)


@pytest.mark.parametrize("seed", range(9))
def test_arbitrary_multipliers_stay_under_a_points_cost(seed):
    (case, point), rng = awkward(seed), np.random.default_rng(seed)
    horizon = Horizon.single(case)
    for size in (1e-320, 1.0, 1e3, 1e140):
        bound = assert_valid(horizon, [random_multipliers(case, rng, size)], point.cost)
        assert np.isfinite(bound) or size > 1e100


@pytest.mark.parametrize("value", EXTREMES)
def test_an_extreme_entry_in_any_family_proves_nothing_false(value):
    case, point = random_network(2)
    loads, rng = Horizon.single(case).loads, np.random.default_rng(EXTREMES.index(value))
    twice = Horizon(case, Loads(loads.mw[[0, 0]], loads.mvar[[0, 0]]), ramp=0.1, ramp_pmax=0.1)
    plain = {"balance": np.zeros(len(case.buses), complex)}
    for family, values in random_multipliers(case, rng).items():
        parts = values.view(float)
        parts[rng.random(len(parts)) < 0.5] = value
        assert lagrangian_bound(twice, [plain, plain | {family: values}]) <= 2 * point.cost


@pytest.mark.parametrize("relaxation", ["jabr", "i2", "strong"])
@pytest.mark.parametrize("seed", [3, 4])
def test_the_cutting_plane_method_stays_under_the_conic_value(seed, relaxation):
    case, point = random_network(seed)
    conic = acopf.bound(case, relaxation=relaxation).lower_bound
    linear = acopf.bound(case, relaxation=relaxation, method="cuts", rounds=3).lower_bound
    assert linear <= conic + 1e-5 * abs(conic) and conic <= point.cost


@pytest.mark.parametrize("limit", ["rating_mva", "current_mva", None])
def test_a_gain_from_negative_resistance_is_granted_up_to_the_largest_current(limit):
    """With one price at both ends the cost is 10 · (load + r l), and nothing else limits l."""
    case = market([50], Costs(linear=np.array([10.0])), pmin=-1e5, pmax=1e5).period(0)
    case = changed(case, "branches", r=-0.01, tap=0.8, **({limit: 70} if limit else {}))
    largest = {
        "rating_mva": 0.7 / 0.9 * 0.8,
        "current_mva": 0.7 * 0.8,
        None: (1.1 / 0.8 + 1.1) / abs(-0.01 + 0.05j),
    }
    bound = lagrangian_bound(Horizon.single(case), [{"balance": np.full(2, 10 + 0j)}])
    assert bound == pytest.approx(10 * (50 - 100 * 0.01 * largest[limit] ** 2), rel=1e-6)


@pytest.mark.parametrize(
    ("limits", "outputs"),
    [((0, 100), [40, 60, 30]), ((-100, 0), [-40, -60, -30]), ((-80, 40), [40, 20, 30])],
)
def test_ramp_multipliers_respect_outputs_that_use_the_whole_ramp(limits, outputs):
    """One unit must follow the load, so its cost is known, and any ramp row that cut it off would
    let a large multiplier prove more."""
    horizon = market(outputs, Costs(linear=np.array([10.0])), *limits, ramp=0.5, ramp_pmax=0.5)
    a = {(0, 100): 1, (-100, 0): -1, (-80, 40): -1 / 3}[limits] * 0.5
    for t in (1, 2):
        for direction, sign in [("up", 1), ("down", -1)]:
            for family, slope in [(f"ramp_{direction}", a), (f"ramp_pmax_{direction}", 0)]:
                price = np.full(3, 10.0)
                price[[t - 1, t]] += 1e3 * np.array([-slope - sign, sign])
                periods = [{"balance": np.full(2, p, complex)} for p in price]
                periods[t][family] = np.array([1e3])
                assert lagrangian_bound(horizon, periods) <= 10 * sum(outputs)


def shuffled(case, rng):
    """The same network with other bus numbers, and every table in another order."""
    order = rng.permutation(len(case.buses))
    place = np.argsort(order)

    def moved(table, *ends):
        table = table[rng.permutation(len(table))]
        return table.replace(**{end: place[getattr(table, end)] for end in ends})

    return case.replace(
        buses=case.buses[order].replace(id=rng.choice(10**6, len(order), replace=False)),
        branches=moved(case.branches, "from_bus", "to_bus"),
        generators=moved(case.generators, "bus"),
        dc_lines=moved(case.dc_lines, "from_bus", "to_bus"),
    )


@pytest.mark.parametrize("seed", range(6))
def test_renumbering_and_reordering_change_nothing(seed):
    case, _ = random_network(seed)
    other = shuffled(case, np.random.default_rng(seed))
    assert acopf.bound(other).lower_bound == pytest.approx(acopf.bound(case).lower_bound, rel=1e-5)
