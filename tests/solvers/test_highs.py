import _thread
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.highs import add_rows, column_values, has_solution, make_model, run


def small_model(**options):
    return make_model([1, 3], 0, 5, np.array([[1.0, 1.0]]), 1.5, np.inf, **options)


def endless_milp():
    """A market split problem with slacks: solutions come at once, and the proof never does."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 60))
    target = weights.sum(axis=1) // 2
    binary = np.arange(72) < 60
    matrix = np.hstack([weights, np.eye(6), -np.eye(6)])
    return make_model(~binary, 0, np.where(binary, 1, 1e4), matrix, target, target, integer=binary)


def test_rows_can_be_added(capfd):
    highs = small_model()
    add_rows(highs, np.array([[0.0, 1.0]]), 1, np.inf)
    assert run(highs) == "optimal"
    assert column_values(highs) == pytest.approx([0.5, 1])
    add_rows(highs, np.array([[0.0, 1.0]]), 6, np.inf)
    assert run(highs) == "infeasible"
    assert capfd.readouterr().out == ""


def test_thread_count_may_change_within_a_process():
    for threads in (1, 2, 1):
        highs = small_model(integer=[True, False], threads=threads)
        assert run(highs) == "optimal"
        assert column_values(highs) == pytest.approx([2, 0])


def test_models_run_side_by_side():
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(run, [small_model(integer=True) for _ in range(12)])) == {"optimal"}


def test_huge_coefficient_is_refused_rather_than_dropped():
    with pytest.raises(scuc.InputError, match=r"1e\+16"):
        add_rows(small_model(), np.array([[1e16, 1.0]]), 0, 1)


@pytest.mark.parametrize("integer", [False, True])
def test_earlier_runs_count_toward_the_limit_of_an_lp_only(integer, monkeypatch):
    highs = small_model(integer=integer)
    monkeypatch.setattr(highs, "getRunTime", lambda: 5000.0)
    run(highs, time.monotonic() + 1000)
    assert (highs.getOptionValue("time_limit")[1] > 5000) != integer


def test_deadline_stops_a_run():
    assert run(endless_milp(), time.monotonic()) == "stopped"


def test_ctrl_c_stops_the_solver_and_keeps_its_solution():
    highs, presses = endless_milp(), [_thread.interrupt_main]
    highs.cbMipImprovingSolution.subscribe(lambda _: presses and presses.pop()())
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(highs, time.monotonic() + 60)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert highs.getModelStatus().name == "kInterrupt"
    assert has_solution(highs)
