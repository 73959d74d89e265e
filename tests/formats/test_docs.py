import re

import scuc_pyomo as scuc
from tests.formats.table_reference import PAGE, page


def test_the_table_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run python -m tests.formats.table_reference"


def test_the_example_of_case_tables_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PAGE.with_name("tables.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["tighter"].units.ramp_up[:, 0].tolist() == [40, 40]
    assert scuc.solve(names["wider"]).status == "optimal"
    assert (tmp_path / "my_case.xlsx").is_file()
