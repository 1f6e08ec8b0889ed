"""Intervals enclose exact rational results, and so does the certificate as a whole."""

import operator
from fractions import Fraction

import exact_lagrangian as rational
import numpy as np
import pytest
from networks import random_multipliers, random_network

from acopf_lib.grid.horizon import Horizon
from acopf_lib.proof.interval import Interval, cis, exact
from acopf_lib.proof.lagrangian import lagrangian_bound

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # overflow, on purpose

EDGES = [0.0, 5e-324, 2.3e-308, 1e-300, 1e-160, 1 - 2**-53, 1.0, 1 + 2**-52, 1e155, 1.7e308]


def doubles(rng, count=400):
    """Ordinary numbers, and those at which a result underflows, overflows or cancels."""
    sizes = [rng.random(count), 10 ** rng.uniform(-323, 308, count), rng.choice(EDGES, count)]
    return np.choose(rng.integers(3, size=count), sizes) * rng.choice([-1, 1], count)


def intervals(rng):
    a = doubles(rng)
    b = np.where(rng.random(len(a)) < 0.5, a, doubles(rng))
    return Interval(np.minimum(a, b), np.maximum(a, b))


def encloses(interval, k, value):
    """An end that is NaN claims nothing."""
    return not (float(interval.lo[k]) > value or float(interval.hi[k]) < value)


@pytest.mark.parametrize("apply", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_encloses_every_corner(apply):
    rng = np.random.default_rng(0)
    a, b = intervals(rng), intervals(rng)
    result = apply(a, b)
    assert np.isfinite(result.lo + result.hi).mean() > 0.4
    for k in range(len(a.lo)):
        if apply is operator.truediv and b.lo[k] <= 0 <= b.hi[k]:
            assert np.isnan([result.lo[k], result.hi[k]]).all()
            continue
        for x in (a.lo[k], a.hi[k]):
            for y in (b.lo[k], b.hi[k]):
                assert encloses(result, k, apply(Fraction(x), Fraction(y)))


def test_squares_and_roots():
    a = intervals(np.random.default_rng(1))
    square, root = a.square(), exact(abs(a.lo)).sqrt()
    for k, (low, high) in enumerate(zip(a.lo, a.hi, strict=True)):
        inside = [low, high, np.clip(0, low, high)]
        assert all(encloses(square, k, Fraction(x) ** 2) for x in inside)
        assert Fraction(max(root.lo[k], 0)) ** 2 <= abs(Fraction(low)) <= Fraction(root.hi[k]) ** 2


def test_sums_enclose_what_cancellation_leaves():
    rng = np.random.default_rng(2)
    large = rng.normal(size=500) * 1e16
    terms, into = np.r_[large, rng.random(500), -large], np.tile(rng.integers(7, size=500), 3)
    sums = exact(terms).summed(into, 7)
    assert all(encloses(sums, k, sum(map(Fraction, terms[into == k]))) for k in range(7))
    assert encloses(exact(terms).total(), (), sum(map(Fraction, terms)))


def test_sines_and_cosines_are_enclosed_tightly():
    special = [0, 5e-324, 30, 45, -45, 90, 135, 180, -270, 360, 1e22]
    degrees = np.r_[special, np.random.default_rng(3).uniform(-800, 800, 30)]
    box = cis(degrees)
    for k, angle in enumerate(degrees):
        value = rational.cis(Fraction(angle))
        assert encloses(box.re, k, value.re) and encloses(box.im, k, value.im)
    assert max((part.hi - part.lo).max() for part in (box.re, box.im)) < 1e-13


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_just_under_the_exact_least_value_of_the_lagrangian(seed):
    case, _ = random_network(seed, n=5)
    gen, lines = case.generators, case.branches
    limits = ["pmax_mw", "qmin_mvar", "qmax_mvar"]
    case = case.replace(
        generators=gen.replace(**{name: np.clip(getattr(gen, name), -300, 300) for name in limits}),
        # The verifier also knows an upper limit on l. With these ratings that gains it nothing.
        branches=lines.replace(
            rating_mva=lines.rating_mva + 5e3, current_mva=lines.current_mva + 5e3
        ),
    )
    multipliers = random_multipliers(case, np.random.default_rng(seed))
    del multipliers["nodal_low"], multipliers["nodal_high"]  # they are part of the clique terms
    multipliers["drop"] += 1e4 / abs(case.branches.z) ** 2  # the weight on l is then well above 0
    bound = lagrangian_bound(Horizon.single(case), [multipliers])
    least = rational.least_value(case, multipliers)
    assert 0 <= least - Fraction(bound) < 1e-11 * abs(least)
