"""Fixtures for all tests."""

import textwrap
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, settings

import shoal
from shoal.engine.threads import using_threads
from shoal.study.shards import write_result, write_shard
from shoal.study.study import Study

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def reference():
    """The path of a file among the reference material beside the checkout; the test skips without it."""

    def find(relative):
        path = ROOT.parent / "shared" / relative
        if not path.exists():
            pytest.skip(f"needs {relative}, which is other people's material and not part of the project")
        return path

    return find


@pytest.fixture
def write(tmp_path):
    """Write a file, from text or from a mapping as YAML, and give its path."""

    def write_file(contents, name="study.yaml"):
        text = (
            textwrap.dedent(contents)
            if isinstance(contents, str)
            else yaml.safe_dump(contents, sort_keys=False)
        )
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write_file


@pytest.fixture
def run(write):
    """The result of one analysis, given by its keys, of one model."""

    def run_analysis(model, **analysis):
        model = yaml.safe_load(textwrap.dedent(model)) if isinstance(model, str) else model
        return shoal.load(write({"models": {"model": model}, "analyses": {"it": analysis}})).run("it")

    return run_analysis


@pytest.fixture
def refusal(write):
    """The message with which a study is refused when it is loaded."""

    def message(contents):
        with pytest.raises(shoal.StudyError) as caught:
            shoal.load(write(contents))
        return str(caught.value)

    return message


@pytest.fixture
def result_files(write, tmp_path):
    """The bytes of each result file of one analysis, computed with so many threads and shards."""

    def files(model, keys, threads, shards):
        study = Study(write({"models": {"m": model}, "analyses": {"it": keys}}))
        paths = [tmp_path / f"shard{i}" for i in range(shards)]
        with using_threads(threads):
            for i, path in enumerate(paths):
                write_shard(study, "it", i, shards, path)
            write_result(study, "it", tmp_path / "it", paths)
        return {path.name: path.read_bytes() for path in (tmp_path / "it").iterdir()}

    return files
