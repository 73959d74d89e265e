"""c(lambda) beside the paper's own unit categories, and the subgradient method."""

import dataclasses
from collections import Counter

import numpy as np
import pytest

import scuc_pyomo as scuc
from tests.support import case_from_text


def shift_factors(case):
    """The paper's Gamma, by a dense inverse with the first bus as reference."""
    incidence = np.zeros((len(case.line_names), len(case.bus_names)))
    incidence[range(len(incidence)), case.lines.from_bus] = 1
    incidence[range(len(incidence)), case.lines.to_bus] = -1
    weighted = incidence[:, 1:] / case.lines.reactance[:, None]
    return np.pad(weighted @ np.linalg.inv(incidence[:, 1:].T @ weighted), ((0, 0), (1, 0)))


def paper_term(alpha, mu, p_min, p_max, r_max, ramp, before, first_or_last):
    """One unit's term as the five subproblems of the proof give it, and the branch taken."""
    if first_or_last:
        return alpha * p_min, "E2" if np.isinf(ramp) else "E3^0"
    if np.isinf(ramp):
        if alpha <= 0:
            return alpha * p_min + mu * r_max, "E1 low"
        if alpha <= mu:
            return alpha * p_max + (mu - alpha) * r_max, "E1 knee"
        return alpha * p_max, "E1 high"
    low, high = max(p_min, before - ramp), min(p_max, before + ramp)
    if high <= p_max - r_max:
        if alpha <= 0:
            return alpha * low + mu * r_max, "E3^1 low"
        return alpha * high + mu * r_max, "E3^1 high"
    if p_max - r_max <= low:
        if alpha <= mu:
            return alpha * low + mu * (p_max - low), "E3^2 low"
        return alpha * high + mu * (p_max - high), "E3^2 high"
    if alpha <= 0:
        return alpha * low + mu * r_max, "E3^3 low"
    if alpha <= mu:
        return alpha * (p_max - r_max) + mu * r_max, "E3^3 knee"
    return alpha * high + mu * (p_max - high), "E3^3 high"


def test_three_points_equal_the_papers_categories(guo31):
    # Less reserve per unit moves the knee up, so that ramp windows fall below it too.
    units = dataclasses.replace(guo31.units, reserve_max=guo31.units.reserve_max / 2)
    case = dataclasses.replace(guo31, units=units)
    pre, gamma, count = scuc.Prefilter(case), shift_factors(case), len(case.line_names)
    rng, branches = np.random.default_rng(0), Counter()
    for _ in range(200):
        t, on = rng.integers(24), rng.random(16) < 0.8
        weights = rng.random(2 * count + 3) * np.append([1, 1, 1], rng.random(2 * count) < 0.1)
        edge = np.isfinite(units.startup_limit[:, 0]) & (rng.random(16) < 0.4)
        before = np.where(edge, units.p_min[:, t], rng.uniform(units.p_min, units.p_max)[:, t])
        first = edge & (rng.random(16) < 0.5)
        upper, lower = weights[3 : 3 + count], weights[3 + count :]
        expected = (
            -(weights[0] - weights[1]) * case.demand[:, t].sum()
            - weights[2] * case.reserve[t]
            - (lower - upper) @ gamma @ case.demand[:, t]
            + (upper + lower) @ case.lines.limit
        )
        for i in np.flatnonzero(on):
            alpha = weights[0] - weights[1] + (lower - upper) @ gamma[:, units.bus[i]]
            data = (
                units.p_min[i, t],
                units.p_max[i, t],
                units.reserve_max[i, t],
                units.ramp_up[i, t],
            )
            term, branch = paper_term(alpha, weights[2], *data, before[i], edge[i])
            expected += term
            branches[branch] += 1
        context = {"previous": before, "first": first, "last": edge & ~first}
        assert pre.dual_value(weights, on, t + 1, **context) == pytest.approx(expected, abs=1e-7)
    assert len(branches) == 12


def test_equal_balance_weights_give_zero(guo31):
    weights = np.zeros(89)
    weights[:2] = 0.5
    assert scuc.Prefilter(guo31).dual_value(weights, np.zeros(16), 12) == 0


@pytest.fixture(scope="module")
def states():
    return np.random.default_rng(1).random((400, 16)) < 0.7


@pytest.mark.parametrize("method", ["exact", "subgradient"])
def test_a_certificate_and_the_end_of_its_trace_are_c(guo31, states, method):
    pre = scuc.Prefilter(guo31, method=method)
    verdicts = pre.check_states(states, 12)
    assert verdicts.rejected.sum() > 50
    for index in np.flatnonzero(verdicts.rejected)[:50]:
        verdict = verdicts[index]
        value = pre.dual_value(verdict.certificate.multipliers[12], states[index], 12)
        assert value < 0
        assert [verdict.certificate.value, verdict.trace[-1]] == pytest.approx([value] * 2)


def test_the_subgradient_method_cannot_prove_feasibility(guo31, states):
    exact = scuc.Prefilter(guo31).check_states(states, 12)
    found = scuc.Prefilter(guo31, method="subgradient", steps=30).check_states(states, 12)
    assert not found.feasible.any() and found.undecided[exact.feasible].all()
    undecided = found[np.flatnonzero(exact.feasible)[0]]
    assert str(undecided) == "undecided"
    assert len(undecided.trace) == 31 and (undecided.trace >= 0).all()


def test_the_subgradient_method_starts_where_it_is_told(guo31, states):
    exact = scuc.Prefilter(guo31).check_states(states, 12)
    hardest = np.argmax(exact.pivots * exact.rejected)
    start = exact[hardest].certificate.multipliers[12]
    pre = scuc.Prefilter(guo31, method="subgradient", steps=0)
    assert pre.check_states(states[hardest], 12).undecided.all()
    assert pre.check_states(states[hardest], 12, multipliers=start).rejected.all()
    started = scuc.Prefilter(guo31).check_states(states, 12, multipliers=start)
    assert np.array_equal(started.feasible, exact.feasible)
    assert started.decided_by[hardest] == "subgradient"


@pytest.mark.parametrize(
    ("multipliers", "message"),
    [
        ([1, 0, 0], "5 values"),
        ([1, 0, -1, 0, 0], "value 3"),
        ([1, 0, np.nan, 0, 0], "value 3"),
        ("high", "multipliers"),
        (scuc.Multipliers(reserve=-1), "at least 0"),
        (scuc.Multipliers(balance=(1, 2)), "each island"),
        (scuc.Multipliers(lines={("X", None): 1}), "'X' is not a line"),
        (scuc.Multipliers(lines={("L", "L"): 1}), "not an outage"),
    ],
)
def test_bad_multipliers_are_refused(multipliers, message):
    case = case_from_text(
        units="unit,bus,p_max\nA,1,10",
        demand="period,2\n1,5",
        lines="line,from_bus,to_bus,reactance,limit\nL,1,2,0.1,9",
    )
    with pytest.raises(scuc.InputError, match=message):
        scuc.Prefilter(case).dual_value(multipliers, [1], 1)
