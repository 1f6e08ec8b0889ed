"""Small seeded days with units, storage and wind, as plain numbers that any tool can be given."""

import numpy as np
import pandas as pd

PERIODS = 12


def lossless_day(seed):
    """Three units and a dear backup, a wind farm and a battery. Costs are linear.

    PyPSA's ramp rows forbid low outputs at a start or a stop if the limit there is over Pmin and a
    ramp. So these limits are under that.
    """
    rng = np.random.default_rng(seed)
    pmax = rng.uniform(60, 120, 3).round()
    pmin = (pmax * rng.uniform(0.2, 0.4, 3)).round()
    ramps = (pmax * rng.uniform(0.3, 0.6, (2, 3))).round()
    switching = pmin + (ramps * rng.uniform(0.3, 1, (2, 3))).round()
    units = pd.DataFrame(
        {
            "generator": [1, 2, 3],
            "min_up": rng.integers(1, 5, 3),
            "min_down": rng.integers(1, 4, 3),
            "initial_hours": rng.choice([-3, -1, 1, 2], 3),
            "start_cost": rng.uniform(0, 600, 3).round(),
            "stop_cost": rng.uniform(0, 100, 3).round(),
            "ramp_up": ramps[0],
            "ramp_down": ramps[1],
            "start_mw": switching[0],
            "stop_mw": switching[1],
        }
    )
    battery = {"bus": 2, "power_mw": 20, "energy_mwh": 50, "initial_mwh": rng.integers(50)}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.95}
    return {
        "pmin": pmin,
        "pmax": pmax,
        "price": rng.uniform(10, 50, 3).round(),
        "constant": rng.uniform(0, 300, 3).round(),
        "backup_price": 200,
        "load": (170 + 60 * np.sin(np.arange(PERIODS) / 1.5) + rng.normal(0, 10, PERIODS)).round(),
        "wind": rng.uniform(0, 90, PERIODS).round(),
        "units": units,
        "storage": pd.DataFrame([battery]),
    }
