"""Ending a build at an interrupt, whatever its jobs are doing: Snakemake's side, and a job's."""

from __future__ import annotations

import os
import select
import signal
import threading
import time
from contextlib import suppress

from shoal.pipeline import COMMAND
from shoal.pipeline.failures import INTERRUPTED

# The rules start a job with SIGINT ignored, since Python prints a traceback for one that comes while it starts.
# This variable tells the job whether Snakemake heeds the signal, and so whether the job should.
_HEEDED = "SHOAL_HEEDS_SIGINT"
_STOPS = (signal.SIGINT, signal.SIGTERM)
# Seconds that an interrupted job has for cleaning up.
_GRACE = 0.7
# Seconds for which Snakemake may wind down by itself: the grace above, with room for a busy machine.
_PATIENCE = 3
# Seconds between looks for an interrupt, short enough that the user notices no delay.
POLL = 0.05


class BuildInterrupt:
    """At Ctrl-C, ends shoal's jobs, for which Snakemake would only wait. A failed job then stops the build.

    The usual KeyboardInterrupt can strike anywhere in Snakemake, so it is held back. It is raised only if the
    build goes on, as with ``--keep-going`` or on a cluster, where it makes Snakemake cancel the jobs.
    """

    def __init__(self) -> None:
        self._when: float | None = None
        self._over = threading.Event()
        handler = signal.getsignal(signal.SIGINT)
        heeded = handler is signal.default_int_handler or isinstance(handler, BuildInterrupt)
        os.environ[_HEEDED] = "yes" * heeded
        if heeded and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self)
            threading.Thread(target=self._watch, daemon=True).start()

    @property
    def happened(self) -> bool:
        return self._when is not None

    def __call__(self, *_: object) -> None:
        self._when = self._when or time.monotonic()
        if time.monotonic() > self._when + _PATIENCE:
            raise KeyboardInterrupt

    def build_ended(self) -> None:
        self._over.set()
        if not self.happened and signal.getsignal(signal.SIGINT) is self:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _watch(self) -> None:
        """Until the build has ended, since a job that was on its way starts after the interrupt."""
        raised = False
        while not self._over.wait(POLL):
            if self._when is not None:
                _end_jobs()
                if not raised and time.monotonic() > self._when + _PATIENCE:
                    raised = True
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _end_jobs() -> None:
    import psutil

    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if COMMAND in " ".join(child.cmdline()):
                child.terminate()


def stop_when_told(told: threading.Event) -> None:
    """End this job soon after an interrupt, even inside a library, and also if Snakemake has been killed.

    ``told`` is set, since a library may turn the KeyboardInterrupt into an error of its own.
    """
    parent, (signals, wakeup) = os.getppid(), os.pipe()

    def interrupt(*_: object) -> None:
        for number in _STOPS:  # a second one would cut the cleaning up short
            signal.signal(number, lambda *_: None)
        told.set()
        raise KeyboardInterrupt

    def watch() -> None:
        while not (select.select([signals], [], [], POLL)[0] and os.read(signals, 1)[0] in _STOPS):
            if os.getppid() != parent:
                os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE)
        os._exit(INTERRUPTED)  # the next build removes what is half written

    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGTERM, interrupt)
    if os.environ.get(_HEEDED):
        signal.signal(signal.SIGINT, interrupt)
