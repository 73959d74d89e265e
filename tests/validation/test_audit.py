"""An audit confirms a sound filter, counts distinct states exactly, and catches planted faults."""

from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.prefilter import StateVerdict, bulk_proofs
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.kernel import data
from scuc_validation import random_case, replay, run_campaign
from scuc_validation.campaign import audit_judge, plan, report
from scuc_validation.campaign.audit_judge import AuditJudge
from scuc_validation.campaign.replaying import save_disagreements
from scuc_validation.cli import main
from scuc_validation.reference.grid import grid_of
from scuc_validation.reference.rules import state_limits
from scuc_validation.state_samplers import States
from tests.support import exit_code

pytestmark = pytest.mark.sweep


@pytest.fixture(scope="module")
def case():
    """guo31, with every loss of a line that splits nothing."""
    guo31 = scuc.read_case("guo31")
    secured = {"outage": grid_of(guo31, 0).on_a_loop(), "emergency_limit": 1.3 * guo31.lines.limit}
    return replace(guo31, lines=replace(guo31.lines, **secured))


def audit(case, **options):
    return run_campaign(case, **{"samples": 200, "period": 7, "audit": True, **options})


def test_a_sound_filter_is_confirmed_on_every_kind_of_proof(case):
    results = audit(case), audit("random", samples=400, period=None)
    for result in results:
        summary = result.summary
        assert result.agrees
        assert summary["proofs_checked"] == summary["states"]
        assert 0.2 < summary["infeasible_states"] / summary["states"] < 0.8
        assert "ramp_boundary" in set(result.agreement["sampler"])
    causes = {cause for result in results for cause in result.agreement["cause"]}
    assert causes >= {"none", "unit_rule", "outage", "line", "reserve", "demand"}


def test_an_audit_counts_as_the_lp_does():
    small = random_case(3, units=6, buses=5)
    fast, slow = (run_campaign(small, exhaustive=True, audit=flag) for flag in (True, False))
    columns = ["cause", "feasible", "infeasible"]
    exact = slow.agreement[slow.agreement["test"] == "check_states"]
    assert fast.agreement[columns].to_numpy().tolist() == exact[columns].to_numpy().tolist()
    assert fast.summary["distinct_states"] == slow.summary["distinct_states"]


def test_states_left_undecided_get_their_proofs_one_by_one(case, monkeypatch):
    def undecided(*arguments):
        arguments[-4][:] = data.UNDECIDED
        return len(arguments[-4]), 0

    expected = audit(case, samples=100).agreement
    monkeypatch.setattr(bulk_proofs, "keep_proofs", undecided)
    assert audit(case, samples=100).agreement.equals(expected)


def test_proofs_do_not_depend_on_the_room_for_rows(case, monkeypatch):
    expected = audit(case).agreement
    monkeypatch.setattr(bulk_proofs, "_ROWS_PER_CALL", 0)
    assert audit(case).agreement.equals(expected)


def test_no_overload_after_an_outage_is_screened_out(case):
    grid, rng = grid_of(case, 0), np.random.default_rng(0)
    flows = case.lines.limit[:, None] * (rng.normal(0, 0.5, (43, 1)) + rng.normal(0, 0.2, (43, 60)))
    one_by_one = [grid.excess(flow, 0, 0.0).excess.max(initial=0) for flow in flows.T]
    assert np.count_nonzero(one_by_one) > 10
    assert grid.overloads(flows, 0) == pytest.approx(one_by_one)


def test_distinct_states_are_exact_over_chunks_and_resumed_runs(monkeypatch, tmp_path):
    small, seen, real = random_case(3, units=5, periods=2), set(), AuditJudge.judge

    def noting(self, sampler, states):
        for k, on in enumerate(states.on):
            ranges = state_limits(small, on, self.t, **states.context(k))[:3]
            seen.add((self.t, *on, *np.ravel(ranges)))
        real(self, sampler, states)

    monkeypatch.setattr(AuditJudge, "judge", noting)
    monkeypatch.setattr(plan, "_AUDIT_CHUNK", 200)
    monkeypatch.setattr(report, "write_page", lambda *_: None)
    for samples in 200, 500:
        summary = audit(small, samples=samples, period=None, out=tmp_path).summary
        assert summary["distinct_states"] == len(seen) < summary["states"] == samples
    with pytest.raises(scuc.InputError, match="differs in its audit"):
        run_campaign(small, out=tmp_path)


