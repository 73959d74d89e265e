"""Registers the transformation `scuc.prefilter` and the solver `scuc` with Pyomo.

This module is imported together with `pyomo.environ`, so the work is imported only when used.
"""

import logging
from collections.abc import Mapping
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.base.block import BlockData
from pyomo.core.base.transformation import Transformation, TransformationFactory

from scuc_pyomo import __version__
from scuc_pyomo.blocks.hooks import WithReasons, unchanging
from scuc_pyomo.errors import InputError

_logger = logging.getLogger("scuc_pyomo")


@TransformationFactory.register(
    "scuc.prefilter", doc="Test candidate commitments and add each rejection as a cut."
)
class _PrefilterTransformation(Transformation):
    """`apply_to` returns one report for each `SCUCBlock` or hand-made set of families."""

    CONFIG = ConfigDict("scuc.prefilter")
    CONFIG.declare("threads", ConfigValue(1, description="Threads for the pre-filter."))

    def _apply_to(self, model: Any, *, candidates: Any = None, **options: Any) -> tuple[Any, ...]:
        from scuc_pyomo.blocks.filtering import add_cuts, host_of, subjects_in

        config = _configured(self.CONFIG, options, "scuc.prefilter")
        if not (subjects := subjects_in(model)):
            raise InputError(f"scuc.prefilter: {model.name!r} holds no active SCUCBlock or family")
        by_block = isinstance(candidates, Mapping) and any(
            isinstance(key, BlockData) for key in candidates
        )
        blocks = [host_of(subject) for subject in subjects]
        work = dict(candidates) if by_block else dict.fromkeys(blocks, candidates)
        if strangers := [key for key in work if not any(key is block for block in blocks)]:
            raise InputError(f"candidates: {strangers[0]} is no active SCUCBlock of this model")
        reports = tuple(
            add_cuts(subject, given, config.threads, blocks)
            for block, given in work.items()
            for subject in subjects
            if host_of(subject) is block
        )
        for report in reports:
            _logger.log(logging.WARNING if report.verdicts is None else logging.INFO, "%s", report)
        return reports


class _Solver(SolverBase):
    """Filters a fixed commitment, then solves with line rows and tangents added as needed."""

    CONFIG = BranchAndBoundConfig()
    CONFIG.raise_exception_on_nonoptimal_result = False
    CONFIG.declare("solver", ConfigValue("highs", description="The MILP solver's Pyomo name."))
    CONFIG.declare("prefilter", ConfigValue(True, Bool, "Test a fixed commitment first."))
    CONFIG.declare(
        "warmstart_discrete_vars", ConfigValue(False, Bool, "Start from the variables' values.")
    )
    CONFIG.declare("progress", ConfigValue(None, description="Called with each Progress."))

    _memory: Any = None

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **options: Any) -> Any:
        from scuc_pyomo.blocks.parts import Memory
        from scuc_pyomo.blocks.solver import solve_model

        config = _configured(self.config, options, "scuc")
        self._memory = self._memory or Memory()
        with unchanging():
            results = solve_model(model, config, self._memory)
        results.solver_name, results.solver_version = self.name, self.version()
        return results


class _LegacySolver(WithReasons, _Solver):
    """The same for `pyomo.environ.SolverFactory`. Options given to `solve` last for that call."""

    def solve(self, model: Any, *, warmstart: bool | None = None, **options: Any) -> Any:
        names = ("solver", "prefilter", "progress", "rel_gap", "time_limit", "threads")
        settings = {name: options.pop(name) for name in names if name in options}
        if warmstart is not None:
            settings["warmstart_discrete_vars"] = warmstart
        # The wrapper writes its arguments into `config`, and would merge a plain assignment.
        lasting = self.config
        object.__setattr__(self, "config", _configured(lasting, settings, "scuc"))
        try:
            with unchanging():
                return super().solve(model, **options)
        finally:
            object.__setattr__(self, "config", lasting)

    def warm_start_capable(self) -> bool:
        return True


SolverFactory.register("scuc", doc="Unit commitment with a pre-filter and lazy line rows")(
    _Solver, _LegacySolver
)


def _configured(config: Any, options: dict[str, Any], name: str) -> Any:
    try:
        return config(value=options, preserve_implicit=True)
    except ValueError as error:
        raise InputError(f"{name}: {' '.join(str(error).split())}") from None
