"""`solve(fixed=)` keeps a partial schedule."""

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_validation import random_case
from tests.support import all_schedules, case_from_text

METHODS = pytest.mark.parametrize("method", ["milp", "lagrangian"])
CASE = case_from_text(
    units="""unit,p_max,cost_linear,cost_no_load,min_up,must_run,committable
    A,100,1,1,1,0,1\nB,100,5,9,2,0,1\nM,1,0,0,1,1,1\nW,1,0,0,1,0,0""",
    demand="period,1\n1,50\n2,50\n3,50",
    profiles="unit,period,status\nB,3,0",
)


def frame(**rows):
    return pd.DataFrame.from_dict(rows, orient="index")


@METHODS
@pytest.mark.parametrize("seed", range(12))
def test_by_enumeration(seed, method):
    case, rng = (
        random_case(seed, units=3, periods=3, buses=1 + seed % 3),
        np.random.default_rng(seed),
    )
    schedules = all_schedules(case)
    feasible = schedules[scuc.Prefilter(case).check_many(schedules).feasible]
    for source in schedules, feasible if len(feasible) else schedules:
        on, kept = source[rng.integers(len(source))], rng.random((3, 3)) < 0.4
        costs = [scuc.dispatch(case, s).cost for s in feasible if (s == on)[kept].all()]
        solution = scuc.solve(case, fixed=np.where(kept, on, np.nan), method=method, gap=1e-6)
        assert solution.case is case
        if not costs:
            assert solution.status == "infeasible" and "`fixed`" in solution.reasons[0].message
            continue
        assert (solution.commitment.to_numpy() == on)[kept].all()
        assert solution.bound <= min(costs) + 1e-4 <= solution.cost + 2e-4
        if method == "milp":
            assert solution.cost == pytest.approx(min(costs), rel=1e-5)


@pytest.mark.parametrize(
    "fixed",
    [
        frame(B={1: True}),
        frame(B={"2": None, "1": 1}, M={"1": 1}),
        frame(B={1: 1, 2: None}, A={3: 1}).astype("boolean"),
        np.ma.masked_equal([[0, 0, 0], [1, 0, 0], [0, 0, 0], [0, 0, 0]], 0),
    ],
)
def test_what_is_left_out_is_free(fixed):
    on = scuc.solve(CASE, fixed=fixed).commitment
    assert on.loc[["A", "B"]].to_numpy().tolist() == [[1, 1, 1], [1, 1, 0]]
    assert not scuc.solve(CASE).commitment.loc["B"].any()


@METHODS
def test_the_case_s_own_statuses_are_never_overridden(method):
    fixed = frame(B={3: 1}, M={2: 0, 3: 0}, W={1: 0})
    solution = scuc.solve(CASE, fixed=fixed, method=method)
    assert solution.status == "infeasible"
    assert [reason.message for reason in solution.reasons] == [
        "Period 1: `fixed` has unit W off, but it is not committable.",
        "Period 2: `fixed` has unit M off, but it must run. They also disagree in period 3.",
        "Period 3: `fixed` has unit B on, but the case fixes it off.",
    ]


@METHODS
def test_reasons_name_what_the_statuses_break(method):
    (reason,) = scuc.solve(CASE, fixed=frame(A={3: 0}), method=method).reasons
    assert (reason.rule, reason.period, reason.shortfall) == ("demand", 3, pytest.approx(48))
    (reason,) = scuc.solve(CASE, fixed=frame(B={1: 1, 2: 0}), method=method).reasons
    assert reason.units == ("B",) and "min_up" in reason.message


def test_a_warm_start_cannot_undo_them():
    free, fixed = scuc.solve(CASE), frame(B={1: 1})
    with pytest.warns(scuc.InputWarning, match="warm_start is infeasible.*B") as caught:
        best = scuc.solve(CASE, fixed=fixed, warm_start=free)
    assert caught[0].filename == __file__
    assert best.cost == pytest.approx(free.cost + 18)
    for method, start in ("milp", best), ("lagrangian", best), ("lagrangian", free):
        again = scuc.solve(CASE, fixed=fixed, warm_start=start, method=method)
        assert again.cost == pytest.approx(best.cost)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        (frame(B={2: 0.7}), "fixed: unit B, period 2: 0.7 is not 0, 1, or NaN"),
        (CASE.units.status, "fixed: unit A, period 1: -1 is not 0, 1, or NaN"),
        (frame(B={1: np.inf}), "inf is not 0, 1"),
        (frame(B={0: 1}), "fixed: the columns must be the periods 1 to 3, not 0"),
        (frame(X={1: 1}), "fixed: not units of this case: X"),
        (np.ones((3, 4)), "fixed: expected shape"),
    ],
)
def test_bad_statuses(fixed, message):
    with pytest.raises(scuc.InputError, match=message):
        scuc.solve(CASE, fixed=fixed)
