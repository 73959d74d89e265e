"""A user's own injections and hand-made assemblies keep the filter, and never get a false cut."""

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import blocks
from scuc_pyomo.blocks.families import BLOCKS
from scuc_pyomo.model.families import families_of
from scuc_validation import random_case
from tests.blocks.helpers import optimum
from tests.blocks.test_enumeration import model_costs
from tests.support import all_schedules

pytestmark = pytest.mark.filterwarnings("ignore:.*split the grid")


def prefilter(model, candidates):
    (report,) = pyo.TransformationFactory("scuc.prefilter").apply_to(model, candidates=candidates)
    return report


def small(seed):
    options = {"quadratic": False, "penalties": seed % 4 == 3, "devices": seed >= 5}
    return random_case(seed, units=2, periods=3, buses=4, **options)


@pytest.mark.parametrize("seed", range(6))
def test_a_bounded_injection_is_a_window(seed):
    case, rng = small(seed), np.random.default_rng(seed)
    schedules, buses = all_schedules(case), case.bus_names[-2:]
    model = scuc.build_model(case, injection_buses=buses)
    for width in 0, 3, 25, 2:
        for variable in model.uc.injection.values():
            variable.bounds = -width * rng.random(), width * rng.random()
        plain = scuc.build_model(case, injection_buses=buses)
        for key, variable in plain.uc.injection.items():
            variable.bounds = model.uc.injection[key].bounds
        expected, report = model_costs(plain, schedules), prefilter(model, schedules)
        assert not report.ignored and (report.rejected == np.isinf(expected)).all()
        assert model_costs(model, schedules) == pytest.approx(expected, abs=1e-4)
        assert optimum(model, "scuc") == pytest.approx(expected.min(), abs=1e-4)
    next(iter(model.uc.injection.values())).setub(None)
    assert prefilter(model, schedules).ignored == ("balance", "transmission")


@pytest.mark.parametrize("seed", range(6))
def test_screening_with_windows_loses_no_limit(seed):
    case = small(seed)
    windows = {case.bus_names[-1]: (-20, [5, 10, 30])}
    screened, whole = (
        scuc.build_model(case, injection_buses=windows, lines=x) for x in ("screened", "all")
    )
    schedules = all_schedules(case)
    assert model_costs(screened, schedules) == pytest.approx(model_costs(whole, schedules))


def test_windows_spare_rows_and_only_the_scuc_solver_follows_wider_ones(guo31):
    case = scuc.read_case("guo31", n_minus_1=True).slice(1, 2)
    free, held = (scuc.build_model(case, injection_buses=x) for x in (["21"], {"21": (-1, 1)}))
    assert len(held.uc.transmission.outage_limit) < len(free.uc.transmission.outage_limit)
    held.uc.injection["21", 1].setub(500)
    with pytest.raises(scuc.InputError, match="injection is wider than its windows"):
        optimum(held)
    for key, variable in free.uc.injection.items():
        variable.bounds = held.uc.injection[key].bounds
    assert optimum(held, "scuc") == pytest.approx(optimum(free, "scuc"))
    for window in (1, -1), (0, [1, 2, 3]), ("a", 1), (0, 1, 2), (np.nan, 1):
        with pytest.raises(scuc.InputError, match=r"bus 21: expected \(least, most\)"):
            scuc.build_model(case, injection_buses={"21": window})


@pytest.mark.parametrize("seed", range(10))
def test_families_assembled_by_hand_are_filtered(seed):
    case, model = small(seed), pyo.ConcreteModel()
    model.uc, model.rules = pyo.Block(), pyo.Block()
    blocks.add_variables(model.uc, case)
    left_out = ["ramps", "minimum_times", "transmission", "reserve_requirement", ""][seed % 5]
    for family in (each for each in families_of(case) if each.name != left_out):
        model.rules.add_component(family.name, BLOCKS[family](case=case, variables=model.uc))
    schedules = all_schedules(case)
    expected, report = model_costs(model, schedules), prefilter(model, schedules)
    assert (report.rejected == np.isinf(expected)).all()
    assert report.ignored == tuple(filter(None, [left_out]))
    assert model_costs(model, schedules) == pytest.approx(expected)
    if report.cuts_added:
        copy = model.clone()
        copy.rules.balance.deactivate()
        assert model.uc.cuts.active and not copy.uc.cuts.active
        model.rules.deactivate()
        assert not model.uc.cuts.active
