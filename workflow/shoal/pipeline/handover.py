"""Passing a job to the fork server. Every job's command imports this, so it imports little."""

from __future__ import annotations

import json
import os
import socket
import struct
import sys


def address(snakemake: int) -> str:
    """Of the server of the process with this id. On Linux, such a name needs no file and ends with its socket."""
    return f"\0shoal-{snakemake}"


def peer(connection: socket.socket) -> tuple[int, int]:
    """The process and the user at the other end."""
    process, user, _ = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return process, user


def hand_over(arguments: list[str]) -> int | None:
    """The job's exit status, or None if the process that started this one has no server, as on a cluster node."""
    if sys.platform != "linux":
        return None
    with socket.socket(socket.AF_UNIX) as server:
        if server.connect_ex(address(os.getppid())) or peer(server) != (os.getppid(), os.geteuid()):
            return None
        try:
            socket.send_fds(server, [b" "], [2])
            server.sendall(json.dumps([arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")  # noqa: PTH109
            return (server.recv(1) or b"\1")[0]
        except OSError:
            return 1


def take_over(client: socket.socket) -> list[str]:
    """Adopt a command's standard error, folder and environment. Returns its arguments."""
    (terminal,) = socket.recv_fds(client, 1, 1)[1]
    os.dup2(terminal, 2)
    arguments, folder, environment = json.loads(client.makefile("rb").readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    return list(arguments)
