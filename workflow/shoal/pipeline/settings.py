"""The workflow's configuration: which studies to build, and where to."""

from __future__ import annotations

import difflib
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any

from shoal.errors import Key, StudyError, shorten, suggest, under

CONFIG = Path("config/config.yaml")
STUDY_FOLDERS = (Path("config/studies"), Path("config/examples"))
_KEYS = ("studies", "out", "formats", "title", "author", "set")
# From this likeness on, a key counts as misspelt. It takes in one wrong letter, and leaves 'seed' and 'output' alone.
_LIKENESS = 0.8
_FORMATS = ("svg", "png", "pdf")
_EVERY_OTHER = "*"
# Snakemake reads {this} and <this> in a path as its own variables.
_UNUSABLE = re.compile(r"[{}\x00-\x1f]|<\w+>")


@dataclass(frozen=True)
class Settings:
    studies: list[Path]
    out: Path
    formats: list[str]
    title: str
    author: str
    changes: dict[str, Any]


def read_settings(config: Mapping[str, Any]) -> Settings:
    """Keys that shoal does not know are the user's own."""
    with blaming(config):
        return _read({key: value for key, value in config.items() if value is not None})


def near_misses(config: Mapping[str, Any]) -> Iterator[str]:
    """A hint for each key that is probably a misspelling of one of shoal's."""
    for key in (str(key) for key in config if key not in _KEYS):
        word = key.lower()
        meant = difflib.get_close_matches(re.sub("ys?$", "ies", word), _KEYS, 1, _LIKENESS)
        meant += [ours for ours in _KEYS if sorted(ours) == sorted(word)]
        if meant:
            file, line = _place_of((key,), config)
            hint = StudyError(f"shoal ignores the key '{key}'", f"Did you mean '{meant[0]}'?")
            hint.file, hint.line = file, line
            yield str(hint)


@contextmanager
def blaming(config: Mapping[str, Any]) -> Iterator[None]:
    """Give an error about a key of the config the file and the line of that key."""
    try:
        yield
    except StudyError as error:
        if error.key[:1] == ("--set",) and "set" in config:
            error.cause = f"{error.cause} in {error.file}" if error.file else error.cause
            error.file, error.key = None, ("set", *error.key[1:])
        if error.file is None and error.key:
            error.file, error.line = _place_of(error.key, config)
        raise


def _read(config: Mapping[str, Any]) -> Settings:
    with under("studies"):
        studies = _studies(_words(config.get("studies", _EVERY_OTHER)))
    with under("formats"):
        formats = _words(config.get("formats", []))
        for word in formats:
            if word not in _FORMATS:
                raise StudyError(f"unknown format '{shorten(word)}'", suggest(word, _FORMATS))
    out, changes = str(config.get("out", ".")), config.get("set", {})
    if _UNUSABLE.search(out):
        raise StudyError(f"Snakemake cannot write to '{shorten(out)}'", "Use no brackets.", key=("out",))
    if not isinstance(changes, dict):
        raise StudyError(f"found '{shorten(changes)}'", "Write names with values: {r: 2}.", key=("set",))
    return Settings(
        studies,
        Path(out).expanduser(),
        list(dict.fromkeys([*_FORMATS[:2], *formats])),
        str(config.get("title", "")),
        str(config.get("author", "")),
        {str(word): value for word, value in changes.items()},
    )


def _words(raw: object) -> list[str]:
    return [str(item) for item in raw] if isinstance(raw, list) else [str(raw)]


def _config_files() -> list[str | Path]:
    """Where the config may have come from, the file that wins first. Snakemake has no documented way to tell."""
    words = [word for argument in sys.argv for word in argument.split("=", argument.startswith("--"))]
    given = list(dropwhile(lambda word: not word.startswith("--configf"), words))[1:]
    named = list(takewhile(lambda word: not word.startswith("-"), given))
    return [*reversed(named), CONFIG, *sorted(CONFIG.parent.glob("*.*")), *sorted(Path().glob("config*.*"))]


def _place_of(key: Key, config: Mapping[str, Any]) -> tuple[str, int | None]:
    """The file and the line that give the key its present value. If none does, the command line did."""
    import yaml

    def lines(node: yaml.Node | None, path: Key, value: Any) -> Iterator[int]:
        """A module's config may be a section of the file, so the path may start at any depth."""
        for name, entry in node.value if isinstance(node, yaml.MappingNode) else ():
            if name.value != path[0]:
                yield from lines(entry, path, value)
            elif len(path) > 1:
                yield from lines(entry, path[1:], value)
            elif yaml.safe_load(yaml.serialize(entry)) == value:
                yield name.start_mark.line + 1

    value: Any = config
    for part in key:
        value = value.get(part) if isinstance(value, Mapping) else None
    for file in _config_files():
        with suppress(OSError, yaml.YAMLError, RecursionError):
            for line in lines(yaml.compose(Path(file).read_bytes()), key, value):
                path = Path(file).absolute()
                return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path), line
    on_command_line = any(re.match("--config($|=)|-C", argument) for argument in sys.argv)
    return "--config" if on_command_line else "config", None


def studies_in(*folders: Path) -> dict[str, Path]:
    """Study files by name. Of two with one name, that in the earlier folder wins."""
    found: dict[str, Path] = {}
    for folder in folders:
        for path in sorted(folder.glob("[!.]*.y*ml")):
            found.setdefault(path.stem, path)
    return found


def _studies(words: list[str]) -> list[Path]:
    named = studies_in(*STUDY_FOLDERS)
    paths = []
    for word in words:
        if word == _EVERY_OTHER:
            paths += [path for name, path in studies_in(STUDY_FOLDERS[0]).items() if name not in words]
        elif word in named or Path(word).is_file():
            paths.append(named.get(word, Path(word)))
        else:
            remedy = suggest(word, named, f"Give the name of a file in {STUDY_FOLDERS[0]}, or a path.")
            raise StudyError(f"there is no study '{shorten(word)}'", remedy)
    if not paths:
        raise StudyError("there is no study to build", f"Put a study file in {STUDY_FOLDERS[0]} and list it.")
    paths = list({path.absolute(): path for path in paths}.values())
    check_names(paths)
    return paths


def check_names(paths: list[Path]) -> None:
    """A study file's stem becomes a folder of results."""
    seen: dict[str, Path] = {}
    for path in paths:
        if path.stem.startswith(".") or _UNUSABLE.search(path.stem) or path.stem != path.stem.strip():
            raise StudyError(
                f"'{shorten(path.stem)}' cannot name a folder of results",
                "Rename the file: no dot at the start, no space at either end, no braces or angle brackets.",
                file=str(path),
            )
        other = seen.setdefault(path.stem.casefold(), path)
        if other.absolute() != path.absolute():
            raise StudyError(f"'{other}' has the same name", "Rename one of them.", file=str(path))
