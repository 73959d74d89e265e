"""What goes in, and how batches are run."""

import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.prefilter.proofs import near


@pytest.fixture(scope="module")
def pre(guo31):
    return scuc.Prefilter(guo31)


@pytest.fixture
def schedules(guo31, table6):
    return near(table6.to_numpy(), guo31, np.random.default_rng(3), 900, most_flips=1)


def test_threads_change_nothing(guo31, pre):
    states = np.random.default_rng(4).random((150_000, 16)) < 0.7
    one, two = (p.check_states(states, 12) for p in (pre, scuc.Prefilter(guo31, threads=2)))
    assert np.array_equal(one.feasible, two.feasible) and np.array_equal(one.pivots, two.pivots)
    assert np.array_equal(pre.check_states(states[::-1], 12).feasible[::-1], one.feasible)


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_any_executor_gives_the_same_answers(pre, schedules, kind):
    expected, calls = pre.check_many(schedules), []
    pool = (
        ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, get_context("spawn"))
    )
    with pool:
        found = pre.check_many(schedules, executor=pool, progress=lambda *now: calls.append(now))
    assert np.array_equal(found.feasible, expected.feasible) and 0 < found.feasible.sum() < 900
    assert len(calls) > 1 and calls[-1] == (900, 900)
    assert [found[k].feasible for k in range(-300, 0, 7)] == found.feasible[-300::7].tolist()


def test_a_stream_is_judged_without_being_kept(pre, schedules):
    def stream(repeats):
        buffer = np.empty_like(schedules[0])
        for _ in range(repeats):
            for buffer[...] in schedules:
                yield buffer

    assert np.array_equal(pre.screen(stream(1)).passed, pre.screen(schedules).passed)
    tracemalloc.start()
    screened = pre.screen(stream(20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(screened) == 18_000 and peak < 20 * schedules.nbytes / 4
    with pytest.raises(scuc.InputError, match="not kept"):
        screened[0]


def test_frames_are_aligned_by_name_and_period(pre, table6):
    assert pre.check(table6.iloc[::-1, ::-1]).commitment.equals(table6)
    assert pre.check_many([table6, ~table6]).feasible.tolist() == [True, False]
    assert pre.check_many(pd.concat({"a": ~table6, "b": table6})).feasible.tolist() == [False, True]
    assert pre.check_states(table6[12][::-1], 12).feasible.tolist() == [True]
    assert pre.check_states(table6[[12, 3]].T, 12).feasible.tolist() == [True, False]


def test_solver_noise_is_rounded_and_later_edits_do_not_leak(pre, table6):
    values = table6.to_numpy() + 5e-5
    assert pre.check(values).feasible
    on = table6.to_numpy().copy()
    verdict, verdicts = pre.check(on), pre.check_many(on[None])
    on[:] = False
    assert verdict.commitment.equals(table6) and verdicts[0].feasible


def test_empty_batches(pre):
    assert len(pre.check_states(np.empty((0, 16)), 1)) == len(pre.screen([])) == 0
    assert pre.check_many(np.empty((0, 16, 24))).feasible.shape == (0,)


def test_a_filter_and_a_verdict_survive_pickling(pre, table6):
    assert pickle.loads(pickle.dumps(pre)).check(table6).feasible
    verdict = pre.check(~table6)
    assert str(pickle.loads(pickle.dumps(verdict))) == str(verdict)


def with_value(shape, at, value):
    array = np.ones(shape)
    array[at] = value
    return array


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.check_states(with_value(16, 2, np.nan), 1), "unit G3 has status nan"),
        (lambda p: p.check_states(with_value(16, 2, 0.5), 1), "neither 0 nor 1"),
        (lambda p: p.check_states(np.ones((3, 15)), 1), r"got \(3, 15\)"),
        (lambda p: p.check_states(np.ones(16), 0), "from 1 to 24"),
        (lambda p: p.check_states(np.ones(16), 1.5), "whole number"),
        (lambda p: p.check_states(np.ones(16), 1, previous=np.ones((2, 16))), "previous"),
        (lambda p: p.check_states(np.ones(16), 1, previous=[np.inf] * 16), "G1 has inf"),
        (lambda p: p.screen(with_value((900, 16, 24), (700, 1, 4), 2)), "700: unit G2, period 5"),
        (lambda p: p.screen(np.ones((0, 3, 3))), "expected shape"),
        (lambda p: p.check(np.ones((24, 16))), "expected shape"),
        (lambda p: p.check(np.ones((2, 16, 24))), "expected one schedule"),
        (lambda p: p.check([["on"] * 24] * 16), "expected numbers"),
        (lambda p: p.check([[1, 1], [1]]), "rectangular"),
        (lambda p: p.check(pd.DataFrame(np.ones((16, 24)))), "cannot tell the units"),
        (lambda p: p.check(pd.DataFrame(1, p.case.unit_names[1:], range(1, 25))), "missing: G1"),
        (lambda p: p.check(pd.DataFrame(1, p.case.unit_names, range(24))), "numbered from 1"),
        (lambda p: p.screen(np.ones((16, 24)), executor=4), "Executor"),
        (lambda p: scuc.Prefilter("guo31"), "read_case"),
        (lambda p: scuc.Prefilter(p.case, threads=0), "threads"),
        (lambda p: scuc.Prefilter(p.case, tolerance=np.nan), "tolerance"),
        (lambda p: scuc.Prefilter(p.case, method="simplex"), "method"),
    ],
)
def test_bad_input_is_refused(pre, call, message):
    with pytest.raises(scuc.InputError, match=message):
        call(pre)


