"""Cut a campaign into chunks, each of which follows from the settings and its own number."""

import hashlib
import pickle
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools
from scuc_pyomo._errors import InputWarning
from scuc_pyomo.case import Case
from scuc_pyomo.network._flows import network_of
from scuc_validation._random_case import planted_case
from scuc_validation._states import States, numbered_states, peak_period
from scuc_validation.campaign._schedule_judge import ScheduleJudge
from scuc_validation.campaign._state_judge import StateJudge
from scuc_validation.campaign._tally import Tally

_CHUNK_SIZES = {"states": 400, "schedules": 25, "milp": 25}


class Chunk(NamedTuple):
    kind: str
    number: int
    size: int

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.number:07d}"


@dataclass(frozen=True)
class Plan:
    """Everything on which the result of a chunk depends."""

    pickled_case: bytes | None
    """None for random cases. As bytes, a worker can tell that it has set the case up already."""
    base: Bools | None
    seed: int
    period: int | None
    exhaustive: bool
    tolerance: float

    def case_of(self, kind: str, number: int) -> tuple[Case, Any]:
        """Return a chunk's case, and the schedule near which to draw."""
        if self.pickled_case is not None:
            return _unpickled(self.pickled_case), self.base
        rng = self.generator(kind, number).spawn(1)[0]
        most = [16, 5, 13] if kind == "states" else [9, 9, 8]
        units, periods, buses = rng.integers([3, 2, 1], most).tolist()
        case, planted = planted_case(int(rng.integers(2**31)), units, periods, buses)
        if kind != "states" and rng.random() < 0.5:
            # Ramps that the planted dispatch no longer fits make the periods depend on each other.
            up, down = (np.ceil(0.7 * ramp) for ramp in (case.units.ramp_up, case.units.ramp_down))
            case = replace(case, units=replace(case.units, ramp_up=up, ramp_down=down))
        return case, planted

    def generator(self, kind: str, number: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, list(_CHUNK_SIZES).index(kind), number])


def chunks(totals: dict[str, int]) -> Iterator[Chunk]:
    for kind, total in totals.items():
        size = _CHUNK_SIZES[kind]
        for number, start in enumerate(range(0, total, size)):
            yield Chunk(kind, number, min(size, total - start))


def run_chunk(plan: Plan, chunk: Chunk) -> Tally:
    case, base = plan.case_of(chunk.kind, chunk.number)
    rng = plan.generator(chunk.kind, chunk.number)
    if chunk.kind == "states":
        tally = _run_states(plan, chunk, case, rng)
    else:
        judge = ScheduleJudge(case, plan.tolerance)
        judge.sample(base, rng, chunk.size, milp=chunk.kind == "milp")
        tally = judge.tally
    for disagreement in tally.disagreements:
        disagreement["chunk"] = [chunk.kind, chunk.number]
    return tally


def fingerprint(value: Any) -> str:
    """Digest a case or an array by its values, which a pickle's bytes do not do."""
    if is_dataclass(value):
        parts = [fingerprint(getattr(value, f.name)) for f in fields(value) if f.name != "name"]
        content = "".join(parts).encode()
    else:
        content = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def _run_states(plan: Plan, chunk: Chunk, case: Case, rng: np.random.Generator) -> Tally:
    if plan.period is not None:
        t = plan.period - 1
    else:
        # From the peak on, in strides that spread a short campaign over the day.
        stride = next(step for step in (7, 11, 13, 1) if np.gcd(step, case.periods) == 1)
        t = (peak_period(case) + stride * chunk.number) % case.periods
    judge = StateJudge(case, plan.tolerance, t)
    if plan.exhaustive:
        start = chunk.number * _CHUNK_SIZES["states"]
        judge.judge("exhaustive", States(numbered_states(case, t, start, chunk.size)))
    else:
        judge.sample(rng, chunk.size)
    return judge.tally


@lru_cache(maxsize=1)
def _unpickled(data: bytes) -> Case:
    case = pickle.loads(data)
    # The caller has seen the case's warnings; each worker would repeat them.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        network_of(case)
    return case
