"""shoal beside its peers, and the cost of the workflow. `make bench` runs all of it.

    python run.py [w1 w1_chaotic w2 w3 w4 w5 w6 w7_patches w7_matrix w8 w9 threads memory build]

It prints a Markdown table, and fails if an answer disagrees. A missed target is reported, not an error.
"""

import json
import math
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import studies
import wider
import workloads as w

import shoal

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
PEERS = ROOT / ".venv-bench"
ONE_THREAD = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# Threads are timed on batches that take at least 3 seconds. This allows for what a batch costs whatever its size.
LONG_ENOUGH = 4


def install_peers():
    wanted, stamp = (HERE / "requirements.txt").read_text(), PEERS / "installed.txt"
    if not stamp.exists() or stamp.read_text() != wanted:
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        subprocess.run([PEERS / "bin/pip", "install", "-q", "-r", HERE / "requirements.txt"], check=True)
        stamp.write_text(wanted)


def answer_of(*command):
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=ONE_THREAD).stdout)


def peer(workload, folder):
    install_peers()
    return answer_of(PEERS / "bin/python", HERE / "peers.py", workload, folder), np.load(
        folder / f"peer-{workload}.npy"
    )


def best(runs):
    return {key: min(run[key] for run in runs) for key in runs[0]}


def ours(text, folder, threads=1, repeats=w.REPEATS, once=False):
    """The best of several new processes, and the table."""
    (folder / "study.yaml").write_text(text)
    command = (
        sys.executable,
        HERE / "timed.py",
        folder / "study.yaml",
        str(threads),
        folder / "table.pickle",
        *["once"] * once,
    )
    return best([answer_of(*command) for _ in range(repeats)]), pd.read_pickle(folder / "table.pickle")


def agree(holds, what):
    if not holds:
        sys.exit(f"The answers disagree: {what}")
    return what


def row(work, seconds, against, ratio, target, check, at_most=False):
    verdict = "met" if (ratio <= target if at_most else ratio >= target) else "MISSED"
    goal = f"{'at most ' * at_most}{target}x, {verdict}"
    print(f"| {work} | {seconds:.3g} s | {against:.3g} s | {ratio:.2f}x | {goal} | {check} |", flush=True)


def beside(work, times, other, target, check):
    check += "; load {load:.3f} s, compile {compile:.3f} s, again {again_seconds:.3f} s".format(**times)
    check += f", imports {times['imports']:.2f} s"
    row(work, times["seconds"], other["seconds"], other["seconds"] / times["seconds"], target, check)


def regime_map(workload, folder):
    other, exponents = peer(workload, folder)
    times, table = ours(studies.regime_map(w.REGIME_GRIDS[workload]), folder)
    exponents, chaotic = np.maximum(np.nan_to_num(exponents, nan=-5), -5), table.regime == "chaotic"
    # The peer's exponent is an average over 1000 steps; chaotic orbits agree only as statistics.
    close = np.mean(np.abs(table.lyapunov - exponents) < np.where(chaotic, 0.1, 0.01))
    check = (
        f"mean exponent {table.lyapunov.mean():.4f} and {exponents.mean():.4f}, {chaotic.mean():.1%} chaotic"
    )
    agree(
        close > 0.99 and abs(table.lyapunov.mean() - exponents.mean()) < 0.005, f"{check}, {close:.1%} close"
    )
    work, target = ("W1 regime map", 4) if workload == "w1" else ("W1, chaotic cells", 1.3)
    beside(f"{work}, against tuned JAX", times, other, target, check)


def ensemble_study(folder):
    """The study at the loosest tolerance that meets the error."""
    np.save(folder / "reference.npy", reference := w.ensemble_reference())
    for tolerance in w.TOLERANCES:
        (folder / "study.yaml").write_text(studies.ensemble(tolerance))
        table = shoal.load(folder / "study.yaml").run("it").table
        error = w.relative_error(table[["V_end", "A_end"]].to_numpy()[w.checked_cells()], reference)
        if error <= w.ENSEMBLE_ERROR:
            return studies.ensemble(tolerance), f"error {error:.1e} at rtol {tolerance:.0e}"
    sys.exit("No tolerance meets the error.")


def ensemble(_, folder):
    text, check = ensemble_study(folder)
    other, states = peer("w2", folder)
    times, table = ours(text, folder)
    gap = w.relative_error(table[["V_end", "A_end"]].to_numpy(), states)
    check += agree(gap <= 2 * w.ENSEMBLE_ERROR, f", all cells within {gap:.1e} of the peer's")
    beside(f"W2 ODE ensemble, against heyoka in batches of {other['width']}", times, other, 2, check)


