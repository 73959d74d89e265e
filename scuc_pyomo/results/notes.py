"""What the reader of a result should know: the limits passed at their price, and further notes."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, outage_names
from scuc_pyomo.network.topology import why_skipped
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.power_flow import PowerFlow
from scuc_pyomo.text import listing, megawatts
from scuc_pyomo.tolerances import CHECK

_TYPES = {"period": int, "rule": str, "element": object, "contingency": object, "amount": float}


class Priced(NamedTuple):
    """By how much each (element, period) passes one kind of limit."""

    rule: str
    amounts: Floats
    names: Sequence[str | None]
    what: str
    place: str


def priced(operation: Operation) -> tuple[Priced, ...]:
    case, products = operation.case, operation.case.reserve_products.names
    constraints = case.constraints.names
    return (
        Priced("unserved", operation.unserved, case.bus_names, "unserved load", "at bus"),
        Priced("surplus", operation.surplus, case.bus_names, "surplus output", "at bus"),
        Priced("reserve", operation.reserve_shortfall[None], [None], "missing reserve", ""),
        Priced("overload", operation.overloads, case.line_names, "overloads", "on line"),
        Priced("reserve", operation.product_shortfall, products, "missing reserve", "of"),
        Priced("constraint", operation.constraint_excess, constraints, "missed constraints", "in"),
    )


def violation_list(operation: Operation) -> pd.DataFrame:
    rows = sorted(_rows(operation), key=lambda row: (row[0], -row[-1]))
    return pd.DataFrame(rows, columns=list(_TYPES), dtype=object).astype(_TYPES)


def _rows(operation: Operation) -> Iterator[tuple[int, str, str | None, str | None, float]]:
    for rule, amounts, names, *_ in priced(operation):
        if rule != "overload":
            for row, t in np.argwhere(amounts > CHECK).tolist():
                yield t + 1, rule, names[row], None, float(amounts[row, t])
    names, tight = [*outage_names(operation.case), None], operation.tight_lines
    excess = np.abs(tight.flow) - tight.limit
    for k in np.flatnonzero(excess > CHECK):
        line, outage = names[tight.line[k]], names[tight.outage[k]]
        yield int(tight.period[k]) + 1, "overload", line, outage, float(excess[k])


def notes_on_input(case: Case) -> tuple[str, ...]:
    return tuple(f"In the input: {note}." for note in case._notes)


def notes_on(operation: Operation | None) -> tuple[str, ...]:
    if operation is None:
        return ()
    return *_skipped(operation), *_both_ways(operation), *_opposed_links(operation)


def _in_periods(case: Case, periods: tuple[int, ...]) -> str:
    word = "periods" if len(periods) > 1 else "period"
    return f"in {word} {case._clock.labels([t + 1 for t in periods])}"


def _skipped(operation: Operation) -> Iterator[str]:
    case, names = operation.case, outage_names(operation.case)
    alike: dict[tuple[int, ...], list[int]] = {}
    for number, periods in derived(case, PowerFlow).skipped().items():
        alike.setdefault(tuple(periods), []).append(number)
    for when, skipped in alike.items():
        during = "" if len(when) == case.periods else f" {_in_periods(case, when)}"
        count = "1 contingency is" if len(skipped) == 1 else f"{len(skipped):,} contingencies are"
        why, lost = why_skipped(case, skipped), listing(names[number] for number in skipped)
        yield f"{count} not secured{during}, as the loss would {why}: {lost}."


def _both_ways(operation: Operation) -> Iterator[str]:
    both = np.minimum(operation.by_device.charge, operation.by_device.discharge)
    for store in np.flatnonzero((both > CHECK).any(axis=1)).tolist():
        when = _in_periods(operation.case, tuple(np.flatnonzero(both[store] > CHECK).tolist()))
        name, most = operation.case.storage.names[store], megawatts(both[store].max())
        yield f"Store {name} charges and discharges at once {when}, by up to {most}."


def _opposed_links(operation: Operation) -> Iterator[str]:
    """Two links that stand for one cable can burn power, as the cable could not."""
    links = operation.case.links
    parallel: dict[frozenset[int], list[int]] = {}
    for link, ends in enumerate(zip(links.from_bus, links.to_bus, strict=True)):
        parallel.setdefault(frozenset(ends), []).append(link)
    # Positive toward the later bus, whichever way a link is drawn.
    flows = np.sign(links.to_bus - links.from_bus)[:, None] * operation.by_device.sent
    for pair in (list(pair) for group in parallel.values() for pair in combinations(group, 2)):
        circling = np.minimum(flows[pair].max(axis=0), -flows[pair].min(axis=0))
        if links.efficiency[pair].min() < 1 and circling.max() > CHECK:
            when = _in_periods(operation.case, tuple(np.flatnonzero(circling > CHECK).tolist()))
            yield (
                f"Links {listing(links.names[link] for link in pair)} run against each other at "
                f"once {when}, by up to {megawatts(circling.max())}, and burn power as losses. "
                "One link with a negative p_min runs one way at a time."
            )
