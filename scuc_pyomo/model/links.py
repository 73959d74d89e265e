"""Controllable connections between two buses, such as HVDC."""

import pandas as pd

from scuc_pyomo.model.formulation import Formulation, family


def _declare(form: Formulation) -> None:
    data, labels = form.case.links, form.by_period(form.case.links.names)
    flow = form.add_columns("link_flow", True, labels, lower=data.p_min, upper=data.p_max)
    form.inject(flow, data.from_bus, -1.0)
    form.inject(flow, data.to_bus, data.efficiency)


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

        cost:  period_hours * cost * link_flow

    The flow leaves `from_bus`, and `efficiency` times it reaches `to_bus`.
    """
    form.add_cost(form.case.settings.period_hours * form.case.links.cost[:, None], form.link_flow)
