"""The workflow's configuration."""

import sys
from pathlib import Path

import pytest

from shoal import StudyError
from shoal.pipeline.settings import check_names, near_misses, read_settings


@pytest.fixture(autouse=True)
def studies(write, tmp_path, monkeypatch):
    for name in ("studies/a.yaml", "studies/b.yml", "studies/c.yaml", "examples/d.yaml"):
        write("", f"config/{name}")
    write("# Studies\nstudies: [a, gone]\n", "config/config.yaml")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "names"),
    [(None, "abc"), ("b", "b"), (["c", "*"], "cab"), (["d", "config/studies/a.yaml", "*"], "dabc")],
)
def test_studies_are_names_or_paths_or_all_others(words, names):
    assert [path.stem for path in read_settings({"studies": words}).studies] == list(names)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (
            {"studies": ["a", "gone"]},
            "config/config.yaml:2: studies: there is no study 'gone'. Choose from: a, b",
        ),
        ({"formats": ["jpeg"]}, "--config: formats: unknown format 'jpeg'."),
        ({"set": "r=2"}, "--config: set: found 'r=2'."),
        ({"studies": []}, "there is no study to build"),
    ],
)
def test_a_mistake_names_its_place(config, message, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["snakemake", "--config", "..."])
    with pytest.raises(StudyError) as caught:
        read_settings(config)
    assert message in str(caught.value)


@pytest.mark.parametrize("options", ["--configfile first.yaml second.yaml", "--configfiles=second.yaml"])
def test_a_mistake_is_blamed_on_the_file_that_gave_the_value(write, monkeypatch, options):
    write("formats: [svg]\n", "first.yaml")
    write("a: 1\nshoal:\n  formats: [jpeg]\n", "second.yaml")
    monkeypatch.setattr(sys, "argv", ["snakemake", *options.split(), "--cores", "1"])
    with pytest.raises(StudyError, match=r"^second\.yaml:3: formats: unknown format"):
        read_settings({"formats": ["jpeg"]})


@pytest.mark.parametrize(
    ("key", "meant"),
    [("study", "studies"), ("studys", "studies"), ("Set", "set"), ("format", "formats"), ("otu", "out")],
)
def test_a_near_miss_of_a_key_gets_a_hint(key, meant):
    (hint,) = near_misses({key: 1})
    assert hint.endswith(f"shoal ignores the key '{key}'. Did you mean '{meant}'?")


def test_other_keys_are_the_users_own():
    config = dict.fromkeys(["seed", "samples", "sites", "output", "outdir", "price", 3], 1)
    assert list(near_misses(config)) == []
    assert read_settings(config) == read_settings({})


@pytest.mark.parametrize("names", [["...yaml"], ["{study}.yaml"], ["<logs>.yaml"], ["x/a.yaml", "y/A.yaml"]])
def test_a_name_that_cannot_be_its_own_folder_is_refused(names):
    with pytest.raises(StudyError, match="Rename"):
        check_names([Path(name) for name in names])
