"""The real workflow on a tiny study: what it builds, and which jobs each kind of edit runs again."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import pytest

from shoal.pipeline import digests, steps
from shoal.study.study import Study

CHAPTER = {"chapter.notebook", "report.html", "report.pdf"}
REPORT = {"figures", "claims", *CHAPTER}
GRID = {"grid", *(f"grid.shard-{n}-of-3" for n in (1, 2, 3))}
CLAIMS = "results/tiny/claims.csv"


def test_a_build_shows_a_line_for_each_job_then_the_report_and_the_tally(built):
    jobs = [line.partition("] ")[2] for line in built.first.stderr.splitlines()[1:]]
    assert sorted(jobs) == [
        "all",
        "draw_figures tiny",
        "fit tiny survival",
        "gather tiny grid",
        "judge_claims tiny",
        "optimise tiny best",
        "run_notebook tiny",
        "simulate tiny fished",
        "simulate tiny forecast",
        *(f"sweep tiny grid {n}-of-3" for n in (1, 2, 3)),
        "write_html",
        "write_pdf",
    ]
    assert built.first.stdout.splitlines() == [
        f"Report: {built.folder}/report/index.html",
        f"        {built.folder}/report/report.pdf",
        "Claims: 1 answer, 0 differ.",
    ]
    assert (built.folder / "report/report.pdf").read_bytes().startswith(b"%PDF")


def test_touching_files_and_losing_snakemakes_folder_runs_nothing_and_imports_nothing_heavy(built):
    project = built.copy(built.folder.with_name("kept"))
    built.folder.rename(built.folder.with_name("aside"))
    try:
        project.folder = project.folder.rename(built.folder)  # where the kept plan was made
        for path in (project.folder / "config/studies").iterdir():
            path.touch()
        shutil.rmtree(project.folder / ".snakemake")
        project.add("\nassert not {'shoal.study', 'scipy', 'matplotlib', 'llvmlite'} & set(sys.modules)\n")
        done = project.snakemake()
    finally:
        shutil.rmtree(built.folder)
        built.folder.with_name("aside").rename(built.folder)
    assert done.stderr.splitlines()[1:] == ["Nothing to be done."]
    assert done.stdout == built.first.stdout


@pytest.mark.parametrize(
    ("old", "new", "file", "analyses"),
    [
        ("The fished stock", "A new title", "tiny.yaml", set()),
        ("models:", "# A comment\nmodels:", "tiny.yaml", set()),
        ("[0, 0.5]", "[0, 0.45]", "tiny.yaml", {"best", "fished"}),
        ("K: 100", "K: 120", "tiny.yaml", {"best", "fished", *GRID}),
        ("2,15", "2,17", "counts.csv", {"survival", "forecast"}),
    ],
    ids=["figure title", "comment", "analysis", "parameter", "data"],
)
def test_an_edit_reruns_what_depends_on_it(project, old, new, file, analyses):
    project.edit(old, new, f"config/studies/{file}")
    assert project.would_run() == analyses | REPORT


@pytest.mark.parametrize(
    ("module", "jobs"),
    [("figures/kinds/lines.py", set()), ("analysis/kinds/sweep.py", GRID)],
    ids=["plotting", "sweep"],
)
def test_a_job_depends_on_the_code_that_it_runs(project, module, jobs, tmp_path):
    project.code = shutil.copytree(project.code, tmp_path / "code")
    with (project.code / "workflow/shoal" / module).open("a") as file:
        file.write("EDITED = True\n")
    reruns = project.would_run()
    assert reruns - REPORT == jobs
    assert "figures" in reruns


def test_an_undone_edit_is_rebuilt_without_snakemakes_records(project):
    before, target = project.files(), "results/tiny/fished/table.csv"
    project.edit("until: 20}", "until: 30}")
    assert project.build(target) == {"simulate tiny fished"}
    project.edit("until: 30}", "until: 20}")
    shutil.rmtree(project.folder / ".snakemake")
    assert project.build(target) == {"simulate tiny fished"}
    assert project.files() == before


def test_deleted_and_altered_files_are_rebuilt(project):
    (project.folder / "results/tiny/fished/about.json").unlink()
    project.edit("32", "23", "results/tiny/forecast/table.csv")
    assert project.would_run() == {"fished", "forecast", *REPORT}


def test_a_deleted_figure_is_drawn_again_and_a_removed_analysis_leaves_nothing(project):
    figure = project.folder / "results/tiny/figures/course.png"
    before = figure.read_bytes()
    figure.unlink()
    assert project.would_run() == {"figures", *CHAPTER}
    project.edit("  forecast:", "  # forecast:")
    assert project.build("results/tiny/outputs.json") == {"draw_figures tiny"}
    assert figure.read_bytes() == before
    assert [name for name in project.files() if "forecast" in name] == []


def test_a_set_value_reruns_its_model_and_fails_the_check_until_it_is_dropped(project):
    done = project.snakemake("check", "--config", "set={K: 200}")
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1] == "Claims: 1 differs (tiny: msy). See results/tiny/claims.csv."
    assert "survival" not in done.stderr
    assert project.would_run(CLAIMS) == {"best", "fished", *GRID, "claims"}


def test_a_mistake_is_reported_before_any_job(project):
    project.edit("from: fished", "from: fishd")
    done = project.snakemake()
    assert done.returncode == 2
    assert done.stderr.splitlines()[1].startswith("config/studies/tiny.yaml:27: figures.course")
    assert done.stderr.endswith("Did you mean 'fished'?\n")


def test_results_in_a_newer_format_are_refused_and_kept(project):
    project.edit('"format": 1', '"format": 99', "results/tiny/best/about.json")
    before, done = project.files(), project.snakemake()
    assert done.returncode == 2
    assert "format 99, which is newer" in done.stderr
    assert project.files() == before


def test_snakemakes_own_report_has_captions_and_categories(project):
    assert project.snakemake("--report", "gallery.zip").returncode == 0
    page = zipfile.ZipFile(project.folder / "gallery.zip").read("gallery/report.html").decode()
    assert "A tiny study" in page
    assert "Costs *5* 4" in page


def test_after_a_kill_only_unfinished_shards_run_and_the_bytes_are_those_of_one_job(project):
    target, table = "results/tiny/grid/table.csv", project.files("results/tiny/grid")
    (project.folder / target).unlink()
    shards = project.folder / ".shoal/shards/tiny/grid"
    command = [sys.executable, "-m", "snakemake", "--cores", "1", target]
    with subprocess.Popen(
        command, cwd=project.folder, env=project.environment, start_new_session=True
    ) as build:
        while len(list(shards.glob("*.zip"))) < 2 and build.poll() is None:
            time.sleep(0.01)
        os.killpg(build.pid, signal.SIGKILL)
    reruns = project.build(target)
    # The second shard may have been killed before Snakemake noted its end.
    assert "gather tiny grid" in reruns
    assert len(reruns) in (2, 3)
    assert project.files("results/tiny/grid") == table

    project.edit("shards: 3", "shards: 1")
    (project.folder / target).unlink()
    assert project.build(target) == {"sweep tiny grid"}
    assert project.files("results/tiny/grid") == table


def test_shoal_run_takes_odd_paths_and_shows_a_failed_jobs_own_message(unbuilt, write, tmp_path):
    study = write(
        """
        models:
          growth: {kind: ode, parameters: {a: 1}, initial: {x: 1}, equations: {x: a*x^2}}
        analyses:
          run: {kind: simulate, until: 2}
          grid: {kind: sweep, over: {a: [-1, -2]}, measures: {x: final(x)}, until: 1, format: parquet}
        """,
        "in {a} `b`/it's $(touch x) ö; 1,5%.yaml",
    )
    out = tmp_path / "out {b} 'c' $d"
    failed = unbuilt.command("shoal", "run", study, "--out", out)
    assert failed.returncode == 1
    assert failed.stderr.splitlines()[-1].startswith(f"{study}:5: analyses.run: ")
    assert "Traceback" not in failed.stderr
    assert "Traceback" in (out / "logs" / study.stem / "run.log").read_text()
    assert not (out / "results" / study.stem / "run").exists()

    done = unbuilt.command("shoal", "run", study, "--out", out, "--set", "a=-1")
    assert done.returncode == 0, done.stderr
    summary = json.loads((out / "results" / study.stem / "run/summary.json").read_text())
    assert summary["final.x"] == pytest.approx(1 / 3, rel=1e-8)
    assert (out / "results" / study.stem / "grid/table.parquet").is_file()
    assert done.stdout.startswith(f"Report: {out}/report/index.html")
    assert sorted(path.name for path in out.iterdir()) == [
        ".shoal",
        ".snakemake",
        "logs",
        "report",
        "results",
    ]


def test_a_job_that_reads_the_rules_again_changes_nothing_and_finds_the_same_threads(unbuilt, tmp_path):
    """A rule with `run:` does so here, as every job does on a cluster node. Seven analyses and shards are waiting."""
    project = unbuilt.copy(tmp_path / "project")
    project.add('print("Main:", _build.is_main, _build.threads("tiny", "grid", 14), flush=True)\n')
    project.add('rule mine:\n    output: touch("mine")\n    run: pass\n')
    done = project.snakemake("mine")
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[:2] == ["Main: True 2", "Main: False 2"]


def test_an_analysis_imports_no_code_that_its_hash_leaves_out(project):
    done = project.snakemake("--dry-run", "--printshellcmds", "--forceall")
    jobs = [shlex.split(line)[-3:] for line in done.stdout.splitlines() if '"step": "analysis"' in line]
    kinds = {"best": "optimise", "survival": "fit"}
    script = "import sys, shoal.pipeline.worker as job; job.work(*sys.argv[1:]); print(*sys.modules)"
    for arguments in jobs:
        if kind := kinds.pop(json.loads(arguments[0])["arguments"]["name"], None):
            subprocess.run([sys.executable, "-c", script, *arguments], cwd=project.folder, check=True)
            modules = (project.folder / arguments[-1]).read_text().split()
            files = {f"{name[6:].replace('.', '/')}.py" for name in modules if name.startswith("shoal.")}
            assert f"analysis/kinds/{kind}.py" in files
            assert files & set(digests.code_files()) <= digests.code_of_kind(kind)
    assert kinds == {}


def test_snakemake_itself_finds_a_change_and_forgets_one_that_is_undone(unbuilt, tmp_path):
    project, target = unbuilt.copy(tmp_path / "project"), "results/tiny/grid/table.csv"
    project.build(target)
    project.edit("K: 100", "K: 120")
    assert "params have changed" in project.snakemake("--dry-run", target).stdout.lower()
    assert project.would_run(target, "--rerun-triggers", "mtime") == set()
    project.edit("K: 120", "K: 100")
    assert project.would_run(target) == set()


def test_touch_passes_edits_as_current_until_the_next_edit(project):
    project.edit("K: 100", "K: 120")
    project.edit("32", "23", "results/tiny/forecast/table.csv")
    before = project.files()
    assert project.snakemake("--touch").returncode == 0
    assert project.snakemake().stderr.splitlines()[1:] == ["Nothing to be done."]
    assert project.files() == before
    project.edit("K: 120", "K: 130")
    assert project.would_run() == {"best", "fished", *GRID, *REPORT}


def test_touch_adopts_results_that_came_without_the_hidden_folders(project):
    for folder in (".shoal", ".snakemake"):
        shutil.rmtree(project.folder / folder)
    assert project.would_run() == {"best", "fished", "survival", "forecast", *GRID, *REPORT}
    assert project.snakemake("--touch").returncode == 0
    done = project.snakemake()
    assert done.stderr.splitlines()[1:] == ["Nothing to be done."]
    assert done.stdout.startswith("Report: ")


def test_delete_all_output_leaves_no_file_and_the_next_build_restores_them(project):
    before = project.files()
    done = project.snakemake("--delete-all-output")
    assert "results/tiny/figures/course.png" in done.stderr
    assert project.files() == project.files("report") == {}
    project.build()
    assert project.files() == before


def test_a_build_from_another_folder_into_the_same_one_is_noticed(project, unbuilt, tmp_path):
    before, target = project.files(), "results/tiny/survival/table.csv"
    other = unbuilt.copy(tmp_path / "other")
    other.edit("2,15", "2,17", "config/studies/counts.csv")
    other.build(project.folder / target, "--config", f"out={project.folder}")
    assert project.files() != before
    assert project.build(target) == {"fit tiny survival"}
    assert project.files() == before


def test_a_further_table_that_a_result_lacks_is_written_with_its_headings(write, tmp_path):
    study = Study(
        write(
            """
            models:
              m: {kind: map, parameters: {a: 1}, initial: {x: 1}, equations: {x: a*x}}
            analyses:
              best: {kind: optimise, maximise: -(a - 1)^2, within: {a: [0, 2]}}
            """
        )
    )
    steps._write_unused_tables(study, "best", tmp_path)
    assert (tmp_path / "optima.csv").read_text() == ",".join(study.result("best").tables["optima"]) + "\n"


def test_policies_draws_and_files_of_parameters_are_followed(unbuilt, tmp_path):
    project = unbuilt.copy(tmp_path / "project")
    for name in ("usual", "poor"):
        project.add("0.5,1\n0.2,0.3\n", f"config/studies/{name}.csv")
    project.edit(
        "analyses:\n",
        """  stages:
    kind: map
    indices: {i: 2, j: 2}
    parameters: {A: {file: usual.csv}}
    initial: {"n[i]": 1}
    equations: {"n[i]": "sum(A[i, j]*n[j], j)"}
