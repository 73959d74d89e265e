import re

import scuc_pyomo as scuc
from tests.support import ROOT


def test_the_example_of_case_tables_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/formats/tables.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["tighter"].units.ramp_up[:, 0].tolist() == [40, 40]
    assert scuc.solve(names["wider"]).status == "optimal"
    assert (tmp_path / "my_case.xlsx").is_file()
