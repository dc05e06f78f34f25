"""Executing a notebook with papermill, in this interpreter and with none of the user's Jupyter settings."""

from __future__ import annotations

import logging
import os
import platform
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode
from papermill.engines import Engine, NotebookExecutionManager, papermill_engines

from shoal.errors import AnalysisError
from shoal.report.display import capturing

# The path of a Unix socket may hold about 100 bytes.
_LONGEST_SOCKET_FOLDER = 80
# What IPython's kernel says of itself.
_LANGUAGE = {
    "codemirror_mode": {"name": "ipython", "version": 3},
    "file_extension": ".py",
    "mimetype": "text/x-python",
    "name": "python",
    "nbconvert_exporter": "python",
    "pygments_lexer": "ipython3",
    "version": platform.python_version(),
}


class _InProcess(Engine):  # type: ignore[misc]
    """A papermill engine for cells that only call shoal. It saves the seconds that a kernel takes to start."""

    @classmethod
    def execute_managed_notebook(cls, nb_man: NotebookExecutionManager, kernel_name: str, **_: Any) -> None:
        names: dict[str, Any] = {}
        nb_man.nb.metadata.language_info = _LANGUAGE
        for count, cell in enumerate((cell for cell in nb_man.nb.cells if cell.cell_type == "code"), 1):
            with capturing() as outputs:
                exec(cell.source, names)
            cell.execution_count = count
            cell.outputs = nbformat.from_dict(outputs)  # type: ignore[no-untyped-call]


papermill_engines.register("shoal", _InProcess)


def execute_directives(notebook: NotebookNode, folder: Path) -> NotebookNode:
    """Run a notebook that has no code of the author's, in ``folder`` and in this process."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    result: NotebookNode = papermill.execute_notebook(
        notebook, None, engine_name="shoal", cwd=folder, progress_bar=False
    )
    return result


def execute(notebook: NotebookNode, folder: Path) -> NotebookNode:
    """Run the cells in a kernel in ``folder``, up to the first that fails, which gets an output of type ``error``."""
    with tempfile.TemporaryDirectory(prefix="shoal-") as scratch:

        class OwnKernel(AsyncKernelManager):
            def __init__(self, **options: Any) -> None:
                super().__init__(**options)
                # Sockets in a private folder: kernels that start together cannot pick the same port.
                if os.name == "posix" and len(os.fsencode(scratch)) <= _LONGEST_SOCKET_FOLDER:
                    self.transport, self.ip = "ipc", f"{scratch}/kernel"
                self.connection_file = f"{scratch}/kernel.json"

            @property
            def kernel_spec(self) -> KernelSpec:
                start = [sys.executable, "-P", "-Xfrozen_modules=off", "-m", "ipykernel_launcher"]
                return KernelSpec(
                    argv=[*start, "-f", "{connection_file}", "--log-level=ERROR"],
                    env={"IPYTHONDIR": scratch, "MPLBACKEND": "inline", "PYTHONHASHSEED": "0"},
                    language="python",
                )

        source, executed = Path(scratch, "chapter.ipynb"), Path(scratch, "executed.ipynb")
        source.write_text(nbformat.writes(notebook), encoding="utf-8")  # type: ignore[no-untyped-call]
        logging.getLogger("papermill").setLevel(logging.CRITICAL)
        started: list[NotebookNode] = []
        try:
            papermill.execute_notebook(
                source,
                executed,
                cwd=folder,
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=300,
                kernel_manager_class=OwnKernel,
                shutdown_kernel="immediate",
                on_cell_execute=lambda cell, **_: started.append(cell),
                record_timing=False,
                coalesce_streams=True,
            )
        except papermill.PapermillExecutionError:
            pass
        except RuntimeError as fault:
            raise AnalysisError(
                f"Python stopped while running the notebook ({fault})",
                "Check that the code does not exit, and that memory does not run out.",
                line=started[-1].metadata.get("shoal", {}).get("line") if started else None,
            ) from None
        result: NotebookNode = nbformat.read(executed, as_version=4)  # type: ignore[no-untyped-call]
        return result
