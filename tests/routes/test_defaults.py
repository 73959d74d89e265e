"""Under default settings, each of these inputs gives its right cost, or is refused if it may be.

What a row of expected.csv says beyond its cost is tested with its topic.
"""

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.blocks.helpers import cost_of
from tests.support import DATA

HOME = DATA / "defaults"
REFUSALS = {
    "curve_drops_hourly_price": "'price_beside_curve'",
    "storage_total_row": "adds up the others",
    "rts_misspelt_column": "did you mean 'Min Up Time Hr'",
}
ROWS = pd.read_csv(HOME / "expected.csv", dtype=str, keep_default_na=False).query("right != ''")


@pytest.mark.parametrize("row", list(ROWS.itertuples()), ids=ROWS["input"].tolist())
def test_the_default_is_right_and_survives_being_written(row, tmp_path):
    given = dict(pair.split("=") for pair in row.options.split())
    options = {name: value == "True" or value for name, value in given.items()}
    right = row.right.removesuffix(" or refused")
    try:
        case = scuc.read_case(HOME / row.input, **options)
    except scuc.InputError as error:
        assert right != row.right and REFUSALS[row.input] in str(error)
        return
    assert row.input not in REFUSALS
    scuc.write_case(case, tmp_path / "case")
    assert scuc.read_case(tmp_path / "case") == case
    cost = np.inf if right == "infeasible" else float(right)
    assert cost_of(scuc.solve(case)) == pytest.approx(cost, abs=0.01)
