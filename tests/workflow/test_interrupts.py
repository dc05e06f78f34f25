"""An interrupt ends a run of days, at whichever moment it comes."""

import os
import signal
import subprocess
import sys

import pytest

STUDY = """
models:
  m: {kind: map, parameters: {r: 3}, initial: {N: 0.2}, equations: {N: N*exp(r*(1 - N))}}
analyses:
  long: {kind: sweep, over: {r: {from: 3, to: 4, count: 100000}}, measures: {N: final(N)}, until: 1e9}
"""

# Every process of the build runs this as it starts, and one of them sends the interrupt at the chosen moment.
SITECUSTOMIZE = """
import os, signal, sys, threading, time

def interrupt():
    os.{send}(os.getpgrp(), signal.SIGINT)  # the leader of the group is `shoal run`

def wait_for_interrupt():
    try:
        interrupt()
        time.sleep(600)
    except KeyboardInterrupt:
        pass

def hook(event, arguments):
    in_job = is_command or os.getpid() != started_as  # a copy of the fork server
    launch = event == "subprocess.Popen" and "-m shoal.pipeline " in str(arguments[1])
    reading = in_job and event == "open" and str(arguments[0]).endswith("study.yaml")
    if event == "socket.bind" and not {forked}:
        raise OSError("There is no fork server, as on a Mac.")
    elif moment == "before the job exists" and launch:
        interrupt()
        time.sleep(1)
    elif moment == "in a library that reports another error" and reading:
        wait_for_interrupt()
        raise ImportError("The C extensions are broken.")
    elif moment == "in a library that carries on" and reading:
        wait_for_interrupt()
        time.sleep(600)
    elif moment == "at work" and in_job and event == "open" and str(arguments[0]).endswith("driver.ll"):
        for delay in (0.5, 0.501, 0.51, 0.6):  # as an impatient user does
            threading.Timer(delay, interrupt).start()

moment, is_command, started_as = {moment!r}, "shoal.pipeline" in sys.orig_argv, os.getpid()
sys.addaudithook(hook)
if moment == "while Python starts" and is_command:
    interrupt()
    time.sleep(600)
"""


@pytest.mark.parametrize(
    ("moment", "send", "forked"),
    [
        ("before the job exists", "killpg", True),
        ("while Python starts", "killpg", True),
        ("in a library that reports another error", "kill", True),
        ("in a library that carries on", "kill", True),
        ("at work", "killpg", True),  # as a terminal does
        ("at work", "kill", True),  # as a program does
        ("in a library that carries on", "kill", False),
        ("at work", "killpg", False),
    ],
)
def test_an_interrupt_ends_the_build_calmly_and_leaves_no_result(
    unbuilt, write, tmp_path, moment, send, forked
):
    hooks = tmp_path / "default"  # a name that Snakemake would take for a profile's
    hooks.mkdir()
    (hooks / "sitecustomize.py").write_text(SITECUSTOMIZE.format(moment=moment, send=send, forked=forked))
    environment = unbuilt.environment
    environment["PYTHONPATH"] += f"{os.pathsep}{hooks}"
    with subprocess.Popen(
        [sys.executable, "-m", "shoal", "run", write(STUDY), "--out", tmp_path],
        env=environment,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as build:
        try:
            said = build.communicate(timeout=120)[1]
        finally:
            if build.poll() is None:
                os.killpg(build.pid, signal.SIGKILL)
    assert [line for line in said.splitlines() if not line.startswith("[")] == ["Stopped."]
    assert build.returncode == 130
    assert not (tmp_path / "results/study/long/table.csv").exists()


def test_an_interrupt_ends_a_build_that_would_go_on_after_a_failure(unbuilt, tmp_path):
    """The interrupt reaches Snakemake alone, and each try of the user's job fails by itself."""
    project = unbuilt.copy(tmp_path / "project")
    project.add(
        'rule mine:\n    retries: 100000\n    shell: "test -e sent || kill -INT $PPID; touch sent; false"\n'
    )
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "mine"],
        cwd=project.folder,
        env=project.environment,
        capture_output=True,
        text=True,
        timeout=120,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "Stopped.")