def verdicts(old, new):
    def plant(monkeypatch):
        def judge_states(*arguments, real=Engine.judge_states):
            results = real(*arguments)
            results[np.flatnonzero(results[:, 0] == old)[:1], 0] = new
            return results

        monkeypatch.setattr(Engine, "judge_states", judge_states)

    return plant


def proofs(**changes):
    def plant(monkeypatch):
        def spoilt(*arguments, **context):
            found = bulk_proofs.prove_states(*arguments, **context)
            return found._replace(**{name: change(found) for name, change in changes.items()})

        monkeypatch.setattr(audit_judge, "prove_states", spoilt)

    return plant


def misread(table, name, change):
    """A filter that works faultlessly, but on a case that is slightly wrong."""

    def plant(monkeypatch):
        def prefilter(case, real=scuc.Prefilter, **options):
            part = getattr(case, table) if table else case
            part = replace(part, **{name: change(getattr(part, name))})
            return real(replace(case, **{table: part}) if table else part, **options)

        monkeypatch.setattr(scuc, "Prefilter", prefilter)

    return plant


FAULTS = {
    "wrong accept": (verdicts(data.PERIOD_FAILS, data.FEASIBLE), "batch accepts"),
    "wrong reject": (verdicts(data.FEASIBLE, data.PERIOD_FAILS), "batch rejects"),
    "undecided": (verdicts(data.FEASIBLE, data.UNDECIDED), "undecided"),
    "no proof": (proofs(feasible=lambda p: p.feasible & False), "no proof"),
    "dispatch": (proofs(power=lambda p: p.power + 2e-7), "misses the demand"),
    "dispatch of NaN": (proofs(power=lambda p: p.power * np.nan), "by nan MW"),
    "certificate": (proofs(line_weights=lambda p: -p.line_weights), "proves nothing"),
    "negative weight": (proofs(reserve=lambda p: p.reserve - 9), "negatively"),
    "no such outage": (proofs(line_keys=lambda p: p.line_keys + np.array([0, 0, 99])), "no limit"),
    "unit rule": (proofs(by_unit_rule=lambda p: ~p.feasible), "no unit rule"),
    "missed outages": (misread("lines", "outage", np.zeros_like), "misses a line limit"),
    "tight lines": (misread("lines", "emergency_limit", lambda x: x - 5), "proves nothing"),
    "loose ramps": (misread("units", "ramp_up", lambda x: x + 1), "misses an output limit"),
    "no reserve": (misread("", "reserve", np.zeros_like), "misses the reserve"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(name, case, monkeypatch):
    plant, message = FAULTS[name]
    plant(monkeypatch)
    result = audit(case)
    assert not result.agrees
    assert any(message in each["message"] for each in result.disagreements)


def test_a_fault_is_saved_and_replayed(case, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        FAULTS["missed outages"][0](patch)
        result = audit(case)
        found = result.disagreements[-1]
        save_disagreements(replace(result, disagreements=(found,)), tmp_path)
        assert replay(found["file"]).disagreements[0]["message"] == found["message"]
    assert replay(found["file"]).agrees


def test_a_fixed_status_that_the_filter_overlooks_is_caught(case, monkeypatch):
    status = np.ones_like(case.units.status)
    misread("units", "status", lambda x: np.full_like(x, -1))(monkeypatch)
    judge = AuditJudge(replace(case, units=replace(case.units, status=status)), 1e-6)
    judge.turn_to(8)
    judge.judge("uniform", States(~np.eye(16, dtype=bool)))
    assert {each["message"] for each in judge.tally.disagreements} == {
        "the state goes against a fixed status"
    }


def test_the_command_reports_and_exits_with_1_on_a_fault(monkeypatch, tmp_path, capsys):
    def code():
        return exit_code(main, "theorem", "guo31", "--audit", "--samples", 200)

    monkeypatch.chdir(tmp_path)
    assert not code()
    assert "States audited: 200" in capsys.readouterr().out
    FAULTS["wrong accept"][0](monkeypatch)
    assert code() == 1
    assert list(tmp_path.glob("scuc-disagreements/audit-*.json"))


def test_an_audit_takes_devices_and_catches_a_wrong_dispatch(monkeypatch):
    result = run_campaign("random", samples=500, audit=True, devices=True, modes=True)
    assert result.agrees and 0 < result.summary["infeasible_states"] < result.summary["states"]
    real = StateVerdict.dispatch.fget
    monkeypatch.setattr(StateVerdict, "dispatch", property(lambda self: real(self) + 1))
    wrong = run_campaign(random_case(0, devices=["storage"]), samples=60, audit=True)
    assert wrong.agreement["bad_proof"].sum() > 0
