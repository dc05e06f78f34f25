"""Jobs are copies of the fork server where there is one, and a build leaves no process behind."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the fork server runs on Linux only")

STUDY = """
models:
  m: {kind: map, parameters: {r: 3}, initial: {N: 0.2}, equations: {N: N*exp(r*(1 - N))}}
analyses:
  long: {kind: sweep, over: {r: {from: 3, to: 4, count: 100000}}, measures: {N: final(N)}, until: 1e9}
"""


@pytest.mark.parametrize("victim", ["snakemake", "command", "server", "worker"])
def test_a_kill_of_any_process_ends_the_others(unbuilt, write, tmp_path, victim):
    command = [sys.executable, "-m", "shoal", "run", write(STUDY), "--out", tmp_path, "--cores", "1"]
    with subprocess.Popen(
        command, env=unbuilt.environment, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as build:
        main = psutil.Process(build.pid)
        try:
            while not (tmp_path / "logs/study/long.log").exists():
                assert build.poll() is None
                time.sleep(0.05)
            server, job = sorted(main.children(), key=lambda child: not child.children())
            processes = {"snakemake": main, "command": job, "server": server, "worker": server.children()[0]}
            assert "shoal.pipeline.server" in processes["worker"].cmdline()
            processes[victim].kill()
            said = build.communicate(timeout=60)[1]
            deadline = time.monotonic() + 10
            while any(map(is_alive, processes.values())):
                assert time.monotonic() < deadline
                time.sleep(0.05)
        except BaseException:
            os.killpg(build.pid, signal.SIGKILL)
            raise
    assert build.returncode != 0
    assert "Traceback" not in said
    assert victim != "worker" or "A job ended with no message" in said
    assert not (tmp_path / "results/study/long/table.csv").exists()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_jobs_in_processes_of_their_own_give_the_same_bytes(unbuilt, built, tmp_path):
    project = unbuilt.copy(tmp_path / "project")
    snakefile = project.folder / "Snakefile"
    snakefile.write_text(
        f"import shoal.pipeline.server as server\nserver.start_server = list\n{snakefile.read_text()}"
    )
    project.build()
    assert project.files() == built.files()
    assert project.files("report") == built.files("report")
