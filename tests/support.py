"""Paths and builders that many tests share."""

import io
import itertools
import os
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
TINY, WITH_DEVICES = DATA / "tiny", DATA / "devices"
PUBLIC_DATA = Path(os.environ.get("SCUC_TEST_DATA", ROOT.parent / "shared" / "data"))


def public_data(relative):
    """Return a path into the public data sets, which are not shipped, or skip the test."""
    path = PUBLIC_DATA / relative
    if not path.exists():
        pytest.skip(f"public data {relative} is absent; SCUC_TEST_DATA names its folder")
    return path


def case_from_text(**tables):
    """Build a case from CSV text, one argument per table."""
    frames = {
        name: pd.read_csv(io.StringIO(text.strip()), skipinitialspace=True, dtype=str)
        for name, text in tables.items()
    }
    return scuc.Case.from_tables(**frames)


def all_schedules(case):
    """Enumerate every schedule of a tiny case, with non-committable units on."""
    free = np.flatnonzero(case.units.committable)
    bits = np.array(list(itertools.product([False, True], repeat=len(free) * case.periods)))
    schedules = np.ones((len(bits), len(case.unit_names), case.periods), dtype=bool)
    schedules[:, free] = bits.reshape(len(bits), len(free), case.periods)
    return schedules


def known_optima(*collections):
    """Parametrize a test by the folders of cases and their costs, `inf` where there is none."""
    cases = [
        pytest.param(
            home / row.case, float(row.optimal_cost.replace("infeasible", "inf")), id=row.case
        )
        for home in collections
        for row in pd.read_csv(home / "expected.csv", dtype=str).itertuples()
    ]
    return pytest.mark.parametrize(("folder", "cost"), cases)


@contextmanager
def without_kernels():
    """Make both kernels give up, so that HiGHS decides."""
    from scuc_pyomo.prefilter import layout  # These load numba, which some tests must not.
    from scuc_pyomo.prefilter.kernel.restart import data as restart
    from scuc_pyomo.prefilter.programs import solver

    def give_up(space, batch, request, answers, first):
        solve_batch(space, batch, request, answers, first)
        answers.results[answers.results[:, 0] != restart.BREAKS_RULE, 0] = restart.GAVE_UP
        return len(answers.results)

    solve_batch = solver.solve_batch
    no_room = mock.patch.object(layout, "row_capacity", lambda grid: 1)
    with no_room, mock.patch.object(solver, "solve_batch", give_up):
        yield


def exit_code(main, *arguments):
    with pytest.raises(SystemExit) as end:
        main([str(argument) for argument in arguments])
    return end.value.code
