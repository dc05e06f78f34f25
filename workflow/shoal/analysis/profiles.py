"""Default figures for states with many elements, which are drawn along their index or its mesh."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from shoal.expression.evaluate import Array
from shoal.model.dimensions import uses
from shoal.model.namespace import element
from shoal.solvers.system import System

MOST_LISTED = 24
"""A name with more elements is summarised, and not shown element by element."""
_MOST_STATES, _TIMES_SHOWN = 4, 6
# Up to this many elements that lie on no mesh are drawn as lines over time.
_MOST_LINES = 50
# The steps of a mesh are equal to within this share.
_EVEN = 1e-6
Panel = dict[str, Any]


class Axis(NamedTuple):
    letter: str
    """The index."""
    word: str
    """The mesh, or else the index."""

    @property
    def formula(self) -> str:
        return self.letter if self.word == self.letter else element(self.word, [self.letter])


def long_names(keys: Iterable[str]) -> dict[str, int]:
    """The names that have too many elements among the keys to be listed, with their counts."""
    counts = Counter(key.partition("[")[0] for key in keys if key.endswith("]"))
    return {base: count for base, count in counts.items() if count > MOST_LISTED}


def _axis(system: System, base: str, position: int, taken: Sequence[str] = ()) -> Axis | None:
    """What to draw one subscript of a name against, with an index that is not ``taken``."""
    space = system.blueprint.namespace
    dimension = space.dimensions.get((base, position))
    if dimension is None or not (free := [index for index in dimension.indices if index not in taken]):
        return None
    lists = (
        key
        for key, shape in space.shapes.items()
        if len(shape) == 1 and space.dimensions[key, 0] is dimension
    )
    meshes = (key for key in lists if not dimension.names and _is_mesh(system, key))
    return Axis(free[0], next(meshes, free[0]))


def _is_mesh(system: System, base: str) -> bool:
    """Whether a parameter rises in equal steps, and is more than a coefficient of the equations."""
    (length,) = system.blueprint.namespace.shapes[base]
    steps = np.diff([system.parameters.get(element(base, [k + 1]), np.nan) for k in range(length)])
    if len(steps) < 2 or not np.ptp(steps) < _EVEN * steps[0]:
        return False
    read = [
        (d.part, *words) for d, own, words in uses(system.blueprint.declarations) if own == base != d.base
    ]
    return len(set(read)) != 1 or read[0][0] != "equation"


def axes_of(system: System, base: str) -> list[Axis]:
    """One for each subscript, or none if the name cannot be drawn along them."""
    found: list[Axis] = []
    for position in range(len(shape := system.blueprint.namespace.shapes.get(base, ()))):
        if len(shape) > 2 or not (axis := _axis(system, base, position, [own.letter for own in found])):
            return []
        found.append(axis)
    return found


def _profile(name: str, system: System, base: str, prefix: str = "") -> Panel:
    axes, shape = axes_of(system, base), system.blueprint.namespace.shapes[base]
    value, across = element(prefix + base, [axis.letter for axis in axes]), int(np.argmax(shape))
    panel = {"from": name, "x": axes[across].formula}
    if len(axes) == 2 and min(shape) > _TIMES_SHOWN:
        return panel | {"kind": "heatmap", "y": axes[1 - across].formula, "colour": value}
    return panel | {"kind": "bars" if max(shape) <= MOST_LISTED // 2 else "lines", "y": value}


def profiles(name: str, system: System, bases: Sequence[str], prefixes: Sequence[str]) -> list[Panel]:
    """A panel for each indexed state and each prefix of the summary's keys."""
    drawn = [base for base in bases if axes_of(system, base)][:_MOST_STATES]
    return [_profile(name, system, base, f"{prefix}.") for base in drawn for prefix in prefixes]


def histories(name: str, system: System, shown: Sequence[str], times: Array, is_single: bool) -> list[Panel]:
    """The panels of a simulation; none unless some of what it shows has many elements."""
    bases = [
        base
        for base, count in long_names(shown).items()
        if (axes := axes_of(system, base))
        and (count > _MOST_LINES or any(axis.word != axis.letter for axis in axes))
    ]
    panels = []
    for base in bases[:_MOST_STATES]:
        profile = _profile(name, system, base)
        if len(system.blueprint.namespace.shapes[base]) > 1:
            panels.append(profile | {"where": "time == highest(time)", "title": "At the end"})
            continue
        panels.append(profile | {"kind": "heatmap", "y": "time", "colour": profile["y"]})
        if is_single and len(times) > 1:
            chosen = np.unique(times[np.linspace(0, len(times) - 1, _TIMES_SHOWN).round().astype(int)])
            panels.append(profile | {"where": " or ".join(f"time == {time!r}" for time in chosen.tolist())})
    rest = [key for key in shown if key.partition("[")[0] not in bases]
    return panels + [{"kind": "lines", "from": name, "x": "time", "y": rest}] * bool(panels and rest)
