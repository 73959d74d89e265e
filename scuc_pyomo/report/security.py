"""What a case secures and what it does not, in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, line_limits, losses, outage_names, unit_losses
from scuc_pyomo.case.records import among
from scuc_pyomo.network.topology import why_skipped
from scuc_pyomo.results.checker import Operation, without_noise
from scuc_pyomo.results.power_flow import PowerFlow
from scuc_pyomo.text import counted, listing


class Statement(NamedTuple):
    text: str
    warns: bool = False


def security(case: Case, met: bool, operation: Operation | None = None) -> Iterator[Statement]:
    """Say what is enforced. `met` is whether there is a dispatch that passed.

    A solution's `operation` may have passed limits at a price, and its notes name what is skipped.
    """
    enforced, skipped = _enforced(case), derived(case, PowerFlow).skipped()
    passed = [] if operation is None else list(_passed_limits(operation))
    yield _outages(case, enforced, met and not passed)
    yield from passed
    never = [number for number in skipped if number not in enforced]
    at_times = [number for number in skipped if number in enforced]
    for numbers, when in (never, ""), (at_times, " in some periods"):
        if numbers:
            names = listing(outage_names(case)[number] for number in numbers)
            why = why_skipped(case, numbers)
            what = f"Not secured{when}: {counted(len(numbers), 'outage')} that would {why}"
            yield Statement(f"{what}." if operation else f"{what} ({names}).", True)
    if enforced:
        yield from _not_listed(case)
    yield _limits(case)


def _enforced(case: Case) -> set[int]:
    """Number the outages that constrain the dispatch in some period."""
    numbers: set[int] = set()
    for stage, grid in derived(case, PowerFlow).grids:
        numbers.update(stage.after, grid.outages.tolist())
    if np.isfinite(line_limits(case)[1]).any():
        return numbers
    # Without emergency limits, only the loss of a unit can break anything.
    return numbers.intersection(unit_losses(case))


def _outages(case: Case, enforced: set[int], met: bool) -> Statement:
    if not enforced:
        return Statement("No outage is secured: the loss of a line or a unit is not tested.", True)
    lost = [loss for number, loss in losses(case).items() if number in enforced]
    others = {
        "unit": sum(len(loss.units) > 0 for loss in lost),
        "link": sum(len(loss.links) > 0 for loss in lost),
    }
    parts = [f"{count:,} with the loss of a {noun}" for noun, count in others.items() if count]
    count = counted(len(enforced), "outage" if parts else "line outage")
    which = f", {' and '.join(parts)}," if parts else ""
    verb = "must be" if not met else "is" if len(enforced) == 1 else "are"
    rule = "after any one of them, demand is met and lines keep their emergency limits"
    return Statement(f"{count}{which} {verb} secured: {rule}.")


def _passed_limits(operation: Operation) -> Iterator[Statement]:
    if (overloads := operation.overloads).any():
        lines = counted(int(overloads.any(axis=1).sum()), "line")
        periods = counted(int(overloads.any(axis=0).sum()), "period")
        yield Statement(f"Not kept: the limits of {lines}, in {periods}. See Violations.", True)
    if without_noise(operation.unserved).any():
        yield Statement("Not served: a part of the demand. See Violations.", True)


def _not_listed(case: Case) -> Iterator[Statement]:
    table = case.contingencies
    lines = case.lines.outage | among(case.line_names, *table.line)
    links, units = among(case.links.names, *table.link), among(case.unit_names, *table.unit)
    parts = [
        f"{(~listed).sum():,} of the {len(listed):,} {noun}s" if listed.any() else f"any {noun}"
        for listed, noun in ((lines, "line"), (links, "link"), (units, "unit"))
        if not listed.all()
    ]
    if parts:
        yield Statement(
            f"Not secured, as the case does not ask it: the loss of {' or '.join(parts)}."
        )


def _limits(case: Case) -> Statement:
    if not case.line_names:
        return Statement("The case has no lines, so no line limit is enforced.")
    limited = int(np.isfinite(line_limits(case)[0]).any(axis=1).sum())
    if not limited:
        return Statement("No line has a limit in the intact grid.", True)
    lines = f"{limited:,} of {counted(len(case.line_names), 'line')}"
    return Statement(f"In the intact grid, limits apply to {lines}, in a DC power flow.")
