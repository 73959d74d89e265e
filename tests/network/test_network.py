"""Flows, outages and screening against dense solves of the grid with each line taken out."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.model import transmission
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import Network, flow_ranges, outage_pairs, unit_windows
from scuc_validation import random_case
from tests.support import TINY, case_from_text


def dense_flows(case, injection, without=None):
    """Return the flows and the rank of the grid's equations."""
    lines = case.lines
    incidence = np.eye(len(case.bus_names))[lines.from_bus] - np.eye(len(injection))[lines.to_bus]
    susceptance = np.where(np.arange(len(incidence)) == without, 0, 1 / lines.reactance)
    shift = case.settings.base_mva * np.radians(lines.phase_shift)
    matrix = incidence.T @ (susceptance[:, None] * incidence)
    angles, _, rank, _ = np.linalg.lstsq(
        matrix, injection + incidence.T @ (susceptance * shift), 1e-11
    )
    return susceptance * (incidence @ angles - shift), rank


@pytest.mark.parametrize("seed", range(25))
def test_flows_before_and_after_each_outage(seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        case = random_case(seed, buses=9)
        reactance = case.lines.reactance * np.where(np.arange(len(case.line_names)), 1, -0.13)
        lines = replace(case.lines, reactance=reactance, outage=np.ones(len(reactance), bool))
        network = Network(case := replace(case, lines=lines)).grid
    injection = rng.normal(0, 50, len(case.bus_names))
    islands = network.island_of_bus
    injection -= (np.bincount(islands, injection) / np.bincount(islands))[islands]
    intact, rank = dense_flows(case, injection)
    flows, every = network.flows(injection[:, None]), np.arange(len(intact))
    assert flows[:, 0] == pytest.approx(intact, abs=1e-7)
    worst = np.zeros(len(intact))
    for outage in (INTACT, *every):
        after, rank_after = dense_flows(case, injection, outage)
        assert (outage in network.skipped_outages) == (rank_after < rank)
        if rank_after == rank:
            factors, offsets = network.row_factors(every, np.full(len(every), outage))
            assert factors @ injection + offsets == pytest.approx(after, abs=1e-6)
            worst = np.maximum(worst, np.abs(after) * (outage != INTACT))
    assert np.abs(network.worst_outages(flows)[0][:, 0]) == pytest.approx(worst, abs=1e-6)


def test_an_outage_that_splits_the_grid_is_named():
    with pytest.warns(scuc.InputWarning, match="split the grid: L4$"):
        network = Network(scuc.read_case(TINY / "outage_that_splits_the_grid"))
    assert network.grid.outages.tolist() == [0, 1, 2]


def test_reactances_that_cancel_are_refused():
    lines = "line,from_bus,to_bus,reactance\nL,1,2,0.1\nM,1,2,-0.1"
    with pytest.raises(scuc.InputError, match=r"negative reactances cancel \(M\)"):
        Network(case_from_text(units="unit,bus,p_max\nA,1,9", demand="period,2\n1,5", lines=lines))


def test_screening_keeps_every_row_that_can_bind(guo31):
    lines = replace(guo31.lines, outage=np.ones(43, bool), emergency_limit=1.3 * guo31.lines.limit)
    with warnings.catch_warnings(action="ignore"):
        network = Network(replace(guo31, lines=lines))
    low, high = flow_ranges(network, *unit_windows(network.case))
    bound = np.maximum(-low, high).max(axis=1)
    pairs = outage_pairs(network, network.stages[0], bound)
    kept, violated = set(zip(pairs.line, pairs.outage, strict=True)), set()
    rng = np.random.default_rng(0)
    for _ in range(100):
        room = guo31.units.p_max[order := rng.permutation(16)]
        power = np.clip(guo31.demand.sum(axis=0) - (room.cumsum(axis=0) - room), 0, room)
        injections = -network.case.demand
        np.add.at(injections, network.case.units.bus, power[np.argsort(order)])
        flows = network.grid.flows(injections)
        assert (low - 1e-6 <= flows).all() and (flows <= high + 1e-6).all()
        overloads, _ = transmission.violated(network.case, injections, 1e-6)
        violated.update(zip(overloads.line, overloads.outage, strict=True))
    violated = {row for row in violated if row[1] != INTACT}
    assert violated and violated <= kept and len(kept) < 43 * len(network.grid.outages) / 2
