"""Words for what has none of its own: the title of an analysis, and the title and alt text of a figure."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from shoal.analysis.prose import show
from shoal.errors import listing, shorten
from shoal.figures.marks import Guide, Line, Mark
from shoal.figures.picture import Picture, Plot, letter

_MOST_DESCRIBED = 4
_SUBJECTS = {
    "attractor": "Attractor",
    "compare": "Comparison of fits",
    "continuation": "Bifurcations",
    "equilibria": "Equilibria",
    "evolve": "Evolution",
    "fit": "Fit to the data",
    "game": "Nash equilibria",
    "invasion": "Invasion by mutants",
    "matrix": "Growth rate and structure",
    "optimise": "Optimum",
    "orbits": "Long-run states",
    "policy": "Best policy",
    "regimes": "Long-run behaviour",
    "simulate": "Simulation",
    "solve": "Roots",
}


def analysis_title(name: str, kind: str) -> str:
    """What the analysis finds, with its name unless that says the same."""
    subject = _SUBJECTS.get(kind, kind.capitalize())
    words = name.replace("_", " ").replace("-", " ")
    return subject if words.lower() in (kind, subject.lower()) else f"{subject}: {words}"


def in_words(items: Iterable[str], most: int) -> str:
    """As in "a, b and c"."""
    *others, last = [*map(shorten, items)] or [""]
    if len(others) >= most:
        return listing([*others, last], most)
    return " and ".join(filter(None, [", ".join(others), last]))


def default_title(picture: Picture) -> str:
    phrases = list(dict.fromkeys(plot.shows for plot in picture.plots))
    for joint in (" against ", " over "):
        parts = [phrase.partition(joint) for phrase in phrases]
        if len({rest for _, _, rest in parts}) == 1 and parts[0][2]:
            return _sentence(f"{in_words((what for what, _, _ in parts), 4)}{joint}{parts[0][2]}")
    return _sentence(in_words(phrases, 2))


def _sentence(text: str) -> str:
    """A first word gets a capital; a symbol such as r does not."""
    first = text.split(" ")[0].rstrip(",")
    is_word = first == "the" or (len(first) > 3 and first.isascii() and first.isalpha())
    return text[0].upper() + text[1:] if is_word else text


def default_alt(picture: Picture) -> str:
    plots = picture.plots
    if len(plots) == 1:
        parts = [_sentence(_described(plots[0]))]
    else:
        parts = [f"{len(plots)} panels."]
        parts += [f"({letter(i)}) {_described(plot)}" for i, plot in enumerate(plots[:_MOST_DESCRIBED])]
    if picture.legend:
        parts.append(f"The legend names: {'; '.join(entry.label for entry in picture.legend[:8])}.")
    return " ".join(parts)


def _described(plot: Plot) -> str:
    start = f"{plot.title}: {plot.shows}" if plot.title else plot.shows
    marks = [mark for mark in plot.marks if not (plot.bare or mark.is_empty() or isinstance(mark, Guide))]
    across = np.concatenate([[], *(mark.x for mark in marks if mark.x.dtype != object)])
    if np.isfinite(across).any():
        start += f", from {show(float(np.nanmin(across)))} to {show(float(np.nanmax(across)))}"
    courses = [_course(mark) for mark in marks if isinstance(mark, Line) and mark.y.dtype != object]
    return " ".join([f"{start}.", *courses[:3], *plot.remarks])


def _course(line: Mark) -> str:
    y = line.y[np.isfinite(line.y)]
    first, last, low, high = (show(float(value), None) for value in (y[0], y[-1], y.min(), y.max()))
    name = _sentence(line.look.label) if line.look.label else "The line"
    if low == high:
        return f"{name} stays at {low}."
    turns = [
        f"a {word} of {value}" for word, value in (("low", low), ("high", high)) if value not in (first, last)
    ]
    return f"{name} goes from {first} to {last}{', with ' * bool(turns)}{' and '.join(turns)}."
