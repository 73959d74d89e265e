"""Each audit of a device's rule can fail, and the campaign catches a filter that misreads one."""

from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.prefilter import Certificate, Multipliers
from scuc_pyomo.prefilter.verdicts import Verdict
from scuc_validation import replay, run_campaign
from scuc_validation.campaign.replaying import save_disagreements
from scuc_validation.reference.audit import Auditor
from scuc_validation.reference.dispatch_audit import DispatchAudit, Witness
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.rules import schedule_limits
from tests.support import WITH_DEVICES, case_from_text
from tests.validation.test_planted_faults import garbled, misread

pytestmark = [pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning"), pytest.mark.sweep]

EVERYTHING = {
    "units": "unit,bus,p_min,p_max\nA,a,20,100\nB,b,0,100\nC,b,0,15",
    "demand": "period,a,b\n1,0,80",
    "lines": "line,from_bus,to_bus,reactance,limit,emergency_limit\nL,a,b,0.1,60,55",
    "links": "link,from_bus,to_bus,p_max\nK,a,b,10",
    "storage": "store,bus,charge_max,discharge_max,energy_max,initial_energy\nS,b,20,20,30,25",
    "reserve_products": "product,direction\nrise,up\nfall,down",
    "reserve_offers": "product,unit,store,limit,offline\nrise,C,,30,1\nrise,,S,30,0\nfall,A,,50,0",
    "reserve": "period,rise,fall\n1,10,10",
    "constraints": "constraint,max\nN,100",
    "constraint_terms": "constraint,quantity,element\nN,power,A\nN,flow,L",
    "contingencies": "contingency,unit\ntrip,B",
}
SOUND = {
    "power": [50, 20, 0],
    "reserve": [20, 0, 0],
    "sent": [10],
    "charge": [0],
    "discharge": [10],
    "energy": [15],
    "awards": [10, 5, 10],
    "deployed": [10, 10],
}
SPOILT = {
    "a link's limit": {"sent": [11]},
    "an offer's limit": {"awards": [10, -1, 10]},
    "a unit's room below": {"awards": [10, 5, 31]},
    "an idle unit's capacity": {"awards": [16, 5, 10]},
    "a product's requirement": {"awards": [10, 5, 9]},
    "a store's charging limit": {"charge": [-1]},
    "a store's discharging limit": {"discharge": [21]},
    "a store's energy limit": {"energy": [31]},
    "a store's energy balance": {"energy": [16]},
    "a store's power for reserve": {"awards": [10, 11, 10]},
    "a store's energy for reserve": {"energy": [4]},
    "a constraint": {"power": [56, 14, 0]},
    "the reserve that a bus can deploy": {"deployed": [4, 16]},
    "the make-up of a lost unit": {"deployed": [10, 9]},
    "a line limit after a contingency": {"deployed": [16, 4]},
}


def missed(amounts):
    case = case_from_text(**EVERYTHING)
    tables = {name: np.array(values, float)[:, None] for name, values in amounts.items()}
    witness = Witness(**tables | {"deployed": {"trip": tables["deployed"]}})
    limits = schedule_limits(case, np.array([[True], [True], [False]]))
    misses = DispatchAudit(case, limits, Extent.horizon(case), witness).misses()
    return {rule for rule, miss in misses if miss.max(initial=0) > 1e-9}


def test_a_sound_dispatch_misses_nothing():
    assert not missed(SOUND)


@pytest.mark.parametrize("rule", SPOILT)
def test_each_rule_of_a_dispatch_can_be_missed(rule):
    assert rule in missed(SOUND | SPOILT[rule])


@pytest.mark.parametrize(
    ("weights", "fault"),
    [
        ({"products": {"fall": 1.0}}, None),
        ({"products": {"rise": 1.0}}, "but c = 30"),
        ({"products": {"fall": -1.0}}, "negatively"),
        ({"products": {"other": 1.0}}, "no product"),
        ({"constraints": {"N": 1.0}}, "but c = 150"),
        ({"constraints": {"N": -1.0}}, "a limit that N does not have"),
        ({"contingencies": {"trip": (1.0,)}}, "but c = 40"),
        ({"contingencies": {"trip": (1.0, 1.0)}}, "other islands"),
        ({"contingencies": {"other": (1.0,)}}, "where there is none"),
        ({"lines": {("L", "other"): 1.0}}, "no limit"),
        ({}, "but c = 0"),
    ],
)
def test_a_certificate_is_worked_out_anew(weights, fault):
    """With A off nobody offers `fall`, and the store and C can rise by 25 and 15 MW."""
    case = case_from_text(**EVERYTHING)
    limits = schedule_limits(case, np.array([[False], [True], [False]]))
    certificate = Certificate({1: Multipliers(**weights)}, -10.0)
    found = Auditor(case, 1e-6).certificate_fault(limits, Extent.horizon(case), certificate)
    assert found is None if fault is None else fault in found


def test_a_store_that_cannot_keep_its_limits_needs_no_multipliers():
    case = case_from_text(
        units="unit,p_max\nA,100",
        demand="period,a\n1,10\n2,10",
        storage="store,charge_max,discharge_max,energy_max,final_energy\nS,5,5,20,11",
    )
    limits = schedule_limits(case, np.ones((1, 2), bool))
    empty = Certificate({}, -1.0)
    assert Auditor(case, 1e-6).certificate_fault(limits, Extent.horizon(case), empty) is None
    result = run_campaign(case, samples=8, schedules=5)
    assert result.agrees and "storage" in set(result.agreement["cause"])


def changed(table, column, change):
    def plant(case):
        old = getattr(case, table)
        return replace(case, **{table: replace(old, **{column: change(getattr(old, column))})})

    return misread(plant)


def without(field):
    def strip(certificate):
        weights = {t: replace(m, **{field: {}}) for t, m in certificate.multipliers.items()}
        return replace(certificate, multipliers=weights)

    return garbled(Verdict, "certificates", lambda certificates: list(map(strip, certificates)))


FAULTS = [
    ("storage_runs_dry", changed("storage", "initial_energy", lambda e: e + 50), "false_accept"),
    ("zonal_reserve", changed("reserve_products", "requirement", lambda r: 0 * r), "false_accept"),
    ("emission_cap", changed("constraints", "max", lambda most: 9 * most), "false_accept"),
    ("reserve_behind_a_line", changed("lines", "emergency_limit", lambda m: 9 * m), "false_accept"),
    ("line_out_for_a_period", changed("planned_outages", "out", np.logical_not), "bad_proof"),
    ("storage_shifts_energy", garbled(Verdict, "stored_energy", lambda e: e + 0.01), "bad_proof"),
    ("nested_reserve", garbled(Verdict, "awards", lambda awards: 0.5 * awards), "bad_proof"),
    ("reserve_behind_a_line", garbled(Verdict, "deployment", lambda up: up + 0.01), "bad_proof"),
    ("zonal_reserve", without("products"), "bad_proof"),
    ("emission_cap", without("constraints"), "bad_proof"),
    ("reserve_behind_a_line", without("contingencies"), "bad_proof"),
]


@pytest.mark.parametrize(("name", "plant", "expected"), FAULTS)
def test_a_planted_fault_is_caught_and_replayed(name, plant, expected, tmp_path):
    case = scuc.read_case(WITH_DEVICES / name)
    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        result = run_campaign(case, samples=0, schedules=15, near=case.units.status != 0)
        save_disagreements(result, tmp_path)
        assert result.agreement[expected].sum() > 0
        saved = result.disagreements[0]["file"]
        assert not replay(saved).agrees
    assert replay(saved).agrees
