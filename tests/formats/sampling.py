"""The sample files, and ways to read them with one thing changed."""

import json
import shutil
import warnings
from pathlib import Path

import pytest

import scuc_pyomo as scuc

SAMPLES = Path(__file__).parent / "samples"
TABLES = SAMPLES / "version_1"


def read_quietly(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scuc.InputWarning)
        return scuc.read_case(source, **options)


def refusal(source, **options):
    with pytest.raises(scuc.InputError) as caught:
        read_quietly(source, **options)
    return str(caught.value)


def changed_json(folder, sample, changes):
    """Copy a JSON sample with new values at paths such as "Buses|east|Load (MW)"."""
    document = json.loads((SAMPLES / sample).read_text())
    for path, value in changes.items():
        *parents, last = path.split("|")
        node = document
        for key in parents:
            node = node.setdefault(key, {})
        node[last] = value
    (folder / sample).write_text(json.dumps(document))
    return folder / sample


def changed_tables(folder, change, encoding="utf-8", only="*"):
    """Copy the sample tables, passing each one's text through `change`."""
    shutil.copytree(TABLES, folder, dirs_exist_ok=True)
    for path in folder.glob(f"{only}.csv"):
        path.write_bytes(change(path.read_text(encoding="utf-8")).encode(encoding))
    return folder
