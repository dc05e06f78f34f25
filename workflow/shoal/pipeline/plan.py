"""What the workflow must know of a study. It is kept on disk, so that an unchanged study is not read again."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, cast

from shoal.files import write_whole
from shoal.pipeline import digests
from shoal.pipeline.server import start_server

if TYPE_CHECKING:
    from shoal.study.study import Study


class PlannedAnalysis(TypedDict):
    kind: str
    stage: str
    fingerprint: str
    needs: list[str]
    shards: int
    format: str
    tables: list[str]
    """The names of its further tables."""
    cells: int
    """How many pieces of work threads could share."""


class Plan(TypedDict):
    key: str
    title: str
    analyses: dict[str, PlannedAnalysis]
    """Each after those that it needs."""
    figures: list[str]
    tables: list[str]
    """The ids of the report's figures and tables."""
    sources: dict[str, str]
    """The hash of the study, and of its data, model and claims files, by path."""
    chapter: dict[str, str]
    """The same for its chapter and the chapter's pictures."""


def plan_of(path: Path, changes: Mapping[str, Any], state: Path) -> Plan:
    """The plan kept under ``state`` if nothing has changed since, or else a new one."""
    kept = state / "plans" / f"{path.stem}.json"
    plan = digests.read_json(kept)
    if plan.get("key") == _key(path, changes) and digests.unchanged(plan["sources"] | plan["chapter"]):
        return cast(Plan, plan)
    start_server()  # jobs will follow, so it can get ready meanwhile
    fresh = check_study(path, changes)
    write_whole(kept, json.dumps(fresh))
    return fresh


def check_study(path: Path, changes: Mapping[str, Any]) -> Plan:
    """Raise a StudyError for the first mistake in a study or in the files that it names."""
    from shoal.report.build import check_chapter
    from shoal.study.outputs import Outputs
    from shoal.study.study import Study

    key, own = _key(path, changes), _hashed([path])
    study = Study(path, changes)
    study.check()
    outputs = Outputs(study)
    outputs.check()
    study.check_file("chapter")
    chapter = check_chapter(study, outputs)
    files = [file for model in study.models.names for file in study.models.build(model).files]
    files += [file for name in study.analyses for file in study.checked(name).files]
    order = dict.fromkeys(other for name in study.analyses for other in (*study.needs(name), name))
    return Plan(
        key=key,
        title=study.title,
        analyses={name: _planned(study, name) for name in order},
        figures=list(outputs.figures),
        tables=list(outputs.tables),
        sources=own | _hashed([*files, *outputs.files]),
        chapter=_hashed(chapter),
    )


def _key(path: Path, changes: Mapping[str, Any]) -> str:
    return digests.of_value([str(path.absolute()), changes, digests.of_code()])


def _hashed(paths: list[Path]) -> dict[str, str]:
    return {str(path.absolute()): digests.of_file(path) for path in dict.fromkeys(paths)}


def _planned(study: Study, name: str) -> PlannedAnalysis:
    from shoal.analysis.batch import Batched
    from shoal.analysis.result import MAIN, parts_of
    from shoal.study.shards import shard_count, table_format

    prepared = study.checked(name)
    return PlannedAnalysis(
        kind=prepared.settings.kind,
        stage=prepared.settings.stage,
        fingerprint=study.fingerprint(name),
        needs=study.needs(name),
        shards=shard_count(study, name),
        format=table_format(study, name),
        tables=[table for table in parts_of(study.query(checking=True).result(name)) if table != MAIN],
        cells=sum(
            case.settings.cell_count(case.system) if isinstance(case.settings, Batched) else 1
            for case in prepared.cases
        ),
    )
