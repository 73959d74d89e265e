"""An LP in bus angles, written straight from the case, that shares no code with the pre-filter."""

from scuc_validation.reference.reference import Reference

__all__ = ["Reference"]
