"""Screened outage shares answer as the whole matrix does."""

from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.data import derived
from scuc_pyomo.network import flows
from scuc_pyomo.network.network import network_of, outage_pairs
from scuc_pyomo.results import power_flow


def secured(case):
    lines = replace(case.lines, outage=np.ones(len(case.line_names), bool))
    return replace(case, lines=replace(lines, emergency_limit=1.3 * lines.limit))


@pytest.mark.parametrize("near", [0.0, 0.05, 0.3, 1e9])
def test_the_worst_outage_is_that_of_the_whole_matrix(near, monkeypatch):
    monkeypatch.setattr(flows, "_NEAR", near)
    monkeypatch.setattr(flows, "_ENTRIES_AT_ONCE", 500)
    monkeypatch.setattr(power_flow, "_LARGE_SHARE", near)
    case, rng = secured(scuc.read_case("guo31")), np.random.default_rng(0)
    network, lines = network_of(case), np.arange(len(case.line_names))
    grid, limit = network.grid, case.lines.emergency_limit[:, None]
    net = rng.normal(size=case.demand.shape) * rng.uniform(50, 900, case.periods)
    net -= net.mean(axis=0)
    by_outage = (grid.row_factors(lines, np.full(len(lines), lost)) for lost in grid.outages)
    after = np.abs([factors @ net + offsets[:, None] for factors, offsets in by_outage])
    over = after.max(axis=0) > limit
    assert 0.05 < over.mean() < 0.95

    checker = derived(case, power_flow.PowerFlow)
    for worst, cause in (
        grid.worst_outages(grid.flows(net), limit),
        checker.worst_outages(net, {}, np.broadcast_to(limit, over.shape)),
    ):
        assert np.array_equal(np.abs(worst) > limit, over)
        assert np.abs(worst[over]) == pytest.approx(after.max(axis=0)[over])
        named = after[np.searchsorted(grid.outages, cause[over]), *np.nonzero(over)]
        assert named == pytest.approx(np.abs(worst[over]))

    pairs = outage_pairs(network, network.stages[0], case.lines.limit)
    effect = np.abs(grid.outage_shares.rows(lines)) * case.lines.limit[grid.outages]
    binds = (effect > limit - case.lines.limit[:, None]) & (lines[:, None] != grid.outages)
    line, position = np.nonzero(binds)
    expected = set(zip(line, grid.outages[position], strict=True))
    assert set(zip(pairs.line, pairs.outage, strict=True)) == expected
