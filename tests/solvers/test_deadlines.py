"""A time limit reaches into every long step, and leaves the case fit for the next call."""

import _thread
import signal
import threading
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import scuc_pyomo as scuc
from scuc_pyomo import deadlines, highs
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter.fallback import find_proof
from scuc_pyomo.solvers import options
from scuc_pyomo.solvers.diagnosis import diagnose


@pytest.fixture
def case():
    case = scuc.read_case("guo31").slice(1, 3)
    lines = replace(case.lines, emergency_limit=3 * case.lines.limit)
    return replace(case, lines=replace(lines, outage=np.ones(43, bool)))


def is_cut_off(step):
    with deadlines.cut_off_at(time.monotonic() - 1):
        step()
        return False
    return True


def test_a_deadline_holds_within_later_ones_and_ends_with_its_block():
    def within_a_later_one():
        with deadlines.cut_off_at(np.inf):
            assert deadlines.seconds_left() < 0
        deadlines.check_time()

    assert is_cut_off(within_a_later_one)
    assert deadlines.seconds_left() == np.inf


def test_screening_and_the_fallback_are_cut_off_and_can_be_run_again(case):
    assert is_cut_off(lambda: network_of(case).grid.outage_shares)
    verdict = scuc.Prefilter(case).check(scuc.solve(case, gap=0.05).commitment)
    span = verdict._candidate.span
    assert is_cut_off(lambda: find_proof(case, span, 1e-6))
    assert verdict.feasible and isinstance(find_proof(case, span, 1e-6), np.ndarray)


def test_cuts_are_cut_off_and_can_be_read_again(case):
    verdict = scuc.Prefilter(case).check(np.zeros((16, 3)))
    assert is_cut_off(lambda: verdict.reasons)
    assert verdict.failing_periods == (1, 2, 3)
    assert is_cut_off(lambda: verdict.cuts)
    assert len(verdict.cuts) == len(verdict.reasons)


def test_a_diagnosis_without_time_still_gives_a_reason(case):
    with deadlines.cut_off_at(time.monotonic() - 1):
        (reason,) = diagnose(case.replace(reserve=1e5))
    assert "needs more time" in reason.message


def test_every_call_that_is_overdue_returns_and_claims_nothing(case, monkeypatch):
    monkeypatch.setattr(options, "_OVERRUN_SECONDS", 0)
    on = np.ones((16, 3))
    for call, arguments in (scuc.solve, ()), (scuc.dispatch, (on,)), (scuc.repair, (on,)):
        assert call(case, *arguments, time_limit=0).status == "unknown"
    assert scuc.solve(case, method="lagrangian", time_limit=0).status == "unknown"
    model = scuc.build_model(case, lines="lazy")
    results = pyo.SolverFactory("scuc").solve(model, timelimit=0, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert scuc.solve(case, gap=0.05).feasible


def test_an_lp_calls_no_python_until_ctrl_c_and_then_stops(monkeypatch):
    rng, size = np.random.default_rng(0), 3000
    matrix = sparse.random_array((size, size), density=0.01, rng=rng, format="csr")
    model = highs.make_model(-rng.random(size), 0, 1, matrix, -np.inf, 1, presolve="off")
    polled_before, poll = [], highs._Run._poll
    monkeypatch.setattr(
        highs._Run, "_poll", lambda run, e: polled_before.append(run._cancelled) or poll(run, e)
    )
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    press = threading.Timer(0.2, _thread.interrupt_main)
    try:
        with pytest.raises(KeyboardInterrupt):
            press.start()
            highs.run(model, time.monotonic() + 60)
    finally:
        press.cancel()
        signal.signal(signal.SIGINT, handler)
    assert model.is_abandoned or model.getModelStatus().name == "kInterrupt"
    assert all(polled_before)
