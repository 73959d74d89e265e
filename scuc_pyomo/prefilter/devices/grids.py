"""Lay all of a case's grids out for the sparse kernel."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Ints
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.network.network import Network, network_of
from scuc_pyomo.network.screening import OutagePairs, has_line_limits, outage_pairs
from scuc_pyomo.prefilter.devices.layout import Layout
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.sparse.data import Grids
from scuc_pyomo.prefilter.layout import as_indices, flattened_solve


def lay_out_grids(layout: Layout, tolerance: float, every_pair: bool) -> Grids:
    """Unless `every_pair`, leave out the outages that cannot bind while intact limits hold."""
    case, network = layout.case, network_of(layout.case)
    checks = [[(NONE, stage.grid), *stage.after.items()] for stage in network.stages]
    grids = list(dict.fromkeys(grid for own in checks for _, grid in own))
    lines, nothing = np.arange(len(case.line_names)), np.zeros((len(case.bus_names), 1))
    solves = [flattened_solve(case, grid, lines, every_bus=True) for grid in grids]
    stacked = "bus_node", "from_node", "to_node", "from_gain", "to_gain"
    steps = "step_target", "step_source", "step_factor"
    arrays: dict[str, Any] = {name: np.array([own[name] for own in solves]) for name in stacked}
    arrays |= {name: np.concatenate([own[name] for own in solves]) for name in steps}
    return Grids(
        **_ports(layout),
        stage=network.stage_of,
        first_check=_firsts([len(own) * has_line_limits(case) for own in checks]),
        check_grid=np.array([grids.index(grid) for own in checks for _, grid in own]),
        check_outage=np.array([number for own in checks for number, _ in own]),
        first_step=_firsts([len(solve["step_factor"]) for solve in solves]),
        **arrays,
        shift_flow=np.array([grid.flows(nothing)[:, 0] for grid in grids]),
        limit=network.limit.T.copy(),
        emergency_limit=network.emergency_limit.T.copy(),
        **_pairs(network, tolerance, every_pair),
    )


def _firsts(counts: Any) -> Ints:
    return np.cumsum([0, *counts])


def _ports(layout: Layout) -> dict[str, Any]:
    form, found = layout.source.form, []
    for outage, injections in {NONE: form.injections, **form.after_loss}.items():
        for columns, buses, coefficient in injections:
            parts = np.broadcast_arrays(
                layout.position[columns], buses[:, None], coefficient, outage
            )
            found.append([part[columns != ABSENT] for part in parts])
    column, bus, factor, lost = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(column, kind="stable")
    return {
        "first_port": np.searchsorted(column[order], layout.model.first_column),
        "port_column": as_indices(column[order]),
        "port_bus": as_indices(bus[order]),
        "port_factor": factor[order],
        "port_outage": lost[order],
    }


def _pairs(network: Network, tolerance: float, every: bool) -> dict[str, Any]:
    found = [
        outage_pairs(network, stage, network.limit[:, stage.periods].max(axis=1) + tolerance, every)
        for stage in network.stages
    ]
    ends, before = np.arange(len(network.limit) + 1), _firsts([len(own.line) for own in found])
    firsts = [np.searchsorted(own.line, ends) for own in found] + before[:-1, None]
    pairs = OutagePairs(*map(np.concatenate, zip(*found, strict=True)))
    return {
        "first_pair": as_indices(firsts),
        "pair_outage": as_indices(pairs.outage),
        "pair_share": pairs.share,
        "pair_effect": pairs.effect,
        "amplification": float(np.abs(pairs.share).max(initial=1.0) - 1.0),
    }
