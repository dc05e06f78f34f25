"""Batches through files: one shard's cells in a zip of arrays, and the gathering of such files."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from shoal.analysis.batch import Batched
from shoal.analysis.result import Columns, LazyParts, Result, from_parts, parts_of
from shoal.errors import AnalysisError
from shoal.files import replacing
from shoal.study import store
from shoal.study.cases import Case, stored_parameters
from shoal.study.study import Study

# A batch with more cells than this passes through a file, and is never held whole.
_LARGEST_HELD = 200_000


def shard_count(study: Study, name: str) -> int:
    settings = study.checked(name).settings
    return settings.shards if isinstance(settings, Batched) else 1


def table_format(study: Study, name: str) -> str:
    settings = study.checked(name).settings
    return settings.format if isinstance(settings, Batched) else "csv"


def write_shard(study: Study, name: str, shard: int, shards: int, path: Path) -> None:
    """Compute shard number ``shard``, counted from 0, of a batched analysis."""
    prepared = study.ready(name)
    with (
        study.document.locating("analyses", name),
        replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w") as file,
    ):
        for position, case in enumerate(prepared.cases):
            assert isinstance(case.settings, Batched)
            try:
                with prepared.in_case(case.label):
                    for i, part in enumerate(case.settings.parts(case.system, shard, shards)):
                        file.writestr(zipfile.ZipInfo(f"{position}/{i}"), _packed(part))
            except AnalysisError as error:
                if not case.tags:
                    raise
                file.writestr(zipfile.ZipInfo(f"failed/{position}"), json.dumps([error.cause, error.remedy]))


def write_result(
    study: Study, name: str, folder: Path, shards: Sequence[Path] = (), fingerprint: str = ""
) -> None:
    """Store an analysis in ``folder``: gathered from the files of its shards, or else computed here."""
    cases = study.ready(name).cases
    cells = sum(c.settings.cell_count(c.system) for c in cases if isinstance(c.settings, Batched))
    if not shards and cells > _LARGEST_HELD:
        folder.parent.mkdir(parents=True, exist_ok=True)
        spool = folder.with_name(f".{folder.name}.cells")
        try:
            write_shard(study, name, 0, 1, spool)
            write_result(study, name, folder, [spool], fingerprint)
        finally:
            spool.unlink(missing_ok=True)
        return

    def gather(position: int, case: Case) -> Result:
        assert isinstance(case.settings, Batched)
        return case.settings.gather(case.system, _Spooled(shards, position))

    result = study.compute(name, gather if shards else None)
    result = from_parts(parts_of(result), result.summary, result.notes, stored_parameters(cases))
    grid = (
        cases[0].settings.row_grid() if isinstance(cases[0].settings, Batched) and not cases[0].tags else []
    )
    store.write(folder, result, table_format=table_format(study, name), fingerprint=fingerprint, grid=grid)


def _packed(part: Columns) -> bytes:
    words = {key: list(dict.fromkeys(c.tolist())) for key, c in part.items() if c.dtype == object}
    packed = io.BytesIO()
    packed.write(json.dumps([list(part), words]).encode() + b"\n")
    for key, column in part.items():
        if key in words:
            codes = {word: i for i, word in enumerate(words[key])}
            column = np.fromiter(map(codes.__getitem__, column.tolist()), np.int32, len(column))
        np.save(packed, column, allow_pickle=False)
    return packed.getvalue()


class _Spooled(LazyParts):
    def __init__(self, shards: Sequence[Path], case: int) -> None:
        self._entries: list[tuple[Path, str]] = []
        for path in shards:
            with zipfile.ZipFile(path) as file:
                if f"failed/{case}" in file.namelist():
                    raise AnalysisError(*json.loads(file.read(f"failed/{case}")))
                self._entries += [(path, entry) for entry in file.namelist() if entry.startswith(f"{case}/")]

    def __len__(self) -> int:
        return len(self._entries)

    def load(self, position: int) -> Columns:
        path, entry = self._entries[position]
        with zipfile.ZipFile(path) as file:
            packed = io.BytesIO(file.read(entry))
        keys, words = json.loads(packed.readline())
        columns = {key: np.load(packed) for key in keys}
        return {
            key: np.array(words[key], dtype=object)[c] if key in words else c for key, c in columns.items()
        }
