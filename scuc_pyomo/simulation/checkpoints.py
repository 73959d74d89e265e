"""The windows that are done, on disk, so that a simulation can go on after a kill."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.formats.files import atomic_file
from scuc_pyomo.results.checker import violations
from scuc_pyomo.solvers.rolling.plans import Plan

_FOLDER = "windows"
_OUTPUT, _DUAL = "output.", "dual."
_ADDED_IN_VERSION_3 = {"simultaneous": False, "link": "", "cost_weight": 1.0}
"""These fields count only where they differ from this, so that older windows keep their digests."""


class Checkpoints:
    """A saved window counts only for the same data, state and request. No `out` saves nothing."""

    def __init__(
        self, out: Path | None, request: tuple[Any, ...], time_limit: float | None
    ) -> None:
        self._out, self._request, self._limit = out, request, repr(time_limit)

    def load(self, number: int, window: Case) -> Plan | None:
        if self._out is None:
            return None
        try:
            with self._path(number).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                # One that ran out of time is tried again when there is a new limit.
                is_final = saved["within_gap"] or saved["time_limit"] == self._limit
                if saved["digest"] != self._digest(window) or not is_final:
                    return None
                outputs, duals = (
                    {key.removeprefix(kind): saved[key] for key in saved if key.startswith(kind)}
                    for kind in (_OUTPUT, _DUAL)
                )
                plan = Plan(outputs, duals, float(saved["bound"]), bool(saved["within_gap"]))
                # Before version 3, a store could charge and discharge at once.
                return None if violations(plan.operation(window)) else plan
        except Exception:  # A file that is missing or damaged, in whatever way, is solved anew.
            return None

    def save(self, number: int, window: Case, plan: Plan) -> None:
        if self._out is None:
            return
        arrays = {_OUTPUT + name: values for name, values in plan.outputs.items()}
        arrays |= {_DUAL + name: values for name, values in plan.duals.items()}
        arrays |= {"digest": self._digest(window), "time_limit": self._limit}
        with atomic_file(self._path(number)) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, bound=plan.bound, within_gap=plan.within_gap, **arrays)

    def _path(self, number: int) -> Path:
        assert self._out is not None
        return self._out / _FOLDER / f"{number:04}.npz"

    def _digest(self, window: Case) -> str:
        digest = hashlib.sha256(repr(self._request).encode())
        for part in _content(window):
            digest.update(part)
        return digest.hexdigest()


def _content(value: Any) -> Iterator[bytes]:
    """Yield all that equality compares."""
    if is_dataclass(value):
        for each in fields(value):
            own, blank = getattr(value, each.name), _ADDED_IN_VERSION_3.get(each.name)
            if each.compare and (blank is None or any(cell != blank for cell in np.ravel(own))):
                yield from _content(own)
    elif isinstance(value, np.ndarray):
        yield from (repr(value.shape).encode(), value.tobytes())
    else:
        yield repr(value).encode()
