"""What `start` and `end` make of the initial state and of what holds for the whole horizon."""

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.column import LONG

DEMAND = pd.DataFrame({"period": pd.date_range("2030-01-01", periods=72, freq="h"), "town": 100})
UNITS = {"unit": ["coal", "gas"], "p_max": 100, "cost_linear": [20, 30]}
SECOND_DAY = {"start": "2030-01-02", "end": "2030-01-03"}


def test_the_initial_state_ages_by_the_time_skipped():
    units = {
        "unit": ["off", "on", "long", "forced", "serviced"],
        "p_max": 100,
        "must_run": [0, 0, 0, 1, 0],
        "initial_status": [-1, 3, None, -5, 8],
        "initial_power": [None, 70, None, None, 50],
        "initial_reserve": [0, 10, 0, 0, 0],
    }
    outage = [{"unit": "serviced", "first": 20, "last": 22}]
    tables = {"units": units, "demand": DEMAND, "planned_outages": outage}
    later = scuc.read_case(tables, start="2030-01-02").units
    assert later.initial_status.tolist() == [-25, 27, -LONG, 24, -5]
    assert np.isnan(later.initial_power).all()
    assert not later.initial_reserve.any()
    whole = scuc.read_case(tables)
    assert scuc.read_case(tables, start="2030-01-01", end="2030-01-02") == whole.slice(1, 24)


def test_a_part_gets_its_share_of_the_limits_over_the_horizon():
    names = ["CO2", "starts", "hourly"]
    tables = {
        "units": UNITS,
        "demand": DEMAND,
        "constraints": {
            "constraint": names,
            "min": [300, 1, 10],
            "max": [2400, 2, 90],
            "span": ["horizon", "horizon", "period"],
        },
        "constraint_terms": {
            "constraint": names,
            "quantity": ["power", "start", "power"],
            "element": "coal",
        },
    }
    with pytest.warns(scuc.InputWarning, match="24 of 72 periods get .*: CO2 and starts$"):
        limits = scuc.read_case(tables, **SECOND_DAY).constraints
    assert (limits.min[:, 0].tolist(), limits.max[:, 0].tolist()) == ([100, 0, 10], [800, 1, 90])


@pytest.mark.parametrize(
    ("store", "levels"),
    [
        ({}, (700, 500)),
        ({"charge_max": 100}, (900, 300)),
        ({"cyclic": 1, "initial_energy": 0}, (0, 300)),
        ({"energy_min": 800, "final_energy": 0}, (800, 300)),
        ({"standing_loss": 0.02, "final_energy": 0}, (600, 300)),
        ({"standing_loss": 0.05, "final_energy": 0}, (600, 600 * 0.95**24)),
    ],
)
def test_a_reservoir_gets_its_share_of_the_energy(store, levels):
    lake = {"store": "lake", "charge_max": 0, "discharge_max": 50, "energy_max": 1000}
    lake |= {"initial_energy": 900, "final_energy": 300} | store
    case = scuc.read_case({"units": UNITS, "demand": DEMAND, "storage": [lake]}, **SECOND_DAY)
    assert (*case.storage.initial_energy, *case.storage.final_energy) == pytest.approx(levels)
