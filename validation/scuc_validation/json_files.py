"""JSON files, written whole or not at all."""

import json
from pathlib import Path
from typing import Any

from scuc_pyomo.errors import InputError
from scuc_pyomo.files import atomic_file


def write_json(data: Any, path: Path) -> None:
    with atomic_file(path) as scratch:
        scratch.write_text(json.dumps(data) + "\n", encoding="utf-8")


def read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected a JSON object")
    return data
