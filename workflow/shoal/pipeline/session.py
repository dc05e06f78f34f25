"""One run of Snakemake: its builds, of which modules make several, and the lines with which it ends."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shoal.errors import ShoalError
from shoal.pipeline.failures import STOPPED, explain, failures_in
from shoal.pipeline.interrupts import BuildInterrupt
from shoal.pipeline.settings import blaming
from shoal.pipeline.tally import Tally

if TYPE_CHECKING:
    from shoal.pipeline.build import Build

_NO_MESSAGE = "A job ended with no message, as when it is killed or runs out of memory, time or disk."


class Session:
    """Shared by the rules and the logger plugin, which Snakemake loads apart."""

    def __init__(self) -> None:
        self.logged = False
        """Whether shoal's logger plugin writes to the terminal. It then prints the closing lines."""
        self.builds: dict[str, Build] = {}
        self._workflow: object = None
        self._interrupt: BuildInterrupt | None = None

    def reset(self) -> None:
        """Forget an earlier run, since a program may call Snakemake more than once."""
        self.end()
        self.builds, self._workflow, self._interrupt = {}, None, None

    @property
    def interrupted(self) -> bool:
        return self._interrupt is not None and self._interrupt.happened

    def start(self, build: Build, workflow: object) -> None:
        """``workflow`` is Snakemake's, and serves only to tell one run from the next."""
        build.prepare()
        if workflow is not self._workflow:
            self.reset()
            self._workflow, self._interrupt = workflow, BuildInterrupt()
        self.builds[build.folders.state] = build

    def end(self) -> None:
        if self._interrupt:
            self._interrupt.build_ended()

    def handler(self, *, succeeded: bool) -> None:
        """For Snakemake's ``onsuccess`` and ``onerror``, which a user's own may replace."""
        self.end()
        if self.logged:
            return
        if succeeded:
            self.print_results()
        else:
            self.print_failures()

    def report_is_behind(self) -> bool:
        return any("report.html" in build.outdated for build in self.builds.values())

    def print_results(self) -> None:
        """The paths of the report and the tally of the claims, as far as they are current."""
        for build in self.builds.values():
            unbuilt = build.unbuilt()
            written = [build.jobs[id].output for id in ("report.html", "report.pdf") if id not in unbuilt]
            for label, path in zip(("Report:", " " * 7), written, strict=False):
                print(label, Path(path).absolute(), flush=True)
            if unbuilt.isdisjoint(f"{study}/claims" for study in build.plans):
                print(Tally(Path(build.folders.results), build.plans), flush=True)

    def print_failures(self, *, job_failed: bool = False) -> None:
        """``job_failed`` says that one of shoal's jobs is known to have failed."""
        messages = [message for state in self.builds for message in failures_in(Path(state))]
        if self.interrupted:
            messages.append(STOPPED)
        elif job_failed and not messages:
            messages.append(_NO_MESSAGE)
        for message in sorted(dict.fromkeys(messages), key=STOPPED.__eq__):
            say(message)


SESSION = Session()


@contextmanager
def exiting_on_mistakes(config: Mapping[str, Any]) -> Iterator[None]:
    """End with a short message, where Snakemake would show the Snakefile's traceback."""
    try:
        with blaming(config):
            yield
    except (ShoalError, OSError, MemoryError, KeyboardInterrupt) as error:
        message, status = explain(error)
        say(message)
        sys.exit(status)


def say(line: str) -> None:
    # On a terminal, a job's progress bar may stand on the current line.
    print("\r\033[K" * sys.stderr.isatty() + line, file=sys.stderr, flush=True)
