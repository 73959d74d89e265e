"""The tables beyond units and lines. Each is declared once, as a class.

Reading, checking and writing it, and its place in `Case`, follow from that class.
"""

from dataclasses import dataclass, field, fields

from scuc_pyomo.case.devices.constraints import Constraints, ConstraintTerms
from scuc_pyomo.case.devices.links import Links
from scuc_pyomo.case.devices.outages import Contingencies, LineProfiles, PlannedOutages
from scuc_pyomo.case.devices.reserves import ReserveOffers, ReserveProducts
from scuc_pyomo.case.devices.storage import Storage
from scuc_pyomo.case.devices.table import DeviceTable
from scuc_pyomo.case.records import Frozen


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Devices(Frozen):
    """A field for each table."""

    storage: Storage = field(default_factory=Storage._empty)
    links: Links = field(default_factory=Links._empty)
    reserve_products: ReserveProducts = field(default_factory=ReserveProducts._empty)
    reserve_offers: ReserveOffers = field(default_factory=ReserveOffers._empty)
    constraints: Constraints = field(default_factory=Constraints._empty)
    constraint_terms: ConstraintTerms = field(default_factory=ConstraintTerms._empty)
    planned_outages: PlannedOutages = field(default_factory=PlannedOutages._empty)
    contingencies: Contingencies = field(default_factory=Contingencies._empty)
    line_profiles: LineProfiles = field(default_factory=LineProfiles._empty)


DEVICE_TABLES: dict[str, type[DeviceTable]] = {each.name: each.type for each in fields(Devices)}  # type: ignore[misc]

PROFILE_TABLES = {
    "storage_profiles": "storage",
    "link_profiles": "links",
    "constraint_profiles": "constraints",
}
"""Those whose values are applied to another table, which then has them by period."""
PROFILE_OF = {table: profile for profile, table in PROFILE_TABLES.items()}
