"""Controllable connections between two buses, such as HVDC."""

import pandas as pd

from scuc_pyomo.model.formulation import Formulation, family
from scuc_pyomo.model.modes import add_modes, has_modes


def _declare(form: Formulation) -> None:
    data, labels = form.case.links, form.by_period(form.case.links.names)
    flow = form.add_columns("link_flow", True, labels, lower=data.p_min, upper=data.p_max)
    form.inject(flow, data.from_bus, -1.0)
    form.inject(flow, data.to_bus, data.efficiency)
    # Those two terms would turn the loss of a negative flow into a gain, at both ends.
    reverses = (data.efficiency < 1)[:, None] & (data.p_min < 0)
    form.add_columns("link_forward", reverses, labels, upper=data.p_max.clip(0))
    reverse = form.add_columns("link_reverse", reverses, labels, upper=-data.p_min)
    for buses in data.from_bus, data.to_bus:
        form.inject(reverse, buses, data.efficiency - 1.0)


@family(
    "LinksBlock",
    declare=_declare,
    tables=("links",),
    has_cost=True,
    outputs={"link_flows": "link_flow"},
    index=lambda case: pd.Index(case.links.names, name="link"),
    words="the limits of the links",
)
def links(form: Formulation) -> None:
    """The links, over the shared variable `link_flow` [link, period], from `p_min` to `p_max`.

        direction:         link_flow = link_forward - link_reverse
        may_link_forward:  link_forward <= p_max * link_mode
        may_link_reverse:  link_reverse <= -p_min * (1 - link_mode)
        cost:              cost_hours * cost * link_flow

    A positive flow leaves `from_bus`, and `efficiency` times it reaches `to_bus`; a negative one
    goes the other way. Only a link with losses and a negative `p_min` has these rows, the shared
    `link_forward` and `link_reverse`, and the binary `link_mode`.
    """
    forward, reverse, split = form.link_forward, form.link_reverse, form.columns["link_reverse"]
    terms = [(1, form.link_flow), (-1, forward), (1, reverse)]
    form.add_rows("direction", split.where, split.labels, terms=terms, lower=0, upper=0)
    add_modes(form, "link", ("link_forward", "link_reverse"), has_modes(form, forward, reverse))
    form.add_cost(form.case.settings.cost_hours * form.case.links.cost, form.link_flow)