def epidemics(_, folder):
    other, peaks = peer("w3", folder)
    times, table = ours(studies.epidemics("kind: sweep, measures: {I: peak(I)}"), folder)
    gap = w.relative_error(table.I.to_numpy(), peaks)
    beside("W3 20,000 peaks, against JAX", times, other, 3, agree(gap < 1e-12, f"peaks within {gap:.0e}"))


def tuned(workload, folder):
    """At the loosest tolerance that meets the error in the cells that the peer has a fine answer for."""
    work, study, target = {
        "w4": ("W4 stiff ensemble, against libRoadRunner", studies.chemostats, 6),
        "w6": ("W6 delay ensemble, against a numba loop", studies.blowflies, 0.3),
        "w7_patches": ("W7 stiff patches, against SciPy's dense LSODA", studies.patches, 1),
    }[workload]
    other, reference = peer(workload, folder)
    for tolerance in wider.TOLERANCES:
        table = shoal.loads(study(tolerance)).run("it").table
        ends = (
            table.filter(like="u[").to_numpy()[-1]
            if "time" in table
            else table.filter(like="end_").to_numpy()
        )
        error = w.relative_error(ends[:: other["every"]].reshape(reference.shape), reference)
        if error <= wider.ERROR:
            break
    check = agree(error <= wider.ERROR, f"error {error:.1e} at rtol {tolerance:.0e}")
    beside(work, ours(study(tolerance), folder, repeats=3)[0], other, target, check)


def random_runs(workload, folder):
    work, text, column = {
        "w5": ("W5 exact SIR", studies.OUTBREAKS, "S"),
        "w8": ("W8 SDE ensemble", studies.PATHS, "X"),
    }[workload]
    other, sample = peer(workload, folder)
    times, table = ours(text, folder, repeats=3)
    gap = wider.gap_in_errors(table[column].to_numpy(), sample)
    beside(
        f"{work}, against a numba loop",
        times,
        other,
        1,
        agree(gap < 4, f"means {gap:.1f} standard errors apart"),
    )


def projection(workload, folder):
    other, state = peer(workload, folder)
    times, table = ours(studies.PROJECTION, folder)
    gap = w.relative_error(table.filter(like="x[").to_numpy()[-1], state)
    beside("W7 matrix, against NumPy", times, other, 0.25, agree(gap < 1e-11, f"within {gap:.0e}"))


def posterior(workload, folder):
    if not wider.PELTS.exists():
        print("| W9 posterior | | | | | skipped: the data are not part of the project |")
        return
    shutil.copy(wider.PELTS, folder / "pelts.csv")
    other, draws = peer(workload, folder)
    times, _ = ours(studies.POSTERIOR, folder, repeats=3)
    summary = shoal.load(folder / "study.yaml").run("it").summary
    means, effective = ([summary[f"{word}.{key}"] for key in wider.POSTERIOR] for word in ("mean", "ess"))
    gap = np.max(np.abs(means - draws.mean(axis=0)) / draws.std(axis=0))
    check = agree(gap < 0.1, f"means within {gap:.2f} sd")
    check += f"; {min(effective):.0f} effective draws against {other['effective']:.0f}"
    ratio = min(effective) / times["seconds"] / (other["effective"] / other["seconds"])
    row(
        "W9 posterior, in effective draws, against NumPyro",
        times["seconds"],
        other["seconds"],
        ratio,
        5,
        check,
    )


def threads(_, folder):
    for work, text in studies.BATCHES.items():
        factor = math.ceil(LONG_ENOUGH / ours(text, folder, repeats=1)[0]["again_wall"])
        # In turns, so that a slow spell of the machine falls on both.
        runs = [
            ours(studies.enlarged(text, factor), folder, count, 1, once=True)
            for _ in range(3)
            for count in (1, 2)
        ]
        one, two = (best([times for times, _ in runs[start::2]])["wall"] for start in (0, 1))
        check = agree(all(table.equals(runs[0][1]) for _, table in runs), "identical tables")
        row(f"{factor} times {work}, two threads against one", two, one, one / two, 1.7, check)


def wall_time(*command, cwd):
    start = time.perf_counter()
    subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return time.perf_counter() - start


