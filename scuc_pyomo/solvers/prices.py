"""The prices that follow from the duals of a dispatch."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.model.constraints import constraints
from scuc_pyomo.model.formulation import Formulation, values_at
from scuc_pyomo.model.line_rows import LineKeys, coefficients
from scuc_pyomo.network.network import network_of
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.tolerances import COEFFICIENT


def duals_of(
    form: Formulation, x: Floats, stated: Floats, keys: LineKeys, shadow: Floats, offset: Any = 0.0
) -> Duals:
    """Take the duals of the stated rows and the shadow prices of some line rows, all per hour.

    `offset` is what rows outside the formulation add to each (bus, period) price.
    """
    case = form.case
    keys, shadow = keys.select(shadow > COEFFICIENT), shadow[shadow > COEFFICIENT]
    factors, room = coefficients(case, keys)
    prices = (stated @ form.on_demand).reshape(case.demand.shape) + offset
    np.subtract.at(prices.T, keys.period, shadow[:, None] * factors)
    # More demand at a bus can always be shed there.
    prices = np.minimum(prices, np.where(case.demand >= 0, case.settings.unserved_price, np.inf))

    net = form.net_injections(x)[:, keys.period]
    for number, changes in form.changes_after_loss(x).items():
        net += (keys.outage == number) * changes[:, keys.period]
    limit = network_of(case).row_limits(keys.line, keys.outage, keys.period)
    flow = keys.direction * (limit + np.einsum("rb,br->r", factors, net) - room)
    plain, *products = _product_prices(form, stated)
    lines = keys.line, keys.outage, keys.period, flow, limit, shadow
    by_product = np.reshape(products, (-1, case.periods))
    return Duals(prices + 0.0, plain, *lines, by_product, _constraint_prices(form, stated))


def _product_prices(form: Formulation, stated: Floats) -> list[Floats]:
    """An award earns the duals of all the requirements that it meets. `reserve` comes first."""
    data = form.case.reserve_products
    rows = form.rows_of("product").index if data.names else ()
    own = dict(zip(data.names, rows, strict=True)) | {PLAIN: form.rows_of("reserve").index}
    return [
        np.sum([values_at(stated, own[met]).clip(0) for met in data._chain(name)], axis=0) + 0.0
        for name in (PLAIN, *data.names)
    ]


def _constraint_prices(form: Formulation, stated: Floats) -> Floats:
    case, whole = form.case, form.case.constraints._over_horizon
    prices = np.zeros((len(whole), case.periods))
    for side in ("min", "max") if len(whole) else ():
        prices -= values_at(stated, form.rows[constraints.name, side].index)
    prices[whole] = case.settings.cost_hours * prices[whole, -1:]
    return prices + 0.0
