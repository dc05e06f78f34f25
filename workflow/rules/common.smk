import os
import sys

from shoal.pipeline import COMMAND
from shoal.pipeline.build import INHERITED, Build
from shoal.pipeline.gallery import exhibits
from shoal.pipeline.job import STATE, Folders
from shoal.pipeline.session import SESSION, exiting_on_mistakes
from shoal.pipeline.settings import near_misses, read_settings

# Not a param of the rules, or another path to the same Python would run every job again.
os.environ.update(SHOAL_PYTHON=sys.executable)
# The shell command of every job. For the trap, see shoal/pipeline/interrupts.py.
JOB = f'trap "" INT; exec "$SHOAL_PYTHON" -P {COMMAND} {{params.job:q}} {{threads}} {{log:q}}'

if not INHERITED:
    for _hint in near_misses(config):
        logger.warning(_hint)
with exiting_on_mistakes(config):
    _settings = read_settings(config)


pathvars:
    results=str(_settings.out / "results"),
    reports=str(_settings.out / "report"),
    logs=str(_settings.out / "logs"),
    temp=str(_settings.out / STATE),


wildcard_constraints:
    study="[^/]+",
    analysis=r"[\w-]+",


def _inputs_of(job):
    """The job's id may hold wildcards. local() keeps a module's prefix from being added a second time."""

    def inputs(wildcards):
        named = _build.inputs(job.format(**wildcards))
        return {name: [local(path) for path in paths] for name, paths in named.items()}

    return unpack(inputs)


def _params_of(job):
    """Snakemake runs a job again when either hash changes. It does not track a param that takes `output`."""
    return {
        "settings": lambda wildcards: _build.jobs[job.format(**wildcards)].settings,
        "software": lambda wildcards: _build.jobs[job.format(**wildcards)].software,
        "job": lambda wildcards, output: _build.description(job.format(**wildcards)),
    }


def _analysis_kind(wildcards, output):
    return _build.kind(wildcards.study, wildcards.analysis)


def _analysis_threads(wildcards):
    return _build.threads(wildcards.study, wildcards.analysis, workflow.cores)


def _analysis_priority(wildcards):
    return _build.priority(wildcards.study)


def _report_priority(wildcards):
    return _build.priority(wildcards.study) + 1


def marked_for_report():
    found = exhibits(_build) if _build.is_main else []
    return [report(local(path), **marks) for path, marks in found]


onsuccess:
    SESSION.handler(succeeded=True)


onerror:
    SESSION.handler(succeeded=False)
