"""Reading and writing cases and schedules."""

from scuc_pyomo.formats.cases import read_case
from scuc_pyomo.formats.schedules import read_schedule, read_schedules, write_schedule
from scuc_pyomo.formats.tables import write_case

__all__ = ["read_case", "read_schedule", "read_schedules", "write_case", "write_schedule"]
