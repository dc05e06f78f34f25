"""What ``shoal.load`` and ``shoal.loads`` read, and the study that they return."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shoal import display
from shoal.analysis.result import Result
from shoal.engine.threads import using_threads
from shoal.errors import StudyError, listing
from shoal.solvers.system import System
from shoal.study.document import Document
from shoal.study.outputs import Outputs
from shoal.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The name of a study that has no file. The files that it names are found from the working folder.
_UNSAVED = Path("<study>")


def document_of(source: object) -> Document:
    if isinstance(source, Mapping):
        return Document(_UNSAVED, source)
    if not isinstance(source, str | PathLike):
        raise StudyError(
            f"a {type(source).__name__} is no study", "Give the path of a study file, or a dict."
        )
    if isinstance(source, str) and "\n" in source.strip():
        raise StudyError("this is the text of a study, not its path", "Use shoal.loads for text.")
    return Document(Path(source))


def document_from_text(text: object) -> Document:
    document = Document(_UNSAVED, text) if isinstance(text, str) else None
    if document is None or isinstance(document.data, str):
        raise StudyError("shoal.loads takes the YAML text of a study", "Use shoal.load for a path or a dict.")
    return document


def _data_files(section: object, key: tuple[str, ...] = ()) -> Iterator[str]:
    """The names of the tables that a study reads. A model's own ``file`` is an XMILE file, and no table."""
    for item in section if isinstance(section, list) else ():
        yield from _data_files(item, (*key, ""))
    for word, value in section.items() if isinstance(section, dict) else ():
        if (
            word in ("data", "file")
            and isinstance(value, str)
            and not (key[:1] == ("models",) and len(key) == 2)
        ):
            yield value
        yield from _data_files(value, (*key, word))


class LoadedStudy:
    """A checked study, whose analyses run in this process."""

    def __init__(self, document: Document, changes: Mapping[str, object] | None, data: object) -> None:
        if data is not None:
            from shoal.data.frames import with_frames

            document.folder = with_frames(document.folder, data, list(_data_files(document.data)))
        self._study = Study(document, changes)
        self._study.check()
        self._outputs = Outputs(self._study)
        self._outputs.check()

    def __repr__(self) -> str:
        return f"<Study {self._study.title!r} with analyses {self.analyses}>"

    def _repr_html_(self) -> str:
        """For notebooks: what the study holds. Nothing is run."""
        study = self._study
        untitled = study.path == _UNSAVED and not study.spec.title
        models = []
        for name in study.models.names:
            system = System(study.models.build(name))
            values = (f"{key} = {value:g}" for key, value in system.parameters.items())
            blueprint = system.blueprint
            models.append(
                (name, blueprint.kind, listing(blueprint.namespace.having("state")), listing(values))
            )
        analyses = [(name, study.checked(name).settings) for name in study.analyses]
        return display.block(
            display.paragraph(study.spec.question, "Study" if untitled else study.title),
            display.table(["model", "kind", "states", "parameters"], models, "the study"),
            display.table(
                ["analysis", "kind", "title"], [(n, s.kind, s.title) for n, s in analyses], ".analyses"
            ),
            display.paragraph(listing(self.figures, display.MOST_ROWS) or "none", "Figures:"),
        )

    @property
    def analyses(self) -> list[str]:
        """The names of the analyses, in the order of the file."""
        return list(self._study.analyses)

    @property
    def figures(self) -> list[str]:
        """The ids of the figures, default ones included."""
        return list(self._outputs.figures)

    def figure(self, figure_id: str) -> Figure:
        """Draw one figure, after running the analyses that it needs. It is a matplotlib figure."""
        figure = self._outputs.draw(figure_id)
        # A notebook shows matplotlib's figures by itself only after pyplot has been used.
        setattr(figure, "_repr_png_", partial(display.as_png, figure))  # noqa: B010
        return figure

    def explore(self, figure_id: str, /, **ranges: Any) -> Any:
        """In a notebook, show a figure with a slider for each parameter, as in ``r=(1, 4)``. Needs ipywidgets."""
        from shoal.sliders import explore

        return explore(self._study, figure_id, ranges)

    def run(self, name: str, *, threads: int | None = None) -> Result:
        """Run one analysis, and those it refers to. By default all cores are used, with the same result."""
        study = self._study
        with using_threads(threads):
            if any(name in study.checked(other).needs for other in study.analyses):
                return copy.deepcopy(study.result(name))  # the one that others read must not be edited
            return study.compute(name)