def time_and_memory(*command, cwd):
    """Seconds, and the most megabytes that any one process held."""
    # A child's peak starts at its parent's size, so the parent has to be small.
    parent = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "open('peak', 'w').write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))"
    )
    return wall_time(sys.executable, "-c", parent, *command, cwd=cwd), int((cwd / "peak").read_text()) / 1024


def memory(_, folder):
    api = "import shoal; assert len(shoal.load('long.yaml').run('it').table) == {}"
    figures = {"`shoal run` to Parquet": [], "Python call to DataFrame": []}
    for rows in (1000, 10_000):
        (folder / "long.yaml").write_text(studies.long_sweep(rows))
        commands = (
            ("-m", "shoal", "run", "long.yaml", "--out", f"long{rows}"),
            ("-c", api.format(1000 * rows)),
        )
        for found, command in zip(figures.values(), commands, strict=True):
            found.append(time_and_memory(sys.executable, *command, cwd=folder))
        table = pd.read_parquet(folder / f"long{rows}/results/long/it/table.parquet", columns=["mean"])
        agree(len(table) == 1000 * rows and table["mean"].gt(0).all(), "the number of rows")
    figures["Python call to an ensemble"] = []
    for rows in (1000, 10_000):
        (folder / "long.yaml").write_text(studies.long_ensemble(1000 * rows))
        figures["Python call to an ensemble"].append(
            time_and_memory(sys.executable, "-c", api.format(1000 * rows), cwd=folder)
        )
    for work, ((short, small), (long, large)) in figures.items():
        verdict = (
            f"under 1 GB, {'met' if large < 1000 else 'MISSED'} | peak {large:.0f} MB against {small:.0f} MB"
        )
        print(f"| ten million cells against one, {work} | {long:.3g} s | {short:.3g} s | | {verdict} |")
    short, long = (ours(studies.long_sweep(rows), folder, repeats=3)[0] for rows in (1000, 10_000))
    check = f"{long['user'] / short['user']:.2f}x without the system's time"
    long, short = long["seconds"], short["seconds"]
    print(
        f"| the same, the call alone | {long:.3g} s | {short:.3g} s | {long / short:.2f}x | linear | {check} |"
    )


def build(_, folder):
    snakemake = (sys.executable, "-m", "snakemake", "--cores", "2")
    (folder / "empty").mkdir()
    (folder / "empty/Snakefile").write_text("rule all:\n    input: []\n")
    empty = min(wall_time(*snakemake, cwd=folder / "empty") for _ in range(5))
    project = folder / "project"
    for name in subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True).split("\0")[:-1]:
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, project / name)
    cold = wall_time(*snakemake, cwd=project)
    idle = min(wall_time(*snakemake, cwd=project) for _ in range(5))
    study, captions = project / "config/studies/salmon.yaml", []
    for attempt in range(2):
        study.write_text(
            study.read_text().replace("caption: >-\n      ", f"caption: >-\n      Edit {attempt}. ", 1)
        )
        captions.append(wall_time(*snakemake, cwd=project))
        agree(f"Edit {attempt}." in (project / "report/index.html").read_text(), "the new caption")
    singles = []
    for attempt in range(3):
        (own := folder / f"single{attempt}").mkdir()
        (own / "stock.yaml").write_text((ROOT / "README.md").read_text().split("```yaml")[1].split("```")[0])
        singles.append(wall_time(sys.executable, "-m", "shoal", "run", "stock.yaml", cwd=own))
    for work, seconds, target in (
        ("`shoal run` of the README's study", min(singles), 2),
        ("cold build", cold, 20),
        ("idle run", idle, 1.6),
        ("changed caption", min(captions), 8),
    ):
        row(f"{work}, against an empty workflow", seconds, empty, seconds / empty, target, "", at_most=True)


BENCHMARKS = {"w1": regime_map, "w1_chaotic": regime_map, "w2": ensemble, "w3": epidemics}
BENCHMARKS |= {"w4": tuned, "w5": random_runs, "w6": tuned, "w7_patches": tuned, "w7_matrix": projection}
BENCHMARKS |= {"w8": random_runs, "w9": posterior}
BENCHMARKS |= {"threads": threads, "memory": memory, "build": build}

if __name__ == "__main__":
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.partition(": ")[2] for line in lines if "model name" in line), platform.machine())
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| work | shoal | against | ratio | target | check |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or BENCHMARKS:
        with tempfile.TemporaryDirectory() as scratch:
            BENCHMARKS[name](name, Path(scratch))
