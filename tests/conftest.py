import os
from collections import defaultdict
from contextlib import ExitStack

import pytest
from hypothesis import settings

import scuc_pyomo as scuc
from tests.support import PUBLIC_DATA, without_kernels

QUICK_SEEDS = 2

# Test workers already fill the cores, where idle threads of BLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A property test keeps its first seeds in the usual run. The others are a sweep."""
    seeds = defaultdict(list)
    for item in items:
        if hasattr(item, "callspec") and "seed" in item.callspec.params:
            seen, seed = seeds[item.function], item.callspec.params["seed"]
            if seed not in seen:
                seen.append(seed)
            if seen.index(seed) >= QUICK_SEEDS:
                item.add_marker("sweep")


def pytest_sessionfinish(session):
    """In CI, with the public data at hand, nothing excuses a skipped test."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    strict = os.environ.get("SCUC_TEST_STRICT") and PUBLIC_DATA.is_dir()
    if strict and reporter and (skipped := reporter.stats.get("skipped")):
        reporter.write_line("\nskipped: " + ", ".join(report.nodeid for report in skipped))
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def guo31():
    return scuc.read_case("guo31")


@pytest.fixture
def table6(guo31):
    return scuc.read_schedule("guo31_table6", guo31)


@pytest.fixture
def leave_it_to_highs():
    """A function after whose call both kernels give up, for the rest of the test."""
    with ExitStack() as stack:
        yield lambda: stack.enter_context(without_kernels())
