"""A chapter as a notebook: made from its blocks, executed, and cleaned of all that would vary between builds."""

from __future__ import annotations

import base64
import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from shoal.analysis.prose import fill
from shoal.errors import AnalysisError, StudyError, shorten
from shoal.files import write_whole
from shoal.report import provenance
from shoal.report.chapter import Block, Code, Directive, Prose, at_line, read_chapter
from shoal.report.check import checked_prose, references
from shoal.report.compose import appendix_blocks, default_blocks, remaining_blocks, unplaced_notes
from shoal.report.execution import execute, execute_directives
from shoal.report.inline import Filler
from shoal.report.parts import PICTURES, REFERENCES, one_line
from shoal.report.stored import Stored
from shoal.report.templates import markdown_text, render
from shoal.study.study import Study

Cell = dict[str, Any]
_SETUP = "from shoal.report.exhibits import Chapter\n\nchapter = Chapter(study_file, results_folder, changes)"
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def write(study: Study, folder: Path, path: Path) -> None:
    stored = Stored(study, folder)
    source, blocks = read_chapter(study)
    about = _about(study)
    unplaced = unplaced_notes(study, blocks)
    if source is None:
        blocks = default_blocks(study, stored)
    blocks += remaining_blocks(study, stored, blocks)
    known = references(study, blocks, stored.figures, stored.tables, [claim["id"] for claim in stored.claims])
    filler = Filler(study.query(), known, (source or study.path).parent)
    prose = checked_prose(study, source, blocks, filler)
    # The opening points to the notes that the author has neither placed nor referred to.
    about["unexpected"] = [name for name in unplaced if not any(f"(#notes:{name})" in text for text in prose)]
    about["unmet"] = sum(len(re.findall(r"\]\{\.unmet\}|\n::: unmet\n", text)) for text in prose)
    path.parent.mkdir(parents=True, exist_ok=True)
    settings = {
        "study_file": _relative(study.path, path.parent),
        "results_folder": _relative(folder, path.parent),
        "changes": study.models.changes,
    }
    cells = [
        _markdown(render("opening.md", about=about, claims=stored.claims).strip()),
        _code("\n".join(f"{key} = {value!r}" for key, value in settings.items()), tags=["parameters"]),
        _code(_SETUP),
        *_cells(blocks, iter(prose), filler),
        *map(_appendix_cell, appendix_blocks(study, stored, blocks)),
        _markdown(render("closing.md", analyses=study.analyses).strip()),
    ]
    cells = [cell | {"id": f"cell-{position}"} for position, cell in enumerate(cells, 1)]
    draft = {"nbformat": 4, "nbformat_minor": 5, "metadata": {"kernelspec": _KERNEL}, "cells": cells}
    run = execute if any(isinstance(block, Code) for block in blocks) else execute_directives
    with at_line(source, None):
        notebook = run(nbformat.from_dict(draft), path.parent)  # type: ignore[no-untyped-call]
    notebook.cells = [cell for cell in notebook.cells if cell.id.startswith("cell-")]
    for cell in notebook.cells:
        _check_cell(cell, source or study.path)
        _clean(cell)
    inputs = [*filter(None, [source]), *filler.pictures.values()]
    if isinstance(study.spec.claims, str):
        inputs.append(study.path.parent / study.spec.claims)
    notebook.metadata = {
        "kernelspec": _KERNEL,
        "language_info": notebook.metadata.language_info,
        "shoal": {
            "name": study.name,
            "about": about,
            "provenance": provenance.record(study, folder, inputs, stored.files),
        },
    }
    write_whole(path, nbformat.writes(notebook) + "\n")  # type: ignore[no-untyped-call]


def _relative(path: Path, start: Path) -> str:
    return Path(os.path.relpath(path.parent.resolve() / path.name, start.resolve())).as_posix()


def _about(study: Study) -> dict[str, Any]:
    spec, query = study.spec, study.query()
    words = {"title": study.title, "author": spec.author, "source": spec.source}
    for key in ("question", "answer"):
        with study.document.locating(key):
            words[key] = fill(getattr(spec, key), query)
    changes = [
        f"{word} = {value if isinstance(value, str) else json.dumps(value)}"
        for word, value in study.models.changes.items()
    ]
    return {key: one_line(text) for key, text in words.items()} | {"changes": changes}


