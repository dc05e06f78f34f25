"""The keys of a figure, its panels and their layers.

A figure may hold the keys of its one panel, and a panel those of its one layer. Beside ``panels`` or ``layers``,
such keys are defaults for all of them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import Field

from shoal.errors import Key, ShoalError, StudyError, shorten, suggest, under
from shoal.figures.layer import Layer, layer_class
from shoal.figures.rows import Formula, Listed, Names
from shoal.schema import Section, read_section

MOST_PANELS = 24
S = TypeVar("S", bound=Section)
_Range = Annotated[list[Formula | None], Field(min_length=2, max_length=2)]
_Axes = Annotated[list[Literal["x", "y"]], Listed]


class FigureSpec(Section):
    """A figure: one panel, or several under `panels`. With `from` and no `kind`, that analysis's default figure."""

    title: str = ""
    """Its name in the report. Like every text of a figure, it may hold `{{ }}`."""
    caption: str = ""
    """What follows the title under the figure."""
    alt: str = ""
    """A description for readers who cannot see it; by default one is made from the axes and the data."""
    labels: dict[str, str] = {}
    """Words for columns, expressions, cases and other categories, in place of the model's labels."""
    panels: list[dict[str, Any]] = Field([], min_length=1, max_length=MOST_PANELS)
    """The panels, lettered in this order."""
    columns: Annotated[list[Annotated[int, Field(ge=1, le=6)]], Listed] = []
    """The number of panels side by side; or a list with that of each row, whose last entry is repeated."""
    share: _Axes | None = None
    """The axes, `x`, `y` or a list, that have one range in all panels; by default those of like size in a `split`."""
    height: float | None = Field(None, ge=0.5, le=10)
    """The height of each panel's plot in inches. A figure is 6.4 inches wide."""
    sliders: dict[str, Annotated[list[Formula], Field(min_length=2, max_length=3)]] | None = Field(
        None, max_length=12
    )
    """Parameters or states, each with `[low, high]` or `[low, high, step]`: the HTML report redraws the figure as
    they are moved. The default figure of a `simulate` gets some automatically; `{}` removes them."""


class PanelSpec(Section):
    """A panel: one layer, or several under `layers`."""

    title: str = ""
    """Written above the panel, after its letter."""
    layers: list[dict[str, Any]] = Field([], min_length=1, max_length=100)
    """The layers, from the bottom up."""
    split: Names = []
    """Columns, such as `case`: the panel is repeated for each of their values."""
    x_label: str | None = None
    """By default the model's label and unit."""
    y_label: str | None = None
    """By default the model's label and unit."""
    x_range: _Range = [None, None]
    """`[low, high]`, as numbers or expressions over results; `null` leaves an end to the data."""
    y_range: _Range = [None, None]
    """`[low, high]`, as for `x_range`."""
    log: _Axes = []
    """The axes with a log scale: `x`, `y` or both in a list. Values that are not above zero are left out."""
    square: bool = False
    """Whether the plot is as high as it is wide."""
    legend: bool = True
    """Whether its series are named in the figure's legend."""


@dataclass(frozen=True)
class Placed(Generic[S]):
    """A section, and where in the figure each of its keys is written."""

    spec: S
    key: Key
    origins: Mapping[str, Key]

    @contextmanager
    def locating(self) -> Iterator[None]:
        with _locating(self.key, self.origins):
            yield


@dataclass(frozen=True)
class Panel:
    frame: Placed[PanelSpec]
    layers: list[Placed[Layer]]


@dataclass(frozen=True)
class Figure:
    spec: FigureSpec
    panels: list[Panel]

    @property
    def layers(self) -> list[Layer]:
        return [layer.spec for panel in self.panels for layer in panel.layers]


@contextmanager
def _locating(key: Key, origins: Mapping[str, Key]) -> Iterator[None]:
    try:
        yield
    except ShoalError as error:
        if error.file is None:
            error.key = (*(origins.get(str(error.key[0]), key) if error.key else key), *error.key)
        raise


def _keys(section: type[Section]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items()]


_Written = dict[str, tuple[Any, Key]]


def _written(raw: Mapping[str, Any], key: Key) -> _Written:
    return {word: (value, key) for word, value in raw.items()}


def _read(section: type[S], written: _Written, key: Key) -> Placed[S]:
    own = {word: entry for word, entry in written.items() if word in _keys(section)}
    origins = {word: origin for word, (_, origin) in own.items()}
    with _locating(key, origins):
        return Placed(read_section(section, {word: value for word, (value, _) in own.items()}), key, origins)


def read_figure(raw: object) -> Figure:
    if not isinstance(raw, dict):
        raise StudyError(f"found '{shorten(raw, 40)}'", "Write the figure as keys with values.")
    spec = _read(FigureSpec, _written(raw, ()), ()).spec
    shared = {word: entry for word, entry in _written(raw, ()).items() if word not in _keys(FigureSpec)}
    panels = [
        _read_panel(shared, own, ("panels", position) if spec.panels else ())
        for position, own in enumerate(spec.panels or [{}])
    ]
    _refuse_unknown(raw, [FigureSpec, PanelSpec], [layer for panel in panels for layer in panel.layers])
    return Figure(spec, panels)


def _read_panel(shared: _Written, raw: Mapping[str, Any], key: Key) -> Panel:
    written = shared | _written(raw, key)
    if "kind" in raw and "layers" not in raw:
        written.pop("layers", None)
    frame = _read(PanelSpec, written, key)
    layers = []
    for position, own in enumerate(frame.spec.layers or [{}]):
        place = (*frame.origins["layers"], "layers", position) if frame.spec.layers else key
        merged = {w: e for w, e in written.items() if w not in _keys(PanelSpec)} | _written(own, place)
        kind, origin = merged.get("kind", (None, place))
        with under(*origin):
            if kind is None and (slip := next((w for w in merged if _resembles_a_frame(w)), None)):
                raise StudyError(f"unknown key '{slip}'", suggest(slip, _FRAMES), key=(slip,))
            section = layer_class(kind)
        if frame.spec.layers and not section.inherits:
            merged = {"kind": merged["kind"]} | _written(own, place)
        # A misspelt key would also show as a missing one, so it is looked for first.
        known = [section, *([] if frame.spec.layers else [PanelSpec] if key else [PanelSpec, FigureSpec])]
        with under(*place):
            _refuse_unknown([word for word, (_, at) in merged.items() if at == place], known, [])
        layers.append(_read(section, merged, place))
    with under(*key):
        _refuse_unknown(raw, [PanelSpec], layers)
    return Panel(frame, layers)


_FRAMES = ("kind", "panels", "layers")


def _resembles_a_frame(word: str) -> bool:
    return suggest(word, _FRAMES).startswith("Did you mean")


def _refuse_unknown(words: Any, sections: list[type[Section]], layers: list[Placed[Layer]]) -> None:
    known = [
        word for section in (*sections, *(type(layer.spec) for layer in layers)) for word in _keys(section)
    ]
    for word in words:
        if word not in known:
            raise StudyError(f"unknown key '{shorten(word)}'", suggest(word, known), key=(word,))
