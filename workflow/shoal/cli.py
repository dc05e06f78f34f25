"""The command line. Each command imports what it needs, so that help and mistakes are quick."""

from __future__ import annotations

import argparse
import gc
import os
import re
import sys
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from shoal.errors import AnalysisError, StudyError, shorten
from shoal.pipeline import RULES
from shoal.pipeline.failures import FAILED, INTERRUPTED, explain, failures_in

_BROKEN_PIPE = 141
_EXAMPLES = """examples:
  shoal init project                 start a project with a small study
  shoal check study.yaml             find mistakes without running anything
  shoal run study.yaml --set r=2     build results/ and report/ with another value of r
  shoal simulate model.stmx          print one run as CSV

exit status: 0 done, 1 a computation failed, 2 a mistake in the input"""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if "command" not in options:
        parser.print_help()
        return 0
    try:
        status: int = options.command(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the flush at exit would fail too
        return _BROKEN_PIPE
    except (StudyError, AnalysisError, OSError, MemoryError, KeyboardInterrupt) as error:
        message, status = explain(error)
        print(message, file=sys.stderr)
    return status


def _parser() -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        prog="shoal",
        description="Population dynamics from equations in YAML to a report.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"shoal {version('shoal')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, function: object, summary: str, more: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}. {more}"
        )
        added.set_defaults(command=function)
        return added

    init = command("init", _init, "start a project", "No file is overwritten.")
    init.add_argument("folder", type=Path, metavar="DIR", help="the project's folder")
    init.add_argument("--example", metavar="NAME", help="start from a bundled study, or from 'all'")

    check = command("check", _check, "find the mistakes in a study", "No analysis is run.")
    run = command("run", _run, "build a study's results and report", "Only what is out of date is run.")
    for each in (check, run):
        each.add_argument("studies", type=Path, nargs="+", metavar="STUDY", help="a study file (YAML)")
    run.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="where results/ and report/ go (default: here)",
    )
    run.add_argument(
        "--cores", type=_cores, default="all", metavar="N", help="how many to use (default: all)"
    )

    simulate = command(
        "simulate",
        _simulate,
        "print one run of a model as CSV",
        "The defaults are those of the model's first simulate analysis, or the XMILE file's own.",
    )
    simulate.add_argument("file", type=Path, metavar="FILE", help="a study or an XMILE file")
    simulate.add_argument(
        "--model", metavar="NAME", help="which of a study's models (default: the first simulated)"
    )
    simulate.add_argument("--until", type=float, metavar="TIME", help="the time at which the run ends")
    simulate.add_argument("--every", type=float, metavar="TIME", help="the time between rows")
    simulate.add_argument(
        "--method", choices=("auto", "euler", "rk2", "rk4", "gillespie"), help="how to integrate"
    )
    simulate.add_argument("--dt", type=float, help="the step of a fixed-step method")
    simulate.add_argument("--feed", choices=("conservative", "last_stage"), help="how conveyors are loaded")

    for each in (check, run, simulate):
        each.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="give a parameter or an initial value a number, a list or an expression; may be repeated",
        )
    return parser


def _cores(text: str) -> str:
    if not re.fullmatch("all|[1-9][0-9]{0,5}", text):
        raise argparse.ArgumentTypeError(f"found '{shorten(text)}'; give a whole number from 1, or 'all'")
    return text


def _changes(settings: list[str]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for setting in settings:
        word, _, value = (part.strip() for part in setting.partition("="))
        if not word or not value:
            raise StudyError(f"found '{shorten(setting)}'", "Write NAME=VALUE, as in r=2.", key=("--set",))
        changes[word] = _list(value, word) if value.startswith("[") else value
    return changes


def _list(text: str, word: str) -> object:
    import yaml

    try:
        if not re.search(r"[&!{:]|\[{30}", text):  # lists of numbers and expressions, and no other YAML
            return yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError:
        pass
    raise StudyError(f"'{shorten(text)}' is not a list", "Write it as [1, 2, 3].", key=("--set", word))


def _init(options: argparse.Namespace) -> int:
    from shoal.project import start_project

    print(start_project(options.folder, options.example))
    return 0


def _check(options: argparse.Namespace) -> int:
    from shoal.pipeline.plan import check_study
    from shoal.pipeline.settings import check_names
    from shoal.report.pandoc import find_pandoc

    for path in options.studies:
        count = len(check_study(path, _changes(options.set))["analyses"])
        check_names([path])
        print(
            f"{path}: no mistakes found in its models and {count} {'analysis' if count == 1 else 'analyses'}."
        )
    find_pandoc()
    return 0


def _run(options: argparse.Namespace) -> int:
    from shoal.pipeline.job import STATE
    from shoal.pipeline.plan import plan_of
    from shoal.pipeline.session import SESSION
    from shoal.pipeline.settings import check_names

    changes, out = _changes(options.set), options.out.absolute()
    if any(path.exists() and not path.is_dir() for path in (out, *out.parents)):
        raise StudyError(f"'{options.out}' cannot be a folder", "A file stands in its way.", key=("--out",))
    check_names(options.studies)
    for path in options.studies:
        plan_of(path, changes, out / STATE)
    config = {"studies": [str(path.absolute()) for path in options.studies], "set": changes}
    try:
        with chdir(out):
            succeeded = _build_report(config, options.cores)
    except SystemExit as ending:
        return int(ending.code or 0)
    gc.freeze()  # saves a garbage collection at exit
    if SESSION.interrupted:
        return INTERRUPTED
    return 0 if succeeded else max(failures_in(out / STATE).values(), default=FAILED)


def _build_report(config: dict[str, Any], cores: str) -> bool:
    """Unlike Snakemake's command, its API sets no limit on jobs a second, for which every build would wait."""
    from snakemake.api import SnakemakeApi
    from snakemake.scheduling.greedy import SchedulerSettings
    from snakemake.settings import types as settings
    from snakemake_interface_logger_plugins.settings import LogHandlerSettingsBase

    from shoal.engine.threads import available_cores

    resources = settings.ResourceSettings(cores=available_cores() if cores == "all" else int(cores))
    targets = settings.DAGSettings(targets={"report/index.html", "report/report.pdf"}, force_incomplete=True)
    with SnakemakeApi(
        settings.OutputSettings(log_handler_settings={"shoal": LogHandlerSettingsBase()})
    ) as api:
        try:
            workflow = api.workflow(resources, settings.ConfigSettings(config), snakefile=Path(RULES))
            workflow.dag(targets).execute_workflow(
                scheduling_settings=settings.SchedulingSettings(scheduler="greedy"),
                scheduler_settings=SchedulerSettings(),
            )
        except Exception as error:
            api.print_exception(error)
            return False
    return True


def _simulate(options: argparse.Namespace) -> int:
    from shoal.single_run import single_run
    from shoal.study.tabular import write_csv

    given = {key: getattr(options, key) for key in ("until", "every", "method", "dt", "feed")}
    keys = {key: value for key, value in given.items() if value is not None}
    table, notes = single_run(options.file, options.model, keys, _changes(options.set))
    with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False) as output:
        write_csv(output, [table])
    for note in notes:
        print(note, file=sys.stderr)
    return 0
