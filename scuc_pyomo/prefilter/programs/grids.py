"""Lay all of a case's grids out for the restarting kernel."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.formulation import ABSENT, Formulation
from scuc_pyomo.network.flows import FlowMap
from scuc_pyomo.network.network import network_of
from scuc_pyomo.network.screening import has_line_limits
from scuc_pyomo.prefilter.dual import filter_model
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import Grids
from scuc_pyomo.prefilter.layout import as_indices, flattened_solve


class Injections(NamedTuple):
    """Each way in which a column enters the grid: always in group 0, else after one contingency."""

    column: Ints
    bus: Ints
    factor: Floats
    group: Ints


def injections_of(case: Case) -> Injections:
    """Return them by period, of which there are none if no line has a limit."""
    model = filter_model(case)
    form, found = model.form, [(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0, int))]
    groups = [form.injections, *form.after_loss.values()] if has_line_limits(case) else []
    for group, injections in enumerate(groups):
        for columns, buses, coefficient in injections:
            parts = np.broadcast_arrays(columns, buses[:, None], coefficient, group)
            found.append(tuple(part[columns != ABSENT] for part in parts))  # type: ignore[arg-type]
    every = Injections._make(map(np.concatenate, zip(*found, strict=True)))
    order = np.lexsort((every.group, model.column_period[every.column]))
    return Injections._make(part[order] for part in every)


def grids_of(case: Case) -> Grids:
    network, form = network_of(case), filter_model(case).form
    checks = [[(NONE, stage.grid), *stage.after.items()] for stage in network.stages]
    grids = list(dict.fromkeys(grid for own in checks for _, grid in own))
    lines, nothing = np.arange(len(case.line_names)), np.zeros((len(case.bus_names), 1))
    solves = [flattened_solve(case, grid, lines, every_bus=True) for grid in grids]
    stacked = "bus_node", "from_node", "to_node", "from_gain", "to_gain"
    steps = "step_target", "step_source", "step_factor"
    arrays: dict[str, Any] = {name: np.array([own[name] for own in solves]) for name in stacked}
    arrays |= {name: np.concatenate([own[name] for own in solves]) for name in steps}
    outages = [number for own in checks for number, _ in own]
    return Grids(
        **arrays,
        first_step=_firsts([len(solve["step_factor"]) for solve in solves]),
        shift_flow=np.array([grid.flows(nothing)[:, 0] for grid in grids]),
        from_bus=as_indices(case.lines.from_bus),
        to_bus=as_indices(case.lines.to_bus),
        first_check=_firsts([len(own) for own in checks]),
        check_grid=np.array([grids.index(grid) for own in checks for _, grid in own]),
        check_outage=np.array(outages),
        check_ports=np.array([_group_of(form, number) for number in outages]),
        **_single_outages([stage.grid for stage in network.stages], has_line_limits(case)),
    )


def _firsts(counts: Any) -> Ints:
    return np.cumsum([0, *counts])


def _group_of(form: Formulation, contingency: int) -> int:
    return 1 + list(form.after_loss).index(contingency) if contingency in form.after_loss else 0


def _single_outages(stages: list[FlowMap], are_limited: bool) -> dict[str, Any]:
    lines = len(stages[0].susceptance) * (are_limited and any(len(s.outages) for s in stages))
    far_effect, loading, amplification = np.zeros((3, len(stages), lines))
    first_pair = np.zeros((len(stages), lines + 1), np.int64)
    pairs = [(np.empty(0, int), np.empty(0), np.empty(0))]
    for k, grid in enumerate(stages):
        first_pair[k] = sum(len(each[0]) for each in pairs)
        if lines and len(lost := grid.outages):
            line, outage, share, scale, far_effect[k] = grid.outage_shares.screened()
            loading[k, lost] = 1.0 / scale[lost]
            amplification[k, lost] = 1.0 / grid.outage_shares.elsewhere
            effect = np.abs(share) * scale[outage]
            order = np.lexsort((-effect, line))
            first_pair[k] += np.searchsorted(line[order], np.arange(lines + 1))
            pairs.append((outage[order], share[order], effect[order]))
    outage, share, effect = map(np.concatenate, zip(*pairs, strict=True))
    return {
        "first_pair": as_indices(first_pair),
        "pair_outage": as_indices(outage),
        "pair_share": share,
        "pair_effect": effect,
        "far_effect": far_effect,
        "loading": loading,
        "amplification": amplification,
    }
