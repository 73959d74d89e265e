"""The arrays that stand in for a case's demand, reserve and output limits."""

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.conditions import checked_conditions

UNITS = pd.DataFrame(
    {"unit": ["A", "W"], "bus": ["n", "s"], "p_min": [10, 0], "p_max": [50, 30]}
).assign(committable=[1, 0], cost_quadratic=[1, 0])
DEMAND = pd.DataFrame({"period": [1, 2, 3], "n": [20, 30, 40], "s": [0, 0, 0]})
CASE = scuc.Case.from_tables(units=UNITS, demand=DEMAND)


def with_cell(values, at, value):
    values = np.array(values, dtype=float)
    values[at] = value
    return values


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("reserve", 5, [5, 5, 5]),
        ("reserve", pd.Series({3: 7, 1: 5, 2: 6}), [5, 6, 7]),
        ("reserve", pd.DataFrame({"period": [2, 1, 3], "reserve": [6, 5, 7]}), [5, 6, 7]),
        ("p_max", [60, 20], [[60] * 3, [20] * 3]),
        ("p_max", {"W": 20}, [[50] * 3, [20] * 3]),
        ("p_max", pd.DataFrame([[3, 1, 2]], ["W"], [3, 1, 2]), [[50] * 3, [1, 2, 3]]),
        (
            "p_max",
            pd.DataFrame({"W": [1, 2, 3]}, pd.date_range("2030", periods=3)),
            [[50] * 3, [1, 2, 3]],
        ),
        ("p_min", {"W": -4, "A": 0}, [[0] * 3, [-4] * 3]),
        ("demand", DEMAND[["s", "period", "n"]][::-1], CASE.demand),
        ("demand", pd.DataFrame([[1, 2, 3]], ["n"], [1, 2, 3]), [[1, 2, 3], [0] * 3]),
    ],
)
def test_forms(name, given, expected):
    found = checked_conditions(CASE, **{name: given})
    assert list(found) == [name]
    np.testing.assert_array_equal(found[name], np.array(expected, dtype=float), strict=True)
    many = checked_conditions(CASE, **{name: given}, many=True)[name]
    np.testing.assert_array_equal(many, found[name][None], strict=True)


def test_a_batch_is_not_copied():
    demand = np.ones((4, 2, 3))
    found = checked_conditions(CASE, demand=demand, p_max=[{"W": 1}] * 4, reserve=0, many=True)
    assert found["demand"] is demand
    assert (found["p_max"].shape, found["reserve"].shape) == ((4, 2, 3), (1, 3))


def test_one_bus_needs_no_axis_and_a_square_case_needs_names():
    case = scuc.Case.from_tables(
        units=UNITS.drop(columns="bus"), demand=DEMAND[["period", "n"]][:2]
    )
    assert checked_conditions(case, demand=[1, 2])["demand"].tolist() == [[1, 2]]
    assert checked_conditions(case, demand=np.ones((5, 2)), many=True)["demand"].shape == (5, 1, 2)
    with pytest.raises(scuc.InputError, match="could be by unit or by period"):
        checked_conditions(case, p_max=[60, 60])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"demand": with_cell(CASE.demand, (1, 2), np.nan)}, "demand: bus s, period 3: nan is not"),
        ({"reserve": np.ma.masked_equal([1, 2, 3], 2)}, "reserve: period 2: nan is not"),
        ({"demand": 5}, r"demand: expected shape \(buses, periods\) = \(2, 3\), got \(\)"),
        ({"demand": np.ones((4, 2, 3))}, r"got \(4, 2, 3\)"),
        ({"demand": {"s": 1}}, "demand: buses missing: n"),
        ({"demand": "much"}, "demand: expected numbers"),
        ({"reserve": [0, -1, -2]}, r"reserve: period 2: -1 is not .* \(and 1 more\)"),
        ({"reserve": pd.Series([1, 2, 3])}, "reserve: the index must be the periods 1 to 3"),
        ({"p_max": {"W": np.inf}}, "p_max: unit W, period 1: inf is not"),
        ({"p_max": {"W": 2e10}}, r"2e\+10 is not a number from -1e\+10 to 1e\+10"),
        ({"p_max": {"A": 2e9}}, "p_max: unit A, period 1: the cost at .* too large"),
        ({"p_max": {"X": 1}}, "p_max: not units of this case: X"),
        ({"p_max": {"A": 0}}, "p_max: unit A, period 1: p_min 10 is above p_max 0"),
        ({"p_min": {"A": -1}}, "p_min: unit A, period 1: -1 is negative"),
        (
            {"p_min": with_cell(np.zeros((4, 2, 3)), (2, 1, 0), 31), "many": True},
            "p_min: candidate at index 2, unit W, period 1: p_min 31 is above p_max 30$",
        ),
        (
            {"demand": np.ones((4, 2, 3)), "reserve": np.ones((5, 3)), "many": True},
            "demand has 4 and reserve has 5",
        ),
    ],
)
def test_errors_name_the_place(given, message):
    with pytest.raises(scuc.InputError, match=message):
        checked_conditions(CASE, **given)
