"""After the loss of a unit, the others and the stores make up its output from their awards.

After the loss of a link, the lines carry what it delivered. The line limits after any loss are
in `transmission.py`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import deployment_rows, losses, outage_names, unit_losses
from scuc_pyomo.case.devices import Contingencies
from scuc_pyomo.model.formulation import ABSENT, Formulation, Injection, family
from scuc_pyomo.model.offers import offers_of
from scuc_pyomo.model.reserves import AWARDS
from scuc_pyomo.model.thermal import usable_reserve
from scuc_pyomo.network.network import network_of


def _index(case: Case) -> Any:
    (numbers, buses), names = deployment_rows(case), outage_names(case)
    labels = [names[k] for k in numbers], [case.bus_names[bus] for bus in buses]
    return pd.MultiIndex.from_arrays(labels, names=["contingency", "bus"])


def _enforced(case: Case, number: int) -> Bools:
    network = network_of(case)
    return np.array([number in stage.after for stage in network.stages])[network.stage_of]


def _upward(form: Formulation) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield (source, period) columns of upward awards, with each source's unit or -1, and bus."""
    yield usable_reserve(form), np.arange(len(form.power)), form.case.units.bus
    offers = offers_of(form.case)
    for name in filter(form.columns.__contains__, AWARDS):
        yield tuple(x[offers.upward] for x in (form.columns[name].index, offers.unit, offers.bus))  # type: ignore[misc]


def _deliverable(form: Formulation) -> Iterator[tuple[Ints, Ints]]:
    """Yield the awards that outlast each contingency, with their rows of `deployment_rows`."""
    numbers, buses = deployment_rows(form.case)
    for number in unit_losses(form.case):
        members = np.flatnonzero(numbers == number)
        for columns, units, at in _upward(form):
            kept = ~np.isin(units, losses(form.case)[number].units)
            yield columns[kept], members[np.searchsorted(buses[members], at[kept])]


def _declare(form: Formulation) -> None:
    case, index, upper = form.case, _index(form.case), np.append(form.bounds()[1], 0.0)
    numbers = deployment_rows(case)[0]
    most: Floats = np.zeros((len(numbers), case.periods))
    for columns, rows in _deliverable(form):
        np.add.at(most, rows, upper[columns])
    for number in unit_losses(case):
        most[numbers == number] *= _enforced(case, number)
    names = (np.array(index.get_level_values(k), dtype=object)[:, None] for k in range(2))
    form.add_columns("deployed", most > 0, (*names, form.periods), upper=most)
    for number in losses(case):
        if changes := [*_after_lost_units(form, number), *_after_lost_links(form, number)]:
            form.after_loss[number] = changes


def _after_lost_units(form: Formulation, number: int) -> Iterator[Injection]:
    case = form.case
    if len(lost := losses(case)[number].units):
        numbers, buses = deployment_rows(case)
        members, output = (
            numbers == number,
            np.where(_enforced(case, number), form.power[lost], ABSENT),
        )
        yield Injection(form.deployed[members], buses[members], np.ones((members.sum(), 1)))
        yield Injection(output, case.units.bus[lost], -np.ones((len(lost), 1)))


def _after_lost_links(form: Formulation, number: int) -> Iterator[Injection]:
    """What arrived stays at the sending end, so that the island keeps its balance.

    In either direction that is `efficiency * link_flow`, with the flow's sign.
    """
    links = form.case.links
    if len(lost := losses(form.case)[number].links):
        flow = np.where(_enforced(form.case, number), form.link_flow[lost], ABSENT)
        yield Injection(flow, links.from_bus[lost], links.efficiency[lost, None])
        yield Injection(flow, links.to_bus[lost], -links.efficiency[lost, None])


@family(
    "ContingenciesBlock",
    declare=_declare,
    tables=("contingencies",),
    without=lambda case: replace(case, contingencies=Contingencies()),
    outputs={"deployment": "deployed"},
    index=_index,
    words="the reserve for the contingencies",
)
def contingencies(form: Formulation) -> None:
    """The loss of units, over the shared variable `deployed` [contingency, bus, period].

        awarded[contingency, bus, t]:     deployed <= the upward awards at the bus, less the lost
                                                      units', with `reserve` among them
        made_up[contingency, island, t]:  sum of deployed = the lost units' output in the island

    `TransmissionBlock` holds the line limits after each contingency, with these changes and
    those of the lost links.
    """
    case, deployed, network = form.case, form.columns["deployed"], network_of(form.case)
    rows = form.add_rows(
        "awarded", deployed.where, deployed.labels, terms=[(1, deployed.index)], upper=0
    )
    for columns, at in _deliverable(form):
        rows.add(-1, columns, at=at)

    island, time = network.by_period("island_of_bus"), form.periods - 1
    numbers = unit_losses(case)
    needed = np.zeros((len(network.island_demand), len(numbers), case.periods), dtype=bool)
    changes = [
        (k, each) for k, loss in enumerate(numbers) for each in _after_lost_units(form, loss)
    ]
    for k, (columns, buses, _) in changes:
        needed[island[buses][columns != ABSENT], k, np.nonzero(columns != ABSENT)[1]] = True
    names = form.by_period([outage_names(case)[number] for number in numbers])[0]
    labels = names, np.arange(1, len(needed) + 1)[:, None, None], form.periods
    tag: Any = {"rule": "contingency", "coupling": True}
    rows = form.add_rows("made_up", needed, labels, lower=0, upper=0, **tag)
    for k, (columns, buses, coefficient) in changes:
        rows.add(coefficient, columns, at=(island[buses], k, time))
