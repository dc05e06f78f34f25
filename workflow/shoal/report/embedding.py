"""Pictures and data in the forms in which the HTML page holds them."""

from __future__ import annotations

import base64
import csv
import gzip
import io
import re
from pathlib import Path

from PIL import Image

from shoal.figures.packing import small_svg
from shoal.report.parts import PICTURES

# A data file is held as it is up to the first size, and compressed up to the second. A browser without
# JavaScript can save both. Up to the third it is held by columns, which compresses a grid ten times better.
_PLAIN_BYTES, _PACKED_BYTES, _COLUMN_BYTES = 8_000, 30_000, 500_000
_LARGEST_READ = 20_000_000
"""A larger file is not tried: it would take seconds to compress, and not fit."""


def data_address(kind: str, contents: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(contents).decode()}"


def picture_address(suffix: str, contents: bytes) -> str:
    return data_address(PICTURES[suffix], (small_svg if suffix == ".svg" else _small_png)(contents))


def _small_png(png: bytes) -> bytes:
    """With a palette of 256 colours, a figure looks the same and takes a third of the room."""
    file = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(file, "png")
    return file.getvalue()


def download(path: Path) -> dict[str, str]:
    """A CSV file's ``name`` and ``size``, and its ``href`` or its ``columns`` if it is small enough to hold."""
    size = path.stat().st_size
    about = {
        "name": path.name,
        "size": f"{size / 1e6:.1f} MB" if size > 1e6 else f"{max(size / 1e3, 1):.0f} kB",
    }
    if size > _LARGEST_READ:
        return about
    contents = path.read_bytes()
    if size <= _PLAIN_BYTES:
        return about | {"href": data_address("text/csv", contents)}
    whole = gzip.compress(contents, 6, mtime=0)
    if len(whole) > _PACKED_BYTES:
        columns = gzip.compress(_by_columns(contents.decode()).encode(), 6, mtime=0)
        if len(columns) <= min(_COLUMN_BYTES, 0.7 * len(whole)):
            return about | {"columns": base64.b64encode(columns).decode()}
    if len(whole) <= _COLUMN_BYTES:
        return about | {"name": f"{path.name}.gz", "href": data_address("application/gzip", whole)}
    return about


def _by_columns(text: str) -> str:
    """Cells as CSV writes them. ASCII's unit separator ends a cell, and its record separator a column."""
    header, _, body = text.partition("\n")
    names = next(csv.reader([header]))
    if body and '"' not in body and header.count('"') % 2 == 0 and body.replace("\n", "").isprintable():
        cells = body.removesuffix("\n").replace("\n", ",").split(",")  # much quicker, for a large grid
        columns = ([_quoted(name), *cells[i :: len(names)]] for i, name in enumerate(names))
    else:
        rows = csv.reader(io.StringIO(text, newline=""))
        columns = (list(map(_quoted, column)) for column in zip(*rows, strict=True))
    return "\x1e".join(map("\x1f".join, columns))


def _quoted(cell: str) -> str:
    if cell.isprintable() and "," not in cell and '"' not in cell:
        return cell
    return '"' + re.sub("[\x1e\x1f]", " ", cell).replace('"', '""') + '"'