def test_the_filter_needs_neither_pyomo_nor_highs():
    code = (
        "import sys, scuc_pyomo as s; c = s.read_case('guo31');"
        "assert s.Prefilter(c).check(s.read_schedule('guo31_table6', c)).feasible;"
        "print({'pyomo', 'highspy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("method", ["exact", "subgradient"])
def test_batches_and_their_verdicts_pickle(guo31, table6, method):
    pre, on = scuc.Prefilter(guo31, method=method), np.stack([table6, table6])
    on[1, 6, 7:] = False
    states = pre.check_states(on[:, :, 11], 12, last=np.zeros(16, bool))
    for batch in pre.check_many(on), pre.screen(on), states:
        copy = pickle.loads(pickle.dumps(batch))
        assert copy.rejected[1] and copy.rejected.tolist() == batch.rejected.tolist()
        verdict = batch[1]
        assert str(copy[1]) == str(verdict) == str(pickle.loads(pickle.dumps(verdict)))
    assert pickle.loads(pickle.dumps(states[1])).trace.tolist() == states[1].trace.tolist()
    assert pickle.loads(pickle.dumps(pre.check_many(iter(on)))).rejected[1]


@pytest.mark.parametrize("margin", [0, 4e-7, 8e-7, 1.5e-6, 3e-6, 20])
def test_what_a_batch_learns_changes_no_verdict(guo31, pre, margin):
    """Each line is set so that the first state lies on the boundary, or just beyond it."""
    states = np.random.default_rng(5).random((400, 16)) < 0.75
    edge = next(k for k, v in enumerate(pre.check_states(states, 12)) if "L6_7" in str(v))
    overload = pre.check_states(states[edge], 12)[0].reasons[0].shortfall
    lines = replace(guo31.lines, limit=guo31.lines.limit + overload - margin)
    states[::7] = states[edge]
    near_edge = scuc.Prefilter(replace(guo31, lines=lines))
    batch, alone = (
        near_edge.check_states(states, 12),
        [near_edge.check_states(s, 12) for s in states],
    )
    assert batch.feasible.tolist() == [one.feasible[0] for one in alone]
    assert batch.decided_by.tolist() == [one.decided_by[0] for one in alone]
    assert batch.pivots.sum() < 0.7 * sum(one.pivots[0] for one in alone)
