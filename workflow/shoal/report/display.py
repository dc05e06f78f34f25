"""Where the outputs of a chapter's directives go: to Jupyter, or to a list when the notebook runs with no kernel."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_captures: list[list[dict[str, Any]]] = []


def display(data: dict[str, Any], metadata: dict[str, Any]) -> None:
    if _captures:
        output = {"output_type": "display_data", "data": data, "metadata": metadata}
        _captures[-1].append(json.loads(json.dumps(output)))  # a plain copy, as a kernel would send
    else:
        from IPython.display import publish_display_data

        publish_display_data(data, metadata)  # type: ignore[no-untyped-call]


@contextmanager
def capturing() -> Iterator[list[dict[str, Any]]]:
    """Collects what is displayed, as a cell's outputs."""
    _captures.append([])
    try:
        yield _captures[-1]
    finally:
        _captures.pop()