analyses:
  growth: {kind: matrix, model: stages}
  poor: {kind: matrix, model: stages, set: {A: {file: poor.csv}}}
  rule: {kind: policy, model: stock, over: {N: {from: 0, to: 150, count: 16}},
         within: {F: [0, 0.9]}, reward: catch, discount: 0.9}
  managed: {kind: simulate, model: stock, policy: rule, until: 5}
  spread: {kind: ensemble, model: decay, draws_from: survival, runs: 20, until: 3, measures: {M: final(M)}}
""",
    )
    project.edit("[0.1, 0.9]}", "[0.1, 0.9]}, draws: 100")
    targets = [f"results/tiny/{name}/table.csv" for name in ("growth", "poor", "managed", "spread")]
    assert project.build(*targets) == {
        *("matrix tiny growth", "matrix tiny poor", "policy tiny rule"),
        *("simulate tiny managed", "fit tiny survival", "ensemble tiny spread"),
    }
    project.edit("0.5", "0.4", "config/studies/poor.csv")
    project.edit("discount: 0.9", "discount: 0.8")
    assert project.would_run(*targets) == {"poor", "rule", "managed"}
    project.edit("0.5", "0.4", "config/studies/usual.csv")
    project.edit("2,15", "2,17", "config/studies/counts.csv")
    assert project.would_run(*targets) == {"poor", "rule", "managed", "growth", "survival", "spread"}
