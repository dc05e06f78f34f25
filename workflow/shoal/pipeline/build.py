"""A build as the rules see it: which jobs there are, what each reads and writes, and how it is announced."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from shoal.pipeline import digests, locks, receipts
from shoal.pipeline.graph import jobs_of
from shoal.pipeline.job import STATE, Folders
from shoal.pipeline.plan import PlannedAnalysis, plan_of
from shoal.pipeline.server import start_server
from shoal.pipeline.settings import Settings

# A batch of this many cells is worth waiting until every core is free.
_HEAVY = 500_000
# Snakemake reads the rules again for a job on a cluster node, or one with `run:`. Such a process inherits a variable
# for each build that it is part of, which holds the number of analyses and shards that were waiting.
_VARIABLE = "SHOAL_BUILD_"
INHERITED = {name: int(value) for name, value in os.environ.items() if name.startswith(_VARIABLE)}


class Build:
    """Checks every study, so that a mistake is found before any job starts."""

    def __init__(self, settings: Settings, folders: Folders) -> None:
        self.folders, self._formats = folders, settings.formats
        plans = {path: plan_of(path, settings.changes, Path(folders.state)) for path in settings.studies}
        self.plans = {path.stem: plan for path, plan in plans.items()}
        self.jobs = jobs_of(settings, folders, plans)
        self.outdated: set[str] = set()
        """The jobs that were expected to run when the build started."""
        self.variable = _VARIABLE + digests.of_value(str(Path(folders.state).absolute()))[:16]
        self.is_main = self.variable not in INHERITED
        self._waiting = INHERITED.get(self.variable, 0)

    def prepare(self) -> None:
        """Take the locks and update the stamps. Only the main process may do so."""
        state = Path(self.folders.state).resolve()
        locks.lock_outputs(state)
        locks.unlock_after_kill(Path(STATE, "builds").resolve())
        shutil.rmtree(state / "failures", ignore_errors=True)
        for job in self.jobs.values():
            if job.output:
                receipts.update_stamp(job)
        self.outdated = self.unbuilt()
        for job in self.jobs.values():
            if job.step == "analysis" and job.id in self.outdated:
                _refuse_newer_format(Path(job.output).parent)
        self._waiting = sum(self.jobs[id].arguments.get("shards", 0) for id in self.outdated)
        os.environ[self.variable] = str(self._waiting)
        if self.outdated:
            start_server()

    def unbuilt(self) -> set[str]:
        """The jobs whose files are not current now. Shards are left out."""
        found: set[str] = set()
        for job in self.jobs.values():
            if job.step in ("shard", "check"):
                continue
            if not (found.isdisjoint(job.needs) and receipts.is_current(job)):
                found.add(job.id)
        return found

    def inputs(self, id: str) -> dict[str, list[str]]:
        job = self.jobs[id]
        needs = [self.jobs[other].output for other in job.needs]
        if job.step == "analysis":
            needs += job.shard_files()
        elif job.step == "notebook":
            # One of the figures is enough to bring in the rule that declares them all.
            study = id.partition("/")[0]
            needs += self.exhibit_files(study)[:1]
            needs += [f"{self.folders.results}/{table}.csv" for table in self._further_tables([study])]
        return {"needs": needs, "stamp": [str(job.state("stamps"))] if job.output else []}

    def description(self, id: str) -> str:
        """The job, for its process."""
        return json.dumps(vars(self.jobs[id]))

    def kind(self, study: str, analysis: str) -> str:
        return self.plans[study]["analyses"][analysis]["kind"]

    def exhibit_files(self, study: str) -> list[str]:
        """The files in a study's ``figures/`` and ``tables/``."""
        plan, results = self.plans[study], f"{self.folders.results}/{study}"
        figures = [f"figures/{id}.{ending}" for id in plan["figures"] for ending in (*self._formats, "csv")]
        return [f"{results}/{name}" for name in (*figures, *(f"tables/{id}.csv" for id in plan["tables"]))]

    def _further_tables(self, studies: Iterable[str]) -> list[str]:
        return [
            f"{study}/{name}/{table}"
            for study in studies
            for name, analysis in self.plans[study]["analyses"].items()
            for table in analysis["tables"]
        ]

    def studies_pattern(self, rule: str | None = None) -> str:
        """A constraint on ``{study}``. With ``rule``, it matches only before one of that rule's analyses."""
        if rule is None:
            return _one_of(self.plans)
        return _first_folder_of(
            f"{study}/{name}"
            for study, plan in self.plans.items()
            for name, analysis in plan["analyses"].items()
            if rule == _rule_of(analysis)
        )

    def tables_pattern(self) -> str:
        """A constraint on ``{study}`` that matches only at the start of a further table's path."""
        return _first_folder_of(self._further_tables(self.plans))

    def threads(self, study: str, name: str, cores: int) -> int:
        """Jobs side by side use cores best, so an analysis takes only those that the others leave."""
        analysis = self.plans[study]["analyses"][name]
        cells = max(analysis["cells"] // analysis["shards"], 1)
        heavy = cells >= _HEAVY and analysis["shards"] == 1
        return min(cells, cores if heavy else max(cores // max(self._waiting, 1), 1))

    def priority(self, study: str) -> int:
        """Larger studies go first, so that the build does not end with one core drawing their figures."""
        sizes = {name: len(plan["analyses"]) + len(plan["figures"]) for name, plan in self.plans.items()}
        return sum(size < sizes[study] for size in sizes.values())


def _one_of(texts: Iterable[str]) -> str:
    """A regular expression with none of the characters that Snakemake reads in a constraint."""
    escaped = ("".join(c if c.isascii() and c.isalnum() else f"\\U{ord(c):08x}" for c in t) for t in texts)
    return f"(?:{'|'.join(escaped) or '(?!)'})"


def _first_folder_of(paths: Iterable[str]) -> str:
    """Matches the first folder of any of the paths, but only where the rest of that path follows."""
    return f"(?={_one_of(paths)}[/.])[^/]+"


def _rule_of(analysis: PlannedAnalysis) -> str:
    suffix = "_to_parquet" if analysis["format"] == "parquet" else ""
    return ("gather" if analysis["shards"] > 1 else "sweep" if suffix else analysis["stage"]) + suffix


def _refuse_newer_format(folder: Path) -> None:
    if isinstance(digests.read_json(folder / "about.json").get("format"), int):
        from shoal.study.store import read_about

        read_about(folder)
