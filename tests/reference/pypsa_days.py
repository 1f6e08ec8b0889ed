"""Writes pypsa_days.csv: PyPSA's optimum for each of `lossless_day`'s first seeds.

PyPSA is no dependency of ours. To run this, install it apart and put tests/ on PYTHONPATH.
"""

from pathlib import Path

import pandas as pd
from days import PERIODS, lossless_day


def optimum(day):
    import pypsa

    n = pypsa.Network()
    n.set_snapshots(range(PERIODS))
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=day["load"])
    n.add("Generator", "backup", bus="bus", p_nom=500, marginal_cost=day["backup_price"])
    n.add("Generator", "wind", bus="bus", p_nom=100, p_max_pu=day["wind"] / 100)
    for k, unit in day["units"].iterrows():
        size = day["pmax"][k]
        n.add(
            "Generator",
            f"unit {k}",
            bus="bus",
            committable=True,
            p_nom=size,
            p_min_pu=day["pmin"][k] / size,
            marginal_cost=day["price"][k],
            stand_by_cost=day["constant"][k],
            start_up_cost=unit.start_cost,
            shut_down_cost=unit.stop_cost,
            min_up_time=int(unit.min_up),
            min_down_time=int(unit.min_down),
            up_time_before=int(max(unit.initial_hours, 0)),
            down_time_before=int(max(-unit.initial_hours, 0)),
            ramp_limit_up=unit.ramp_up / size,
            ramp_limit_down=unit.ramp_down / size,
            ramp_limit_start_up=unit.start_mw / size,
            ramp_limit_shut_down=unit.stop_mw / size,
        )
    battery = day["storage"].iloc[0]
    n.add(
        "StorageUnit",
        "battery",
        bus="bus",
        p_nom=battery.power_mw,
        max_hours=battery.energy_mwh / battery.power_mw,
        state_of_charge_initial=battery.initial_mwh,
        efficiency_store=battery.charge_efficiency,
        efficiency_dispatch=battery.discharge_efficiency,
    )
    n.optimize(solver_options={"mip_rel_gap": 0, "output_flag": False})
    return {"cost": round(n.objective, 4), "pypsa": pypsa.__version__}


if __name__ == "__main__":
    rows = pd.DataFrame([optimum(lossless_day(seed)) for seed in range(8)])
    rows.to_csv(Path(__file__).with_suffix(".csv"), index_label="seed")
