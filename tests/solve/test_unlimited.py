"""Outputs with infinite or remote limits: the right bound, or the names of those that spoil it."""

import numpy as np
import pandas as pd
import pytest
from networks import changed, market

import acopf_lib as acopf
from acopf_lib.grid.elements import Costs, DcLines

LIMITS = [np.inf, 1e30, 1e9]
DAY = pd.DataFrame({"period": [0, 1], "factor": [1, 1.2]})


def priced(*curves):
    """One cost for each curve, which is a slope or a list of corners."""
    return Costs.joined(
        [
            Costs(linear=np.zeros(1), points=np.array([curve], float))
            if isinstance(curve, list)
            else Costs(linear=np.array([curve], float))
            for curve in curves
        ]
    )


def feeder(cost, pmin, pmax):
    """50 MW of load, over a line with no losses."""
    return market([0], cost, pmin, pmax).case.with_loads([0, 50])


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize(
    ("curves", "below", "above", "cost"),
    [
        ([[(0, 0), (30, 100)]], [1], [1], 500 / 3),
        ([[(-1e9, -2e10), (1e9, 2e10)]], [1], [1], 1000),
        ([[(0, 0), (3, 0.3), (7, 0.7), (70, 7)]], [1], [1], 5),
        ([[(0, 0), (1, 0.1), (2, 0.2), (3, 0.3)]], [1], [1], 5),
        ([[(-30, -50), (0, 0), (30, 100)]], [1], [1], 500 / 3),
        ([[(0, 0), (100, 2000)], [(-100, -2000), (0, 0)]], [0, 1], [1, 0], 1000),
        ([[(0, 0), (30, 100)], [(-90, -300), (0, 0)]], [0, 1], [1, 0], 500 / 3),
        ([[(0, 0), (3, 0.3)], [(-11, -1.1), (0, 0)]], [0, 1], [1, 0], 5),
        ([[(0, 0), (3, 0.3)], 0.1], [1, 1], [1, 1], 5),
        ([[(0, 0), (20, 20), (50, 120)], [(0, 0), (3, 10)]], [0, 1], [1, 0], 120),
    ],
)
def test_piecewise_costs_with_no_limits_get_their_optimum(curves, below, above, cost, limit):
    case = feeder(priced(*curves), np.where(below, -limit, 0), np.where(above, limit, 0))
    result = acopf.bound(case, primal=True)
    assert result.stopped == "converged"
    assert cost * (1 - 1e-6) < result.lower_bound <= cost
    assert result.upper_bound == pytest.approx(cost, rel=1e-6)
    assert acopf.verify(case, result)


@pytest.mark.parametrize("options", [{"method": "cuts"}, {"relaxation": "clique"}, {"ramp": 0.5}])
@pytest.mark.parametrize("limit", LIMITS)
def test_every_method_takes_them(limit, options):
    case = feeder(priced([(0, 0), (30, 100)], [(-9, -30), (0, 0)]), [0, -limit], [limit, 0])
    result = acopf.bound(case, profile=DAY, **options)
    assert result.lower_bound == pytest.approx(110 * 10 / 3, rel=1e-5)


@pytest.mark.parametrize("selling", [np.nextafter(20, 21), 20 + 1e-9])
def test_the_least_gain_from_endless_trade_is_not_rounded_away(selling):
    case = feeder(priced([(0, 0), (1, 20)], [(-1, -selling), (0, 0)]), [0, -np.inf], [np.inf, 0])
    assert acopf.bound(case).status == "unknown"


@pytest.mark.parametrize(
    "options", [{}, {"method": "cuts"}, {"profile": DAY}, {"gap": 0.01}, {"engine": "highs"}]
)
def test_the_units_that_trade_without_end_are_named(options):
    case = feeder(priced(40, 20, 1), [-np.inf, 0, 0], [np.inf, 100, np.inf])
    result = acopf.bound(case, **options)
    assert result.status == "unknown"
    assert "active power of generator row 1 and generator row 3;" in result.stopped
    assert result.stopped in repr(result)


def test_remote_limits_reactive_costs_and_concave_curves_are_named_too():
    remote = acopf.bound(feeder(priced(40, 1), -1e30, 1e30))
    assert remote.stopped.startswith("no useful bound") and remote.lower_bound <= -39e30
    reactive = changed(feeder(priced(40, 1), 0, 100), "generators", q_cost=priced(1, 2))
    assert "reactive power of generator row 1 and generator row 2" in acopf.bound(reactive).stopped
    concave = feeder(priced([(-1, -30), (0, 0), (1, 20)]), -np.inf, np.inf)
    assert "active power of generator row 1;" in acopf.bound(concave).stopped


def test_a_dc_line_whose_remote_limits_spoil_the_bound_is_named():
    line = DcLines(id=[1], from_bus=0, to_bus=6, pmin_mw=-1e30, pmax_mw=1e30)
    result = acopf.bound(acopf.load_case("case9").replace(dc_lines=line))
    assert result.stopped == "no useful bound: set nearer limits on DC line row 1"
