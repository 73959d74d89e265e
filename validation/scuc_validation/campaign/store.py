"""Finished chunks on disk, so that a campaign resumes where it was stopped."""

from functools import cache
from pathlib import Path
from typing import Any

import scuc_pyomo
from scuc_pyomo.errors import InputError
from scuc_pyomo.text import listing
from scuc_validation.campaign.distinct import AllDigests, fingerprint
from scuc_validation.campaign.plan import Chunk
from scuc_validation.campaign.tally import Tally
from scuc_validation.json_files import read_json, write_json

_JUDGED_PARTS = ("network", "model", "prefilter", "blocks")


class Store:
    """A folder that holds the chunks of one campaign. The counts may grow between runs."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._chunks, self._settings = folder / "chunks", settings
        manifest = folder / "campaign.json"
        if manifest.exists():
            self._require_same(manifest, read_json(manifest))
        else:
            write_json(self._settings, manifest)

    def load(self, chunk: Chunk) -> Tally | None:
        if not (path := self._path(chunk)).exists():
            return None
        data = read_json(path)
        try:
            self._require_same(path, data["settings"])
            if data["size"] != chunk.size:
                return None
            tally = Tally.from_json(data["tally"])
            if data["settings"]["code"] != _code_digest():
                tally.counts["judged_by_other_code"] = chunk.size
                tally.distinct.clear()
                tally.periods.clear()
                tally.audited = AllDigests()
            return tally
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"{path}: not a chunk of a campaign; delete it to go on") from None

    def save(self, chunk: Chunk, tally: Tally) -> None:
        settings = self._settings | {"code": _code_digest()}
        data = {"settings": settings, "size": chunk.size, "tally": tally.to_json()}
        write_json(data, self._path(chunk))

    def _path(self, chunk: Chunk) -> Path:
        return self._chunks / f"{chunk.name}.json"

    def _require_same(self, path: Path, saved: dict[str, Any]) -> None:
        own = {"audit": None} | self._settings  # Only an audit says whether it is one.
        if other := [name for name, value in own.items() if saved.get(name) != value]:
            raise InputError(
                f"{path}: belongs to a campaign that differs in its {listing(other)}; "
                "choose another folder for the output"
            )


@cache
def _code_digest() -> str:
    """Chunks that other code made say nothing about this code."""
    library = Path(scuc_pyomo.__file__).parent
    folders = [Path(__file__).parent.parent, *(library / part for part in _JUDGED_PARTS)]
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return fingerprint(list(sources))
