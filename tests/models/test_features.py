"""What a file can say means the same to the relaxation, the certificate and the AC model.

The network is a tree, on which the relaxation is exact. The three agree only if each has the
feature, and the cost is worked out by hand.
"""

import numpy as np
import pytest
from matpower_text import TRIANGLE, load_text

import acopf_lib as acopf

pytestmark = pytest.mark.filterwarnings("ignore::acopf_lib.base.errors.InputWarning")

# A lossless line from a unit at 10 $/MWh to 90 MW of load and a unit at 30 $/MWh.
PAIR = """define_constants; mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [8 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 5 2 90 20 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [8 0 0 99 -99 1 100 1 200 0; 5 0 0 99 -99 1 100 1 200 0];
mpc.branch = [8 5 0 0.1 0 0 0 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0 0 0 0 0; 2 0 0 2 30 0 0 0 0 0];
"""
APART = "mpc.branch(1, BR_STATUS) = 0;"
FLEXIBLE = "mpc.gen(3, :) = [5 0 0 0 -20 1 100 1 0 -40]; mpc.gencost(3, 1:6) = [2 0 0 2 50 0];"


def sending(mw):
    return 10 * mw + 30 * (90 - mw)


def at_angle(degrees, tap=1.0):
    return sending(100 * 1.1**2 / tap * np.sin(np.radians(degrees)) / 0.1)


FEATURES = {
    "plain": ("", 900),
    "rating": ("mpc.branch(1, RATE_A) = 50;", sending(50 * np.sqrt(1 - (0.025 / 1.21) ** 2))),
    "current limit": ("mpc.branch(1, RATE_A) = 50;", sending(55 * np.sqrt(1 - (0.025 / 1.1) ** 2))),
    "huge rating": ("mpc.branch(1, RATE_A) = 1e10;", 900),
    "angle limits": ("mpc.branch(1, [ANGMIN ANGMAX]) = [-30 2];", at_angle(2)),
    "one-sided angle limit": ("mpc.branch(1, [ANGMIN ANGMAX]) = [-360 2];", at_angle(2)),
    "tap and shift": (
        "mpc.branch(1, [TAP SHIFT ANGMIN ANGMAX]) = [1.02 3 -9 5];",
        at_angle(2, 1.02),
    ),
    "opposed twins": (
        "mpc.branch = [8 5 0 0.2 0 0 0 0 0 0 1 0 0; 5 8 0 0.2 0 0 0 0 0 0 1 -2 30];",
        at_angle(2),
    ),
    "negative reactance": ("mpc.branch(1, [BR_X ANGMIN ANGMAX]) = [-0.1 -2 30];", at_angle(2)),
    "shunt": ("mpc.bus(2, GS) = 10;", 10 * (90 + 10 * 0.9**2)),
    "infinite limits": ("mpc.gen(:, [PMAX QMAX]) = Inf; mpc.gen(:, QMIN) = -Inf;", 900),
    "unlimited either way": ("mpc.gen(1, [PMIN PMAX]) = [-Inf Inf];", 900),
    "quadratic cost": ("mpc.gencost(1, 4:7) = [3 0.25 10 7];", sending(40) + 407),
    "concave cost": ("mpc.gen(1, PMAX) = 60; mpc.gencost(1, 4:7) = [3 -0.05 10 0];", 1500 - 180),
    "piecewise cost": ("mpc.gencost(1, :) = [1 0 0 3 0 0 40 400 50 900];", sending(40)),
    "non-convex pieces": (
        "mpc.gen(1, PMAX) = 60; mpc.gencost(1, :) = [1 0 0 3 0 0 40 800 50 850];",
        900 + 30 * 30,
    ),
    "reactive cost": (APART + "mpc.gencost(3:4, 1:7) = [2 0 0 3 0 0 0; 2 0 0 3 0.5 2 0];", 2940),
    "islands": (APART + "mpc.bus(1, PD) = 7;", 70 + 2700),
    "unit out of service": ("mpc.gen(1, GEN_STATUS) = 0; mpc.gencost(1, 6) = 500;", 2700),
    "isolated bus": ("mpc.bus(1, [BUS_TYPE PD]) = [4 1000]; mpc.bus(2, BUS_TYPE) = 3;", 2700),
    "dc line": (
        APART + "mpc.dcline = [8 5 1 0 0 0 0 1 1 0 50 -9 9 -9 9 1 0.02];"
        "mpc.dclinecost = [2 0 0 2 3 0];",
        13 * 50 + 30 * (90 - 48),
    ),
    "straight piecewise cost with no limits": (
        "mpc.gen(1, [PMIN PMAX]) = [-Inf Inf]; mpc.gencost(1, :) = [1 0 0 3 0 5 30 105 60 205];",
        5 + 90 * 10 / 3,
    ),
    "dispatchable load": (APART + FLEXIBLE + "mpc.gen(2, QMAX) = 25;", 2700 - 20 * 40),
    "constant power factor": (APART + FLEXIBLE + "mpc.gen(2, QMAX) = 25;", 2700 - 20 * 10),
}
OPTIONS = {
    "current limit": {"current_limits": True},
    "constant power factor": {"constant_power_factor": True},
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_bound_the_relaxation_and_the_dispatch_meet_at_the_known_cost(tmp_path, feature):
    statements, cost = FEATURES[feature]
    case = load_text(tmp_path, PAIR + statements, **OPTIONS.get(feature, {}))
    result = acopf.bound(case, primal=True)
    assert result.upper_bound == pytest.approx(cost, rel=1e-6)
    if feature == "one-sided angle limit":
        cost = 900  # a whole turn less meets this limit, so it excludes no voltages
    assert result.history.solver_objective.iloc[-1] == pytest.approx(cost, rel=1e-6)
    assert cost * (1 - 1e-6) <= result.lower_bound <= cost
    assert acopf.verify(case, result)


def test_a_file_saved_another_way_gives_the_same_bound(tmp_path):
    untidy = TRIANGLE.replace(" 0 ", ",\t0 ,").replace(";\n", "; % näher\r\n").encode("utf-16")
    clean, other = (acopf.bound(load_text(tmp_path, text)) for text in (TRIANGLE, untidy))
    assert other.lower_bound == clean.lower_bound > 0
