"""The loss of a link, with costs worked out on paper."""

import pickle

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.devices import Contingencies
from scuc_pyomo.report.sections import security
from scuc_pyomo.results.checker import Operation, violations
from scuc_validation import Reference, random_case
from scuc_validation.bench.device_baseline import DeviceScheduleLP
from scuc_validation.reference import rules
from scuc_validation.reference.audit import Auditor
from scuc_validation.reference.extent import Extent
from tests.blocks.helpers import optimum
from tests.blocks.test_enumeration import check_case
from tests.support import DATA, case_from_text

LINKS = "link,from_bus,to_bus,p_max,p_min,efficiency\n"
CORRIDOR = {
    "units": "unit,bus,p_max,cost_linear\ncheap,A,400,10\ndear,B,300,50",
    "demand": "period,A,B\n1,0,300",
    "lines": "line,from_bus,to_bus,reactance,limit\nL1,A,B,0.1,60\nL2,A,B,0.1,60",
    "links": LINKS + "DC,A,B,200,-200,1",
    "contingencies": "contingency,link\ntrip,DC",
}
LOSSY = {"links": LINKS + "DC,A,B,200,0,0.8"}
# With normal limits of 20 MW, the link must deliver 80 of the 120 MW that the lines can take over.
NARROW = "line,from_bus,to_bus,reactance,limit,emergency_limit\nL1,A,B,0.1,20,60\nL2,A,B,0.1,20,60"
THIRD_UNIT = CORRIDOR["units"].replace("300,50", "300,50\nsmall,B,30,20")

COSTS = {
    "alone": ({}, 120 * 10 + 180 * 50),
    "against its direction": ({"links": LINKS + "DC,B,A,200,-200,1"}, 120 * 10 + 180 * 50),
    "lossy": (LOSSY | {"lines": NARROW}, (40 + 80 / 0.8) * 10 + 180 * 50),
    "lossy and backward": (
        {"links": LINKS + "DC,B,A,200,-200,0.8", "lines": NARROW},
        (40 + 80 / 0.8) * 10 + 180 * 50,
    ),
    "with a line": ({"contingencies": "contingency,link,line\nT,DC,\nT,,L1"}, 60 * 10 + 240 * 50),
    "with a unit that is made up nearby": (
        {"units": THIRD_UNIT, "contingencies": "contingency,link,unit\nT,DC,\nT,,small"},
        120 * 10 + 30 * 20 + 150 * 50,
    ),
    "one of two": (
        {"links": LINKS + "DC,A,B,200,-200,1\nDC2,A,B,50,-50,1"},
        170 * 10 + 130 * 50,
    ),
    "at a price": ({"settings": "setting,value\noverload_price,10"}, 300 * 10 + 180 * 10),
}


def corridor(**changes):
    return case_from_text(**CORRIDOR | changes)


@pytest.mark.parametrize(("changes", "cost"), COSTS.values(), ids=COSTS)
def test_the_lines_take_over_what_a_lost_link_delivered(changes, cost):
    case, right = corridor(**changes), pytest.approx(cost)
    on = np.ones(case.units.status.shape, dtype=bool)
    assert scuc.solve(case, gap=0).cost == right
    assert scuc.dispatch(case, on).cost == right
    assert scuc.repair(case, ~on).cost >= cost - 1e-6
    assert Reference(case).least_cost(on) == right
    assert optimum(scuc.build_model(case)) == right
    assert optimum(scuc.build_model(case, lines="lazy"), "scuc") == right
    relaxed = scuc.solve(case, method="lagrangian")
    assert (relaxed.cost, relaxed.bound) == (right, pytest.approx(cost, rel=1e-2))
    if "settings" not in changes:
        assert scuc.Prefilter(case).evaluate([on]).cost[0] == right


def test_every_schedule_of_a_random_case_costs_what_the_reference_says():
    features = ["links", "lost_links"]
    case = random_case(18, units=3, periods=2, buses=3, quadratic=False, devices=features)
    schedules, feasible = check_case(case)
    assert (scuc.Prefilter(case).check_many(schedules).feasible == feasible).all()
    unguarded = scuc.read_case(case.to_tables() | {"contingencies": None})
    assert scuc.solve(case, gap=0).cost > scuc.solve(unguarded, gap=0).cost + 1


