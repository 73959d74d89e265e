"""Links, by every route."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.results.checker import Operation, violations
from scuc_validation import random_case, run_campaign
from tests.blocks.helpers import optimum
from tests.support import DATA, case_from_text

APART = {
    "units": "unit,bus,p_max,cost_linear\ncheap,a,200,10\ndear,b,50,50",
    "demand": "period,a,b\n1,0,80",
    "links": "link,from_bus,to_bus,p_min,p_max,efficiency,cost\nK,a,b,0,60,0.95,2",
}
APART_COST = 60 * (10 + 2) + 23 * 50


@pytest.mark.parametrize("seed", range(3))
def test_the_harness_checks_each_proof(seed):
    case = random_case(seed, units=5, periods=4, buses=5, links=True)
    result = run_campaign(case, samples=80, schedules=25, milp=5)
    assert result.agrees
    assert result.summary["state_fallbacks"] == 0


def test_drawing_links_changes_nothing_but_the_demand():
    plain, linked = (random_case(4, penalties=True, links=links) for links in (False, True))
    assert linked.links.names and linked != plain
    assert replace(linked, links=plain.links, demand=plain.demand) == plain


def test_results_show_the_flows_their_cost_and_the_prices(tmp_path):
    solution = scuc.solve(case_from_text(**APART))
    assert solution.link_flows.loc["K", 1] == pytest.approx(60)
    assert (solution.cost, solution.costs.loc["links", 1]) == pytest.approx((APART_COST, 120))
    assert solution.prices[1].tolist() == pytest.approx([10, 50])
    solution.write(tmp_path)
    assert (tmp_path / "link_flows.csv").read_text() == "link,1\nK,60.0\n"


def test_a_reason_and_its_cut_count_what_the_link_can_bring():
    case = case_from_text(**APART)
    verdict = scuc.Prefilter(case).check([[1], [0]])
    (reason,) = verdict.reasons
    assert (verdict.decided_by, reason.rule, reason.shortfall) == (
        "period_test",
        "demand",
        pytest.approx(23),
    )
    assert "within the limits of the links" in reason.message
    assert reason.switches[0].unit == "dear"
    assert scuc.Prefilter(case).check_states([1, 1], 1)[0].link_flows["K"] >= 30 / 0.95 - 1e-6
    with pytest.raises(scuc.InputError, match="knows only units and lines, not links"):
        scuc.Prefilter(case, method="subgradient")


def test_the_checker_sees_a_flow_beyond_its_limit_and_a_loss_left_out():
    case, none = case_from_text(**APART), np.zeros((2, 1))
    for sent, made, rule in (70, 80 - 66.5, "link"), (60, 20, "demand"):
        operation = Operation.of(case, [[1], [1]], [[sent], [made]], none, link_flows=[[sent]])
        assert [each.rule for each in violations(operation)] == [rule]


def test_the_block_holds_the_cost():
    model = scuc.build_model(case_from_text(**APART))
    model.uc.links.deactivate()
    for solver in "highs", "scuc":
        assert optimum(model, solver) == pytest.approx(APART_COST - 120)
    assert optimum(pickle.loads(pickle.dumps(model))) == pytest.approx(APART_COST - 120)


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_a_case_with_links_is_stored_whole(tmp_path, target):
    case = random_case(1, links=True)
    scuc.write_case(case, tmp_path / target)
    assert scuc.read_case(tmp_path / target) == case == pickle.loads(pickle.dumps(case))
    assert (case.slice(1, 2).links.p_max == case.links.p_max[:, :2]).all()
    with pytest.warns(scuc.InputWarning, match="dropped 'links' as asked"):
        assert not scuc.read_case(tmp_path / target, ignore=["links"]).links.names


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("K,a,b,0,60,1.5", "column efficiency: 1.5 is outside the usable range"),
        ("K,a,b,0,60,0", "column efficiency: it must be above 0"),
        ("K,a,b,70,60,1", "column p_min: p_min 70 is above p_max 60"),
        ("K,a,b,0,60,1\nJ,b,b,0,60,1", "the link starts and ends at bus 'b'"),
        ("K,a,b,0,60,1\nK,b,a,0,60,1", "'K' is given twice"),
    ],
)
def test_a_bad_row_gets_one_message(row, message):
    with pytest.raises(scuc.InputError, match=f"^links, row [01], .*{message}[^\n]*$"):
        case_from_text(**APART | {"links": f"link,from_bus,to_bus,p_min,p_max,efficiency\n{row}"})


def test_egrets_dc_branch_is_a_link_unless_it_is_ignored(tmp_path):
    data = json.loads((DATA / "faults" / "egret_spill_at_empty_bus.json").read_text())
    (tmp_path / "ac.json").write_text(json.dumps(data))
    ends = [
        data["elements"][kind][next(iter(data["elements"][kind]))]["bus"]
        for kind in ("load", "generator")
    ]
    link = {"from_bus": ends[0], "to_bus": ends[1], "rating_long_term": 10}
    data["elements"]["dc_branch"] = {"D": link}
    (tmp_path / "dc.json").write_text(json.dumps(data))
    solution = scuc.solve(scuc.read_case(tmp_path / "dc.json"))
    assert solution.link_flows.loc["D", 1] == pytest.approx(-10)
    assert solution.cost == pytest.approx(60 * 10 + 50 * 1000)
    assert scuc.read_case(tmp_path / "dc.json", ignore=["hvdc"]) == scuc.read_case(
        tmp_path / "ac.json"
    )
