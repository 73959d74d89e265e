"""Each kind of fault, planted in the filter, is caught, saved and can be replayed."""

from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.prefilter import Evaluation
from scuc_pyomo.prefilter.verdicts import StateVerdict, Verdict
from scuc_validation import replay, run_campaign
from scuc_validation.campaign.replaying import save_disagreements

pytestmark = pytest.mark.sweep

STATES = {"samples": 120}
SCHEDULES = {"samples": 0, "schedules": 15}
MORNING = dict(SCHEDULES)  # enough where the fault needs no line to bind


def misread(change):
    """A filter that works faultlessly, but on a case that is slightly wrong."""

    def plant(monkeypatch):
        real = scuc.Prefilter
        monkeypatch.setattr(scuc, "Prefilter", lambda case, **kw: real(change(case), **kw))

    return plant


def line_limits_times(factor):
    return misread(lambda c: replace(c, lines=replace(c.lines, limit=c.lines.limit * factor)))


def garbled(owner, name, change):
    def plant(monkeypatch):
        real = getattr(owner, name)
        read = real.fget if isinstance(real, property) else real.func
        spoilt = property(lambda self: None if (v := read(self)) is None else change(v))
        monkeypatch.setattr(owner, name, spoilt)

    return plant


def cost_cuts_moved_by(amount):
    def moved(self, index, real=Evaluation.cost_cut):
        return replace(cut := real(self, index), constant=cut.constant + amount)

    return lambda monkeypatch: monkeypatch.setattr(Evaluation, "cost_cut", moved)


def without_lines(certificate):
    weights = {t: replace(m, lines={}) for t, m in certificate.multipliers.items()}
    return replace(certificate, multipliers=weights)


FAULTS = {
    "lax lines": (line_limits_times(1.3), STATES, "false_accept"),
    "strict lines": (line_limits_times(0.8), STATES, "false_reject"),
    "lax schedules": (
        misread(
            lambda c: replace(
                c, reserve=c.reserve * 0, lines=replace(c.lines, limit=c.lines.limit * 9)
            )
        ),
        SCHEDULES,
        "false_accept",
    ),
    "strict schedules": (line_limits_times(0.8), SCHEDULES, "false_reject"),
    "state dispatch": (garbled(StateVerdict, "dispatch", lambda p: p + 1e-4), STATES, "bad_proof"),
    "state reserve": (garbled(StateVerdict, "reserve", lambda r: r * np.nan), STATES, "bad_proof"),
    "certificate": (garbled(StateVerdict, "certificate", without_lines), STATES, "bad_proof"),
    "no certificate": (garbled(StateVerdict, "certificate", lambda _: None), STATES, "bad_proof"),
    "dispatch": (garbled(Verdict, "dispatch", lambda p: p * 1.00001), MORNING, "bad_proof"),
    "overstated value": (
        garbled(Verdict, "certificates", lambda cs: [replace(c, value=2 * c.value) for c in cs]),
        MORNING,
        "bad_proof",
    ),
    "low cost": (garbled(Evaluation, "cost", lambda c: c * 0.9998), MORNING, "bad_proof"),
    "high bound": (garbled(Evaluation, "bound", lambda b: b * 1.0002), MORNING, "bad_proof"),
    "loose bound": (garbled(Evaluation, "bound", lambda b: b * 0.9998), MORNING, "bad_proof"),
    "violation": (garbled(Evaluation, "violation", lambda v: v * 1.001), MORNING, "bad_proof"),
    "rule count": (garbled(Evaluation, "broken_rules", lambda n: n + 1), MORNING, "bad_proof"),
    "high cost cut": (cost_cuts_moved_by(200), MORNING, "bad_proof"),
    "low cost cut": (cost_cuts_moved_by(-200), MORNING, "bad_proof"),
    "cut too deep": (
        garbled(
            Verdict, "cuts", lambda cuts: [replace(c, constant=c.constant - 1e4) for c in cuts]
        ),
        MORNING,
        "bad_proof",
    ),
}


@pytest.mark.parametrize(("plant", "sizes", "expected"), FAULTS.values(), ids=FAULTS)
def test_a_planted_fault_is_caught(guo31, table6, tmp_path, plant, sizes, expected):
    if sizes is MORNING:
        guo31, table6 = guo31.slice(1, 6), table6.iloc[:, :6]
    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        result = run_campaign(guo31, **sizes, near=table6)
        save_disagreements(result, tmp_path)
        assert not result.agrees
        assert result.agreement[expected].sum() > 0
        saved = result.disagreements[0]["file"]
        assert not replay(saved).agrees
    assert replay(saved).agrees


def test_a_block_missing_from_the_pyomo_model_is_caught(monkeypatch):
    build_model = scuc.build_model

    def incomplete(case):
        model = build_model(case)
        model.uc.balance.deactivate()
        model.uc.transmission.deactivate()
        return model

    monkeypatch.setattr(scuc, "build_model", incomplete)
    result = run_campaign("random", samples=0, milp=25)
    assert result.agreement["false_accept"].sum() > 0
