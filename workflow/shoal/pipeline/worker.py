"""The process that does one job."""

from __future__ import annotations

import gc
import json
import os
import sys
import threading
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from shoal.engine.threads import using_threads
from shoal.pipeline import digests
from shoal.pipeline.failures import explain, note_failure
from shoal.pipeline.interrupts import stop_when_told
from shoal.pipeline.job import Folders, Job
from shoal.pipeline.receipts import write_receipt
from shoal.pipeline.steps import STEPS

# Threads go to the kernels. A threaded BLAS would compete with them, and its sums depend on their number.
_BLAS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "GOTO_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def prepare_process() -> None:
    """Before NumPy is imported."""
    os.environ.update(dict.fromkeys(_BLAS, "1"))
    gc.set_threshold(50_000)  # most objects come from imports and stay


def work(description: str, threads: str, log: str) -> int:
    """Returns the exit status."""
    prepare_process()
    fields = json.loads(description)
    job = Job(**fields | {"folders": Folders(*fields["folders"])})
    terminal = open(os.dup(2), "w", encoding="utf-8")  # noqa: PTH123, SIM115
    interrupted = threading.Event()
    try:
        _write_to(Path(log), terminal if job.step in ("analysis", "shard") else None)
        stop_when_told(interrupted)
        job.state("receipts").unlink(missing_ok=True)
        with using_threads(int(threads)):
            files = STEPS[job.step](job)
        # Without a receipt the job runs again, as it must if the study was edited during the build.
        if files and digests.unchanged(job.sources):
            write_receipt(job, files)
    except (Exception, KeyboardInterrupt) as error:
        cause = KeyboardInterrupt() if interrupted.is_set() else error
        message, status = explain(cause, f"The traceback is in {log}.")
        with suppress(OSError):
            print(message, traceback.format_exc(), sep="\n\n", flush=True)
        try:
            note_failure(job.state("failures"), message, status)
        except OSError:
            print(message, file=terminal, flush=True)
        return status
    gc.freeze()  # saves a garbage collection at exit
    return 0


def _write_to(log: Path, terminal: TextIO | None) -> None:
    """Send all output to the log, but for the progress bar of a batch."""
    with log.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    if terminal and terminal.isatty():
        sys.stderr = terminal
        warnings.showwarning = lambda message, *_, **__: print(message)
