import pytest
from hypothesis import settings

import scuc_pyomo as scuc

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def guo31():
    return scuc.read_case("guo31")


@pytest.fixture
def table6(guo31):
    return scuc.read_schedule("guo31_table6", guo31)
