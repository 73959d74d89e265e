"""What a user changes on a block is followed by all that rests on it, or refused."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import scuc_pyomo as scuc
from scuc_pyomo import blocks
from tests.blocks.helpers import optimum
from tests.support import case_from_text

UNITS = "unit,bus,p_max,cost_linear\ncheap,a,200,10\ndear,b,200,50"
ROUTES = [(lines, solver) for lines in ("screened", "all") for solver in ("highs", "scuc")]
ROUTES.append(("lazy", "scuc"))


def corridor(demand=107):
    return case_from_text(
        units=UNITS,
        demand=f"period,a,b\n1,0,{demand}",
        lines="line,from_bus,to_bus,reactance,limit\nL,a,b,0.1,85",
    )


def twin_lines(demand=150):
    """The normal limits let 80 MW through, so no outage row can bind. Without them, 100 MW pass."""
    return case_from_text(
        units=UNITS,
        demand=f"period,a,b\n1,0,{demand}",
        lines="""line,from_bus,to_bus,reactance,limit,emergency_limit,outage
                 L,a,b,1,40,100,1
                 M,a,b,1,40,100,1""",
    )


def cost(demand, sent):
    return pytest.approx(10 * sent + 50 * (demand - sent))


def rewrite(model):
    row = model.uc.balance.demand[1, 1]
    row.set_value(row.body == 120)


def restate(model):
    model.uc.balance.deactivate()
    model.own = pyo.Constraint(expr=sum(model.uc.power[:, 1]) == 120)


def swap(model):
    del model.uc.balance
    model.uc.balance = blocks.BalanceBlock(case=corridor(120))


def delete(model):
    del model.uc.balance


@pytest.mark.parametrize(("lines", "solver"), ROUTES)
@pytest.mark.parametrize("change", [rewrite, restate, swap, delete])
def test_a_balance_that_the_lines_cannot_follow_is_refused(change, lines, solver):
    model = scuc.build_model(corridor(), lines=lines, mutable=change is swap)
    change(model)
    with pytest.raises(scuc.InputError, match=r"balance beside uc\.transmission was changed"):
        optimum(model, solver)
    model.uc.transmission.deactivate()
    assert optimum(model, solver) == pytest.approx(0 if change is delete else 1200)


@pytest.mark.parametrize(("lines", "solver"), ROUTES)
def test_the_lines_follow_a_mutable_demand_and_an_injection(lines, solver):
    model = scuc.build_model(corridor(), lines=lines, mutable=True, injection_buses={"b": (0, 0)})
    model.uc.demand["b", 1] = 120
    assert optimum(model, solver) == cost(120, 85)
    assert scuc.solution_of(model.uc).flows.loc["L", 1] == pytest.approx(85)
    model.uc.injection["b", 1].fix(-10)
    assert optimum(model, solver) == cost(130, 85)


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_a_balance_may_change_together_with_the_lines(solver):
    model = scuc.build_model(corridor())
    for row in model.uc.balance.demand[1, 1], model.uc.transmission.bus_flow["b", 1]:
        row.set_value(row.body == 120)
    assert optimum(model, solver) == cost(120, 85)
    with pytest.raises(scuc.InputError, match="changed balance, and its values are no solution"):
        scuc.solution_of(model.uc)

    swap(model := scuc.build_model(corridor()))
    del model.uc.transmission
    model.uc.transmission = blocks.TransmissionBlock(case=corridor(120))
    assert optimum(model, solver) == cost(120, 85)


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "scip_direct", "model.lp", "model.nl"])
def test_every_solver_and_writer_refuses_and_recovers(name, tmp_path):
    solver = None if "." in name else pyo.SolverFactory(name)
    use = solver.solve if solver else lambda model: model.write(str(tmp_path / name))
    with pytest.raises(scuc.InputError, match="and the 'scuc' solver; build with lines="):
        use(scuc.build_model(corridor(), lines="lazy"))
    use(model := scuc.build_model(corridor()))
    model.uc.balance.deactivate()
    with pytest.raises(scuc.InputError, match="was changed"):
        use(model)
    assert list(model.component_data_objects(pyo.Constraint, active=True))
    model.uc.balance.activate()
    model.uc.power["cheap", 1].setub(70)
    use(model)
    assert (pyo.value(model.objective) if solver else optimum(model)) == cost(107, 70)


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_screened_outage_rows_allow_tighter_limits_only(solver):
    screened, whole = (scuc.build_model(twin_lines(), lines=x) for x in ("screened", "all"))
    lines = screened.uc.transmission
    lines.limit["L", 1, 1].set_value(lines.flow["L", 1] <= 30)
    lines.limit["L", 1, -1].set_value(lines.flow["L", 1] >= -30)
    assert optimum(screened, solver) == cost(150, 60)
    lines.limit["L", 1, 1].set_value(lines.flow["L", 1] - 20 <= 30)
    for _ in range(2):
        with pytest.raises(scuc.InputError, match=r"limit was loosened.*lines='all'"):
            optimum(screened, solver)
        lines.limit.deactivate()
    lines.outage_limit.deactivate()
    assert optimum(screened, solver) == cost(150, 150)
    whole.uc.transmission.limit.deactivate()
    assert optimum(whole, solver) == cost(150, 100)


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_outage_rows_allow_a_phase_shift_but_no_other_reactance(solver):
    model = scuc.build_model(twin_lines(), lines="all")
    lines, row = model.uc.transmission, model.uc.transmission.line_flow["L", 1]
    row.set_value(row.body == 10)
    assert optimum(model, solver) == cost(150, 70)
    row.set_value(row.body + lines.flow["L", 1] == 0)
    with pytest.raises(scuc.InputError, match="outage limits hold the case's reactances"):
        optimum(model, solver)


@pytest.mark.parametrize(("lines", "solver"), ROUTES)
def test_a_widened_bound_is_refused(lines, solver):
    """The ramp cannot bind within the bounds, so the block has no row for it."""
    case = case_from_text(
        units="unit,p_max,committable,cost_linear,ramp_up\nW,10,0,1,10\nB,50,1,9,",
        demand="period,load\n1,0\n2,30",
    )
    model = scuc.build_model(case, lines=lines)
    model.uc.power["W", 2].fix(10 + 1e-6)
    model.uc.generation_limits.capacity["W", 2].deactivate()
    assert optimum(model, solver) == pytest.approx(190)
    model.uc.power["W", 2].unfix()
    model.uc.power["W", 2].setub(50)
    assert not model.uc.tightening.active
    for use in lambda: SolverFactory(solver).solve(model), lambda: scuc.solution_of(model.uc):
        with pytest.raises(scuc.InputError, match=r"uc.power\[W,2\] was widened"):
            use()


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_families_put_together_by_hand_are_held_to_the_same(solver):
    case, model = twin_lines(), pyo.ConcreteModel()
    blocks.add_variables(model, case)
    model.balance, model.lines = blocks.BalanceBlock(case=case), blocks.TransmissionBlock(case=case)
    model.objective = pyo.Objective(expr=10 * model.power["cheap", 1] + 50 * model.power["dear", 1])
    assert optimum(model, solver) == cost(150, 80)
    model.power["cheap", 1].setub(500)
    with pytest.raises(scuc.InputError, match=r"power\[cheap,1\] was widened.*lines='all'"):
        optimum(model, solver)
    model.balance.demand[1, 1].deactivate()
    with pytest.raises(scuc.InputError, match="balance beside lines was changed"):
        optimum(model, solver)


def test_a_blocks_filter_follows_its_data_and_families():
    model, cheap_alone = scuc.build_model(corridor(80), mutable=True), [[1], [0]]
    prefilter = scuc.Prefilter(model.uc)
    before = prefilter.evaluate([cheap_alone])
    model.uc.demand["b", 1] = 100
    assert prefilter.check(cheap_alone).reasons[0].shortfall == pytest.approx(15)
    assert before.cost[0] == pytest.approx(800) and before[0].feasible
    model.uc.transmission.deactivate()
    assert prefilter.evaluate([cheap_alone]).cost[0] == pytest.approx(1000)
    assert prefilter.case is prefilter.case
    model.uc.transmission.activate()
    assert prefilter.check_many([cheap_alone]).rejected.all()
    rewrite(model)
    with pytest.raises(scuc.InputError, match="cannot follow what the model does with balance"):
        prefilter.screen([cheap_alone])
    with pytest.raises(scuc.InputError, match="does with injection; use the transformation"):
        scuc.Prefilter(scuc.build_model(corridor(), injection_buses=["b"]).uc)
