"""What the reader of a result should know, and would not see in its figures."""

from collections.abc import Iterator

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, outage_names
from scuc_pyomo.network.topology import why_skipped
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.power_flow import PowerFlow
from scuc_pyomo.text import listing, megawatts
from scuc_pyomo.tolerances import CHECK


def notes_on_input(case: Case) -> tuple[str, ...]:
    return tuple(f"In the input: {note}." for note in case._notes)


def notes_on(operation: Operation | None) -> tuple[str, ...]:
    return () if operation is None else (*_skipped(operation), *_both_ways(operation))


def _in_periods(case: Case, periods: tuple[int, ...]) -> str:
    return f"in period{'s' * (len(periods) > 1)} {case._clock.labels([t + 1 for t in periods])}"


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