def test_a_rejection_names_the_loss_and_its_proof_holds():
    case, on = corridor(**LOSSY), np.array([[True], [False]])
    case = scuc.Case.from_tables(**case.to_tables() | {"demand": {"period": [1], "B": 200}})
    verdict = scuc.Prefilter(case).check(on)
    (reason,), (cut,), (certificate,) = verdict.reasons, verdict.cuts, verdict.certificates
    assert (reason.rule, reason.shortfall) == ("outage", pytest.approx(200 / 2 - 60))
    assert "after the loss of trip" in reason.message
    assert cut.value(case, on) < 0 <= cut.value(case, [[1], [1]])
    limits = rules.schedule_limits(case, on)
    assert Auditor(case, 1e-6).certificate_fault(limits, Extent.horizon(case), certificate) is None
    assert [DeviceScheduleLP(case).accepts(each) for each in (on, on | True)] == [False, True]


@pytest.mark.parametrize(("delivered", "rules_broken"), [(120, []), (121, ["outage"])])
def test_the_checker_sees_an_overload_after_the_loss(delivered, rules_broken):
    sent = delivered / 0.8
    power, none = [[sent], [300 - delivered]], np.zeros((2, 1))
    operation = Operation.of(corridor(**LOSSY), [[1], [1]], power, none, link_flows=[[sent]])
    assert [each.rule for each in violations(operation)] == rules_broken


def test_a_link_between_islands_is_skipped_and_named_unless_it_is_out():
    case = corridor(
        demand="period,B\n1,300\n2,300\n3,300",
        planned_outages="line,link,first,last\nL1,,2,3\nL2,,2,3\n,DC,3,3",
    )
    with pytest.warns(scuc.InputWarning, match="cut a link between islands, in the .*: trip"):
        solution = scuc.solve(case, gap=0)
    assert solution.dispatch.loc["cheap"].tolist() == pytest.approx([120, 200, 0])
    assert Reference(case).least_cost(np.ones((2, 3))) == pytest.approx(solution.cost)
    (note,) = solution.notes
    assert note.startswith("1 contingency is not secured in period 2,") and note.endswith("trip.")
    secured, skipped, *_ = (statement.text for statement in security(case, met=True))
    assert secured.startswith("1 outage, 1 with the loss of a link, is secured")
    assert skipped.endswith("cut a link between islands (trip).")


def test_n_minus_1_adds_each_link():
    case = scuc.read_case(DATA / "defaults" / "hvdc_loss_not_in_n_minus_1", n_minus_1=True)
    solution = scuc.solve(case, gap=0)
    assert solution.cost == pytest.approx(120 * 10 + 180 * 50)
    assert set(solution.binding["outage"]) >= {"DC"}
    assert scuc.read_case(case.to_tables(), n_minus_1=True) == case


@pytest.mark.parametrize(
    ("changes", "added"),
    [
        ({}, ()),
        ({"contingencies": "contingency,line\nL1,L1"}, ("DC",)),
        ({"contingencies": "contingency,line\nL1,L2"}, ("L1 (line)", "DC")),
        ({"contingencies": "contingency,line,link\nDC,L1,\nDC,,DC"}, ("DC (link)",)),
        (
            {"links": LINKS + "L2,A,B,9,0,1", "contingencies": "contingency,line\nT,L1"},
            ("L2 (link)",),
        ),
    ],
)
def test_n_minus_1_gives_each_loss_a_name_of_its_own(changes, added):
    before = corridor(**changes)
    case = scuc.read_case(before.to_tables(), n_minus_1=True)
    assert case.contingencies.names == before.contingencies.names + added
    assert scuc.read_case(case.to_tables()) == case


def test_the_column_is_checked_and_goes_with_the_links():
    with pytest.raises(scuc.InputError, match="unknown link 'DK'"):
        corridor(contingencies="contingency,link\ntrip,DK")
    with pytest.raises(scuc.InputError, match="exactly one unit, line or link"):
        corridor(contingencies="contingency,link,line\ntrip,DC,L1")
    tables = corridor(contingencies="contingency,link,line\nT,DC,\nT,,L1").to_tables()
    with pytest.warns(scuc.InputWarning, match="dropped"):
        assert scuc.read_case(tables, ignore=["links"]).contingencies.line == ("L1",)


def test_a_pickled_table_from_before_the_column_loses_no_link():
    table = pickle.loads(pickle.dumps(Contingencies(names=("T",), unit=("",), line=("L1",))))
    assert table == corridor(contingencies="contingency,line\nT,L1").contingencies