def _markdown(text: str, **metadata: object) -> Cell:
    return {"cell_type": "markdown", "source": text, "metadata": metadata}


def _code(text: str, **metadata: object) -> Cell:
    return {"cell_type": "code", "source": text, "metadata": metadata, "outputs": [], "execution_count": None}


def _cells(blocks: Sequence[Block], prose: Iterator[str], filler: Filler) -> Iterator[Cell]:
    """The report is made from the cells that have the key ``shoal`` in their metadata."""
    for block in blocks:
        if isinstance(block, Prose):
            markdown = next(prose)
            cell = _markdown(_for_jupyter(markdown), shoal={"markdown": markdown})
            attachments = {
                name: {PICTURES[file.suffix.lower()]: base64.b64encode(file.read_bytes()).decode()}
                for name, file in filler.pictures.items()
                if f"(attachment:{name})" in markdown
            }
            yield cell | ({"attachments": attachments} if attachments else {})
        elif isinstance(block, Code):
            yield _code(block.text, tags=_tags(block), shoal={"line": block.line})
        else:
            yield _code(_call(block), shoal={})


def _call(directive: Directive) -> str:
    return f"chapter.{directive.word}({', '.join(map(repr, directive.names))})"


def _appendix_cell(block: Block) -> Cell:
    """Its headings are for the notebook alone."""
    return (
        _code(_call(block), shoal={"appendix": True})
        if isinstance(block, Directive)
        else _markdown(block.text)
    )


def _tags(cell: Code) -> list[str]:
    """From options in jupytext's notation, as in ``python tags=["remove-input"]``."""
    if not cell.options:
        return []
    import jupytext

    tags = jupytext.reads(f"```python {cell.options}\n```\n", "md").cells[0].metadata.get("tags", [])
    return [str(tag) for tag in tags] if isinstance(tags, list) else [str(tags)]


def _for_jupyter(markdown: str) -> str:
    """Jupyter knows no ids or classes, and numbers no figures or equations."""
    markdown = re.sub(r"(?m)^(#+ .*?) *\{[#.-][^{}]*\} *$", r"\1", markdown)
    markdown = re.sub(r"(?s)\[(\$\$(?:(?!\$\$).)+)\$\$\]\{#eq:(\S+) \.equation\}", _tagged, markdown)
    markdown = re.sub(r"(?m)(?<=\])\{\.unmet\}|^:::( unmet)?$", "", markdown)
    return re.sub(
        rf"\[\]\(#({'|'.join(REFERENCES)}):([^)]+)\)",
        lambda found: f"{REFERENCES[found[1]]} *{markdown_text(found[2])}*",
        markdown,
    )


def _tagged(equation: re.Match[str]) -> str:
    return rf"{equation[1]} \tag{{{equation[2].replace('_', '-')}}}$$"


def _check_cell(cell: NotebookNode, source: Path) -> None:
    for output in cell.get("outputs", ()):
        if output.output_type != "error" or "raises-exception" in cell.metadata.get("tags", ()):
            continue
        fault = f"{output.ename}: {shorten(output.evalue, 300)}".rstrip(": .")
        if (line := cell.metadata.get("shoal", {}).get("line")) is None:
            raise AnalysisError(
                f"the notebook failed at '{shorten(cell.source)}' with {fault}", file=str(source)
            )
        traceback = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(output.traceback))
        inside = re.findall(rf"In\[{cell.execution_count}\], line ([0-9]+)", traceback)
        raise StudyError(
            f"the code cell raised {fault}",
            "Correct the code; or, to show it without running it, start the block with ```text.",
            file=str(source),
            line=line + int(inside[-1] if inside else 1),
        )


def _clean(cell: NotebookNode) -> None:
    """Timings go, and so do warnings, which name files of this machine: they go to the log."""
    cell.metadata = {
        key: value for key, value in cell.metadata.items() if key == "shoal" or (key == "tags" and value)
    }
    if cell.cell_type == "code":
        sys.stderr.writelines(output.text for output in cell.outputs if output.get("name") == "stderr")
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
