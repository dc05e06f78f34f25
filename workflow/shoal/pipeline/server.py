"""A fork server: one process imports the libraries, and each job is a copy of it.

Most analyses take less time than their imports. The server computes nothing, so no job sees another's state.
It runs on Linux only, since the system libraries of a Mac are not safe to fork.
"""

from __future__ import annotations

import atexit
import gc
import multiprocessing
import os
import pkgutil
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module

from shoal.pipeline import PACKAGE
from shoal.pipeline.handover import address, peer, take_over
from shoal.pipeline.interrupts import POLL
from shoal.pipeline.worker import prepare_process, work


@cache
def start_server() -> None:
    """For the jobs of this process, until it ends. Without a server they only start more slowly."""
    if sys.platform != "linux":
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address(os.getpid()))
        listener.listen(socket.SOMAXCONN)
        command = [
            sys.executable,
            "-P",
            "-m",
            "shoal.pipeline.server",
            str(listener.fileno()),
            str(os.getpid()),
        ]
        server = subprocess.Popen(
            ["sh", "-c", 'trap "" INT; exec "$@"', "sh", *command],
            pass_fds=[listener.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(server.wait)
        atexit.register(server.terminate)


def _modules() -> Iterator[str]:
    """In the order in which a build needs them."""

    def kinds(layer: str) -> list[str]:
        return [
            found.name
            for found in pkgutil.iter_modules([str(PACKAGE / layer / "kinds")], f"shoal.{layer}.kinds.")
        ]

    yield from ("shoal.study.shards", "shoal.model.stock_flow.spec", "llvmlite.binding", "numpy.random")
    yield from (*kinds("analysis"), "shoal.study.outputs")
    yield from ("shoal.figures.paint", "shoal.figures.live.payload", *kinds("figures"))
    yield from (f"matplotlib.backends.backend_{name}" for name in ("agg", "svg"))
    yield from (f"shoal.report.{name}" for name in ("notebook", "exhibits", "page", "pdf"))


def _serve(listener: socket.socket, snakemake: int) -> None:
    """A job never waits for more than one module: it imports the rest itself."""
    prepare_process()
    signal.signal(signal.SIGTERM, _stop)
    unread = list(_modules())
    while os.getppid() == snakemake:
        if select.select([listener], [], [], 0 if unread else POLL)[0]:
            with listener.accept()[0] as client:
                if peer(client)[1] == os.geteuid():
                    gc.freeze()  # or each copy would scan, and so duplicate, all that is imported
                    multiprocessing.get_context("fork").Process(
                        target=_work_for, args=(client, listener)
                    ).start()
        elif unread:
            with suppress(Exception):  # the job that needs it will report the fault
                import_module(unread.pop(0))
    _stop()


def _work_for(client: socket.socket, listener: socket.socket) -> None:
    def end_with_client() -> None:
        with suppress(OSError):
            client.recv(1)
        os.kill(os.getpid(), signal.SIGTERM)

    listener.close()
    arguments, tempfile.tempdir = take_over(client), None
    threading.Thread(target=end_with_client, daemon=True).start()
    status = work(*arguments)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.stdout.flush()
    client.sendall(bytes([status]))


def _stop(*_: object) -> None:
    """Only after its jobs, so that none outlives the build's lock."""
    try:
        for job in multiprocessing.active_children():
            job.terminate()
        for job in multiprocessing.active_children():
            job.join()
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))
