"""What stands behind a rejection: multipliers, the certificate they form, and its cut."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.commitments import as_schedules, transitions
from scuc_pyomo.errors import InputError


@dataclass(frozen=True)
class Multipliers:
    """The weights of one period's system constraints: the theorem's lambda, by name.

    They weigh `balance * (output - demand) + reserve * (reserves - requirement)` and, for each
    line row, `abs(weight) * limit - weight * flow`. Flows are taken with each island's first bus
    as its reference.
    """

    balance: tuple[float, ...] = ()
    """lambda_1 - lambda_2 for each island, in the order of their first buses; () for zeros."""
    reserve: float = 0.0
    """lambda_3, at least 0."""
    lines: Mapping[tuple[str, str | None], float] = field(default_factory=dict)
    """Weights by (line, outage or None): positive from `from_bus` to `to_bus`, else negative."""
    products: Mapping[str, float] = field(default_factory=dict)
    """Weights of at least 0 on `all that counts toward a product - its requirement`."""
    constraints: Mapping[str, float] = field(default_factory=dict)
    """Positive weights on `max - sum`, and negative ones on `min - sum`. A constraint over the
    horizon stands in the last period."""
    contingencies: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Weights on `deployed reserve - lost output`, for each island."""

    def __repr__(self) -> str:
        shown = {k: v for at, (k, v) in enumerate(vars(self).items()) if v or at < 3}
        return f"Multipliers({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


@dataclass(frozen=True)
class Certificate:
    """Proof of infeasibility: whatever the units do, the weighted constraints sum to below 0."""

    multipliers: Mapping[int, Multipliers]
    """By period. There are several when only what ties them together makes the schedule fail."""
    value: float
    """c(lambda), which is negative. Over several periods it is an upper bound on c."""


@dataclass(frozen=True)
class Cut:
    """`constant + sum(coefficient * variable) >= 0`, which every feasible schedule meets.

    A cost cut's left-hand side is instead at most each feasible schedule's running cost.
    Coefficients are keyed by (unit, period). `stop` is 1 in a unit's first period off.
    """

    constant: float
    on: Mapping[tuple[str, int], float] = field(default_factory=dict)
    start: Mapping[tuple[str, int], float] = field(default_factory=dict)
    stop: Mapping[tuple[str, int], float] = field(default_factory=dict)

    def value(self, case: Case, schedules: Any) -> Any:
        """Return the left-hand side for each schedule, as an array; below 0 is cut off."""
        on = as_schedules(require_case(case), schedules)
        row = {name: position for position, name in enumerate(case.unit_names)}
        variables = (on, *transitions(case, on))
        total = self.constant
        for terms, values in zip((self.on, self.start, self.stop), variables, strict=True):
            at = values[:, [row[unit] for unit, _ in terms], [period - 1 for _, period in terms]]
            total = total + at.astype(float) @ list(terms.values())
        return total

    def expression(self, block: Any) -> Any:
        """Return the left-hand side as a Pyomo expression in a block's `on`, `start` and `stop`.

        The block is an `SCUCBlock`, or any with those variables indexed by [unit, period].
        """
        if getattr(block, "_is_rescaled", bool)():
            raise InputError(f"cut: {block.name} was scaled; add the cut first, then scale")
        total = float(self.constant)
        for name, terms in ("on", self.on), ("start", self.start), ("stop", self.stop):
            if terms:
                variable = _indexed_variable(block, name)
                if absent := [key for key in terms if key not in variable]:
                    (unit, period), owner = absent[0], variable.name
                    raise InputError(
                        f"cut: {owner} has no member for unit {unit} in period {period}; "
                        "the block must be of the cut's case"
                    )
                total = sum((float(value) * variable[key] for key, value in terms.items()), total)
        if not (self.on or self.start or self.stop):
            # Pyomo refuses `constant >= 0` as a constraint, since Python makes a bool of it.
            total += 0.0 * next(iter(_indexed_variable(block, "on").values()), 0.0)
        return total

    def _for_units(self, units: Container[str]) -> Cut:
        """Return the cut for some units alone, where all others are always on."""
        constant = self.constant + sum(v for (unit, _), v in self.on.items() if unit not in units)
        terms = self.on, self.start, self.stop
        return Cut(constant, *({k: v for k, v in each.items() if k[0] in units} for each in terms))


def _indexed_variable(block: Any, name: str) -> Any:
    variable: Any = getattr(block, name, None)
    if not getattr(variable, "is_indexed", bool)():
        label = block.name if hasattr(block, "is_indexed") else f"a {type(block).__name__}"
        raise InputError(
            f"cut: {label} has no variable {name}[unit, period]; pass one block that has, "
            "such as model.uc"
        )
    return variable


@dataclass(frozen=True)
class Switch:
    """A change of one unit's status that would ease a failure."""

    unit: str
    period: int
    turn_on: bool
    relief: float
    """The most MW of the shortfall that it can remove."""


@dataclass(frozen=True)
class Reason:
    """One way in which a candidate fails."""

    rule: str
    """A unit rule ("status", "min_up", "min_down", "startup_limit", "shutdown_limit", "ramp") or
    a system rule ("demand", "minimum_output", "reserve", "line", "outage", "ramp_coupling",
    "storage", "constraint", "contingency", "mode")."""
    period: int
    message: str
    shortfall: float | None = None
    """MW by which the rule is missed, at the least; None for rules that count periods."""
    units: tuple[str, ...] = ()
    """The units at fault."""
    lines: tuple[tuple[str, str | None], ...] = ()
    """The (line, outage or None) rows involved, the most weighty first."""
    switches: tuple[Switch, ...] = ()
    """The changes that would help most, best first."""
    certificate: Certificate | None = field(default=None, repr=False)
    """None for a unit rule, which the unit's own data proves, and for "mode"."""
    names: tuple[str, ...] = ()
    """The stores, products, constraints and contingencies involved."""

    def __str__(self) -> str:
        return self.message

    def _as_record(self) -> dict[str, Any]:
        """Return the plain values that JSON output holds."""
        measured = self.shortfall is not None and math.isfinite(self.shortfall)
        return {
            "rule": self.rule,
            "period": int(self.period),
            "message": self.message,
            "shortfall": self.shortfall if measured else None,
            "units": list(self.units),
            "lines": [{"line": line, "outage": outage} for line, outage in self.lines],
            "names": list(self.names),
            "switches": [asdict(switch) for switch in self.switches],
        }
