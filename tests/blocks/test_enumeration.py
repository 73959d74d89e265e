"""On tiny random cases, every formulation accepts the schedules that the reference LP does."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import highs
from scuc_pyomo.blocks.handover import Handover, ModelContents
from scuc_pyomo.case.commitments import transitions
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.model.tightening import tight_formulation
from scuc_pyomo.solvers.milp.lazy import lazy_rows
from scuc_pyomo.solvers.milp.program import Program, highs_model
from scuc_validation import Reference, random_case
from scuc_validation.reference.modes import has_modes
from tests.blocks.helpers import cost_of, optimum
from tests.support import all_schedules, case_from_text

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def costs_by_schedule(program, on_columns, schedules, lazy=(), modes=False):
    """Fix only the statuses: starts and stops must follow even without integrality."""
    lp, costs = (
        highs_model(
            program, (program.integer | program.modes) & modes, presolve="off", mip_rel_gap=0.0
        ),
        [],
    )
    columns = np.ravel(on_columns).astype(np.int32)
    for schedule in schedules.reshape(len(schedules), -1).astype(float):
        lp.changeColsBounds(len(columns), columns, schedule, schedule)
        while True:
            status = highs.run(lp)
            if status != "optimal" or not lazy:
                break
            rows = RowSet.stacked(
                [one.new_rows(highs.column_values(lp)) for one in lazy], len(program.cost)
            )
            if not len(rows.lower):
                break
            highs.add_rows(lp, *rows)
        assert status in ("optimal", "infeasible")
        costs.append(lp.getObjectiveValue() if status == "optimal" else np.inf)
    return np.array(costs)


def model_costs(model, schedules, block=None, modes=False):
    """Read every active row of the Pyomo model, as a solver that knows nothing of it would."""
    contents = ModelContents(model)
    contents.blocks.clear()
    handover = Handover(contents)
    column = {id(variable): at for at, variable in enumerate(handover.variables)}
    on = [column[id(variable)] for variable in (model.uc if block is None else block).on.values()]
    return costs_by_schedule(handover.fastest(0.0)[0], on, schedules, modes=modes)


def check_case(case):
    schedules, reference = all_schedules(case), Reference(case)
    expected = np.array([reference.least_cost(schedule) for schedule in schedules])
    close = pytest.approx(expected, rel=1e-6, abs=1e-4)

    model, modes = scuc.build_model(case), has_modes(case)
    assert model.uc.tightening.active
    assert model_costs(model, schedules, modes=modes) == close
    model.uc.tightening.deactivate()
    assert model_costs(model, schedules, modes=modes) == close
    form = tight_formulation(case, 0.0)
    assert costs_by_schedule(Program.of(form), form.on, schedules, lazy_rows(form), modes) == close

    best = pytest.approx(expected.min(), rel=1e-6, abs=1e-4)
    assert cost_of(scuc.solve(case, gap=1e-8)) == best
    assert optimum(scuc.build_model(case), "scuc") == best
    return schedules, np.isfinite(expected)


@pytest.mark.parametrize("seed", range(12))
def test_blocks_filter_and_reference_accept_the_same_schedules(seed):
    units, periods = [(2, 4), (3, 2), (1, 7)][seed % 3]
    case = random_case(seed, units=units, periods=periods, buses=1 + seed % 4, quadratic=False)
    schedules, feasible = check_case(case)
    assert (scuc.Prefilter(case).check_many(schedules).feasible == feasible).all()


@pytest.mark.parametrize("seed", range(6))
def test_penalty_prices_cost_what_the_reference_says(seed):
    check_case(random_case(seed, units=2, periods=3, buses=4, quadratic=False, penalties=True))


def lone_unit_case(seed, periods=6):
    """A unit that is paid to run beside a free sink, so that only its own rules limit it."""
    rng = np.random.default_rng(seed)
    pick = lambda *values: values[rng.integers(len(values))]  # noqa: E731
    varying = rng.random() < 0.5
    profiles = "".join(
        f"A,{t},{pick(10, 20, 30) if varying else 20},{pick(60, 90, 100) if varying else 100},"
        f"{pick(-9, -5, -3, 4)}\n"
        for t in range(1, periods + 1)
    )
    status = pick(-9, -2, -1, 1, 2, 9)
    unit = [
        *(pick("", 0, 15, 60), pick("", 0, 10, 25, 85), pick("", 0, 10, 25, 85)),
        *(pick("", 15, 20, 35, 95, 200), pick("", 15, 20, 35, 95, 200)),
        *(pick(1, 1, 2, 3, 4, 5, 9), pick(1, 1, 2, 3), status),
        pick("", 5, 20, 60, 100, 115) if status > 0 else "",
    ]
    tables = {
        "units": "unit,committable,p_min,p_max,reserve_max,ramp_up,ramp_down,startup_limit,"
        "shutdown_limit,min_up,min_down,initial_status,initial_power\n"
        f"A,1,20,100,{','.join(map(str, unit))}\nsink,0,-200,0,0,,,,,,,,",
        "demand": "period,bus\n" + "".join(f"{t},0\n" for t in range(1, periods + 1)),
        "reserve": "period,reserve\n"
        + "".join(f"{t},{pick(0, 40)}\n" for t in range(1, periods + 1)),
        "startup_costs": "unit,periods_off,cost\nA,1,10\nA,3,40\nA,5,90",
        "settings": f"setting,value\nreserve_within_ramp,{pick(0, 1)}\nreserve_shortfall_price,4",
    }
    if varying:
        tables["profiles"] = "unit,period,p_min,p_max,cost_linear\n" + profiles
    else:
        tables["cost_curves"] = "unit,power,cost\nA,20,0\nA,40,-200\nA,70,-350\nA,100,-380"
    return case_from_text(**tables)


def with_limits_by_period(case, seed):
    rng, shape = np.random.default_rng([seed, 1]), case.units.p_max.shape
    limits = {
        name: np.vstack([rng.choice([np.inf, *values], shape[1]), getattr(case.units, name)[1]])
        for name, values in {
            "reserve_max": (0, 15, 60),
            "ramp_up": (0, 10, 25, 85),
            "ramp_down": (0, 10, 25, 85),
            "startup_limit": (15, 20, 35, 95),
            "shutdown_limit": (15, 20, 35, 95),
        }.items()
        if rng.random() < 0.7
    }
    first_stop = np.array([rng.choice([np.nan, 10, 70]), np.nan])
    return replace(case, units=replace(case.units, initial_shutdown_limit=first_stop, **limits))


@pytest.mark.parametrize("seed", range(16))
def test_no_strong_row_cuts_into_the_range_of_a_lone_unit(seed):
    check_case(lone_unit_case(seed))


@pytest.mark.parametrize("seed", range(12))
def test_a_lone_units_limits_may_vary_by_period(seed):
    case = with_limits_by_period(lone_unit_case(seed), seed)
    schedules, has_cost = check_case(case)
    costs = scuc.Prefilter(case).evaluate(schedules, gap=0).cost
    assert (np.isfinite(costs) == has_cost).all()
    assert costs.min() == pytest.approx(cost_of(scuc.solve(case, gap=0)))


@pytest.mark.parametrize("seed", range(10))
def test_cuts_remove_every_rejected_schedule_and_no_feasible_one(seed):
    case = random_case(seed, units=2, periods=3, buses=3, quadratic=False, penalties=seed >= 7)
    schedules, model = all_schedules(case), scuc.build_model(case)
    before = model_costs(model, schedules)
    (report,) = pyo.TransformationFactory("scuc.prefilter").apply_to(model, candidates=schedules)
    assert (report.rejected == np.isinf(before)).all()
    rows = list(model.uc.cuts.rows.values()) if report.cuts_added else []
    for schedule, rejected in zip(schedules, report.rejected, strict=True):
        arrays = schedule, *transitions(case, schedule)
        for name, values in zip(("on", "start", "stop"), arrays, strict=True):
            variable = model.uc.component(name)
            variable.set_values(dict(zip(variable, values.ravel().tolist(), strict=True)), True)
        assert any(row.lslack() < -1e-7 for row in rows) == rejected
