"""The paper's load recipes have its distributions, and the curve files agree with them."""

from pathlib import Path

import numpy as np
import pytest
from networks import random_network
from numpy.testing import assert_allclose, assert_array_equal

from acopf_lib.base.errors import InputError
from acopf_lib.grid.recipes import noisy_loads, paper_loads
from acopf_lib.readers.profiles.loads import read_profile

CASE = random_network(0, n=1000)[0]
MW, MVAR = CASE.buses.load_mw, CASE.buses.load_mvar


@pytest.mark.parametrize("sign", [1, -1])
def test_noise_has_a_mean_and_a_deviation_of_one_percent(sign):
    change = (noisy_loads(CASE, seed=1).buses.load_mw / MW - 1)[sign * MW > 0]
    assert len(change) > 300
    assert (change.mean(), change.std()) == pytest.approx((0.01, 0.01), abs=1.5e-3)


def test_noise_turns_no_load_round_and_leaves_reactive_loads():
    buses = noisy_loads(CASE, seed=1, share=2).buses
    assert (buses.load_mw * MW).min() == 0
    assert_array_equal(buses.load_mvar, MVAR)


@pytest.mark.parametrize(
    "draw", [lambda s: noisy_loads(CASE, s).buses.load_mw, lambda s: paper_loads(CASE, 4, s).mw]
)
def test_the_seed_decides_the_draw(draw):
    assert_array_equal(draw(1), draw(1))
    assert not np.array_equal(draw(1), draw(2))


@pytest.mark.parametrize("sign", [1, -1])
def test_four_periods_move_a_percent_each_plus_a_uniform_share(sign):
    loads = paper_loads(CASE, 4, seed=3, falling=sign < 0)
    change = sign * (loads.mw / MW - 1)
    assert_allclose(change.min(axis=1), [0, 0.01, 0.02, 0.03], atol=2e-4)
    assert_allclose(change.max(axis=1), [0, 0.035, 0.045, 0.055], atol=2e-4)
    assert_array_equal(loads.mvar, [MVAR] * 4)


@pytest.mark.parametrize(("periods", "file", "mean"), [(12, "half_day", 0.97), (24, "day", 0.92)])
def test_the_curve_files_are_the_recipes(periods, file, mean):
    loads = paper_loads(CASE, periods, seed=5)
    read = read_profile(Path(__file__).parents[2] / f"data/profiles/{file}.csv", CASE)
    assert_array_equal(read.mw, loads.mw)
    assert_array_equal([read.mvar, loads.mvar], [[MVAR] * periods] * 2)
    assert (loads.mw / MW).mean() == pytest.approx(mean, abs=0.005)


def test_other_horizons_follow_the_same_day():
    assert_array_equal(paper_loads(CASE, 6).mw, paper_loads(CASE, 24).mw[7:13])
    assert_array_equal(paper_loads(CASE, 48).mw[24:], paper_loads(CASE, 24).mw)
    with pytest.raises(InputError, match="not 0"):
        paper_loads(CASE, 0)
