"""The windows that are done, on disk, so that a simulation can go on after a kill."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.case.migration import stored_fields
from scuc_pyomo.files import atomic_file
from scuc_pyomo.results.checker import violations
from scuc_pyomo.solvers.rolling.windows import Plan, Window

_FOLDER = "windows"
_OUTPUT, _DUAL = "output.", "dual."


class Checkpoints:
    """A saved window counts only for the same data, state and request."""

    def __init__(
        self, out: Path, method: str, gap: float, time_limit: float | None, below: str = ""
    ) -> None:
        self._folder, self._limit = out / _FOLDER / below, repr(time_limit)
        self._method, self._gap = method, float(gap)
        self.loaded: set[int] = set()
        """The numbers of the windows that came from disk."""
        self.outdated: list[int] = []
        """Those of the windows that were saved without a guide, and do not stand under it."""

    def load(self, label: tuple[int, int], window: Window) -> Plan | None:
        try:
            with self._path(label).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                saved = dict(arrays)
            digest, limit = saved["digest"], saved["time_limit"]
            outputs, duals = (
                {key.removeprefix(kind): saved[key] for key in saved if key.startswith(kind)}
                for kind in (_OUTPUT, _DUAL)
            )
            plan = Plan(outputs, duals, float(saved["bound"]), bool(saved["within_gap"]))
        except Exception:  # A file that is missing or damaged, in whatever way, is solved anew.
            return None
        # One that ran out of time is tried again when there is a new limit.
        is_final = plan.within_gap or limit == self._limit
        is_same = digest == self._digest(window.case)
        if not (is_final and (is_same or digest == self._digest(window.plain))):
            return None
        if not self._stands(plan, window, is_same):
            self.outdated.append(label[0])
            return None
        self.loaded.update(range(label[0], label[1] + 1))
        return plan

    def save(self, label: tuple[int, int], window: Window, plan: Plan) -> None:
        arrays = {_OUTPUT + name: values for name, values in plan.outputs.items()}
        arrays |= {_DUAL + name: values for name, values in plan.duals.items()}
        arrays |= {"digest": self._digest(window.case), "time_limit": self._limit}
        with atomic_file(self._path(label)) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, bound=plan.bound, within_gap=plan.within_gap, **arrays)

    def _stands(self, plan: Plan, window: Window, is_same: bool) -> bool:
        """A saved plan must keep all limits, and its bound still prove the gap under the guide."""
        operation = plan.operation(window.case)
        is_near = operation.cost - plan.bound <= self._gap * abs(operation.cost)
        return (is_same or is_near) and not violations(operation)

    def _path(self, label: tuple[int, int]) -> Path:
        return self._folder / f"{'-'.join(f'{number:04}' for number in dict.fromkeys(label))}.npz"

    def _digest(self, case: Case) -> str:
        digest = hashlib.sha256(repr((self._method, self._gap)).encode())
        for part in _content(case):
            digest.update(part)
        return digest.hexdigest()


def _content(value: Any) -> Iterator[bytes]:
    """Yield all that equality compares."""
    if is_dataclass(value):
        ignored = {each.name for each in fields(value) if not each.compare}
        for name, part in stored_fields(value).items():
            if name not in ignored:
                yield from _content(part)
    elif isinstance(value, np.ndarray):
        yield from (repr(value.shape).encode(), value.tobytes())
    else:
        yield repr(value).encode()
