"""The prices that come with a dispatch."""

from typing import NamedTuple

from scuc_pyomo.arrays import Floats, Ints


class Duals(NamedTuple):
    """Prices per MWh, and the line rows with a shadow price as parallel arrays."""

    prices: Floats
    """(bus, period)"""
    reserve_prices: Floats
    line: Ints
    outage: Ints
    period: Ints
    flow: Floats
    limit: Floats
    shadow_price: Floats
    """What one more MW of the limit saves per hour; above 0."""
    product_prices: Floats
    constraint_prices: Floats
