"""The sample files, and ways to read them with one thing changed."""

import copy
import json
import shutil
import warnings
from pathlib import Path

import pytest

import scuc_pyomo as scuc

SAMPLES = Path(__file__).parent / "samples"
TABLES = SAMPLES / "version_1"
EVERY_TABLE = SAMPLES / "version_3"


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
    return changed_document(folder / sample, json.loads((SAMPLES / sample).read_text()), changes)


def changed_document(destination, document, changes):
    document = copy.deepcopy(document)
    for path, value in changes.items():
        *parents, last = path.split("|")
        node = document
        for key in parents:
            node = node.setdefault(key, {})
        node[last] = copy.deepcopy(value)
    destination.write_text(json.dumps(document))
    return destination


def changed_tables(folder, change, encoding="utf-8", only="*"):
    """Copy the sample tables, passing each one's text through `change`."""
    shutil.copytree(TABLES, folder, dirs_exist_ok=True)
    for path in folder.glob(f"{only}.csv"):
        path.write_bytes(change(path.read_text(encoding="utf-8")).encode(encoding))
    return folder


def edited_tables(folder, table, edits):
    """Copy the sample that has every table, replacing some text in one."""
    shutil.copytree(EVERY_TABLE, folder, dirs_exist_ok=True)
    text = (EVERY_TABLE / f"{table}.csv").read_text()
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    (folder / f"{table}.csv").write_text(text)
    return folder
