"""The tables that change the grid: for some periods, or after a sudden loss."""

from dataclasses import dataclass
from math import nan

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.devices.table import ADDED_LATER, DeviceTable, name_column
from scuc_pyomo.case.records import PERIOD, Column, limit_column

_OTHER = "another is"


@dataclass(frozen=True, eq=False, repr=False)
class PlannedOutages(DeviceTable):
    """A row for each element that is ever out. The units and the links have theirs applied."""

    kind: tuple[str, ...]
    """"unit", "line" or "link"."""
    out: Bools
    """(element, period)"""

    _SERIES = ("out",)
    _COLUMNS = (
        name_column("unit", "The unit that is out.", _OTHER),
        name_column("line", "The line that is out.", _OTHER),
        name_column("link", "The link that is out.", _OTHER),
        Column("first", "period", "", "The first period of the outage."),
        Column("last", "period", "", "Its last period."),
    )

    def _sliced(self, periods: slice) -> "PlannedOutages":
        kept = np.flatnonzero(self.out[:, periods].any(axis=1))
        return super()._sliced(periods)._rows(kept) if len(kept) else self._empty()


@dataclass(frozen=True, eq=False, repr=False)
class Contingencies(DeviceTable):
    """A row for each element that a contingency takes out. `names` are the contingencies."""

    unit: tuple[str, ...]
    line: tuple[str, ...]
    link: tuple[str, ...] = ADDED_LATER

    _COLUMNS = (
        name_column("contingency", "Its name, which no line with `outage` 1 may have."),
        name_column("unit", "A unit that is lost.", _OTHER),
        name_column("line", "A line that is lost.", _OTHER),
        name_column("link", "A link that is lost.", _OTHER),
    )

    @property
    def _distinct(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.names))


@dataclass(frozen=True, eq=False, repr=False)
class LineProfiles(DeviceTable):
    """The (line, period) limits of the lines whose limits differ from those in `Case.lines`."""

    limit: Floats
    emergency_limit: Floats

    _SERIES = ("limit", "emergency_limit")
    _COLUMNS = (
        name_column("line", "A line of the `lines` table."),
        PERIOD,
        limit_column("limit", "MW", "Its limit in this period.", nan, "the line's"),
        limit_column(
            "emergency_limit", "MW", "Its limit after an outage.", nan, "the line's, or `limit`"
        ),
    )
