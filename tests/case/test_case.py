import pickle

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.formats.sampling import TABLES


@pytest.fixture(scope="module")
def case():
    return scuc.read_case(TABLES)


def state(status=(4, -1, 1), power=(310.0, np.nan, 3.0)):
    columns = {"initial_status": status, "initial_power": power}
    return pd.DataFrame(columns, index=["Köln", "NA", "wind"])


def test_equality_is_by_value_and_ignores_the_name(case):
    tables = case.to_tables()
    assert scuc.Case.from_tables(name="other", **tables) == case == pickle.loads(pickle.dumps(case))
    tables["units"].loc[0, "ramp_up"] += 1e-9
    assert scuc.Case.from_tables(**tables) != case


def test_a_case_cannot_be_changed(case):
    with pytest.raises(ValueError, match="read-only"):
        case.units.p_max[0, 0] = 0


def test_a_slice_keeps_its_periods_and_the_initial_state(case):
    part = case.slice(2, 3)
    assert (part.demand[0].tolist(), part.reserve.tolist()) == ([1200, 900], [50.5, 45])
    assert (part.units.p_max[2].tolist(), part.units.status[1].tolist()) == ([60, 10], [1, -1])
    assert np.array_equal(part.units.initial_status, case.units.initial_status)
    assert scuc.Case.from_tables(**part.to_tables()) == part
    assert case.slice(1, 3) == case


@pytest.mark.parametrize("span", [(0, 2), (2, 4), (3, 2), (1.5, 2)])
def test_a_slice_lies_within_the_horizon(case, span):
    with pytest.raises(scuc.InputError, match="period"):
        case.slice(*span)


def test_an_initial_state_is_matched_by_name(case):
    moved = case.with_initial_state(state().iloc[::-1])
    assert moved.units.initial_status[:2].tolist() == [4, -1]
    np.testing.assert_equal(moved.units.initial_power, [310, np.nan, 3])
    assert scuc.Case.from_tables(**moved.to_tables()) == moved


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (state(status=(0, 1, 1)), "Köln: initial_status must be a whole number other than 0"),
        (state(power=(np.inf, 0, 0)), "Köln has inf"),
        (state().iloc[1:], "units missing: Köln"),
        (state()[["initial_status"]], "expected a DataFrame with the columns"),
    ],
)
def test_a_bad_initial_state(case, given, message):
    with pytest.raises(scuc.InputError, match=message):
        case.with_initial_state(given)


def test_a_case_pickled_before_version_2_opens_whole(case):
    assert pickle.loads(TABLES.with_suffix(".pickle").read_bytes()) == case


def test_an_initial_state_may_hold_reserve(case):
    moved = case.with_initial_state(state().assign(initial_reserve=[12.5, np.nan, 0]))
    assert moved.units.initial_reserve.tolist() == [12.5, 0, 0]
    assert not moved.with_initial_state(state()).units.initial_reserve.any()
    with pytest.raises(scuc.InputError, match="NA: initial_reserve must lie from 0"):
        case.with_initial_state(state().assign(initial_reserve=[0, -1, 0]))


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("fuel", ["coal", "", "=wind"]),
        ("area", ["1", "2", ""]),
        ("initial_reserve", [7.5, 0, 0]),
        ("startup_cost", [40, 0, 0]),
    ],
)
def test_optional_columns_of_the_units_are_written(case, tmp_path, name, column, values):
    tables = case.to_tables()
    tables["units"][column] = values
    changed = scuc.Case.from_tables(**tables)
    if column == "startup_cost":
        assert changed.units.startup_costs == (((1, 40),), *case.units.startup_costs[1:])
    else:
        assert list(getattr(changed.units, column)) == values
    scuc.write_case(changed, tmp_path / name)
    assert scuc.read_case(tmp_path / name) == changed != case


def test_a_start_has_one_cost(case):
    tables = case.to_tables()
    tables["units"]["startup_cost"] = 40
    with pytest.raises(scuc.InputError, match="NA also has rows in startup_costs"):
        scuc.Case.from_tables(**tables)
