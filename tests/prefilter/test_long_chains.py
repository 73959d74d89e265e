"""Many short periods with tight ramps, in which the chain of dispatches breaks again and again."""

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_validation.bench.baselines import ScheduleLP

UNITS, PERIODS = 24, 150


def swinging(seed, steepness):
    """Demand swings nearly as fast as all units can follow, and fast units run out of range."""
    rng = np.random.default_rng(seed)
    size = rng.uniform(20, 100, UNITS).round()
    ramp = (size * rng.choice([0.01, 0.03, 0.2], UNITS, p=[0.5, 0.4, 0.1])).round(1)
    units = {"unit": range(UNITS), "p_max": size, "ramp_up": ramp, "ramp_down": ramp}
    rises = steepness * ramp.sum() * np.sign(np.sin(np.arange(PERIODS) / rng.uniform(1, 2) + 0.1))
    demand = 0.5 * size.sum() + rises.cumsum() - rises.cumsum().mean()
    periods = np.arange(1, PERIODS + 1)
    return scuc.Case.from_tables(
        units=pd.DataFrame(units).assign(initial_status=5),
        demand={"period": periods, "load": demand},
        reserve={"period": periods, "reserve": 0.1 * ramp.sum()},
        settings={"reserve_within_ramp": seed % 2},
    )


@pytest.mark.parametrize(
    ("seed", "steepness", "feasible"),
    [
        (1, 0.9, True),
        (4, 0.8, True),
        (8, 0.9, True),  # One break is mended only by a longer stretch.
        (1, 0.95, False),  # Two periods cannot be joined.
        (4, 0.9, False),
        (23, 0.9, False),  # Only a stretch of dozens of periods fails.
    ],
)
def test_the_kernel_decides_as_one_lp_does(seed, steepness, feasible):
    case, on = swinging(seed, steepness), np.ones((UNITS, PERIODS), dtype=bool)
    verdict = scuc.Prefilter(case).check(on)
    assert verdict.decided_by == "horizon_test"
    assert verdict.feasible == ScheduleLP(case).accepts(on) == feasible
