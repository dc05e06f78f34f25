"""What the subscripts of a model run over: which indices belong together, and the names of their values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from shoal.errors import StudyError, under
from shoal.expression.tree import walk
from shoal.model.array_files import check_order, in_words
from shoal.model.declarations import Declaration, leaves
from shoal.model.namespace import Dimension, Place


def uses(declarations: Sequence[Declaration]) -> Iterator[tuple[Declaration, str, Sequence[object]]]:
    """Each name with subscripts, on the left or the right. A subscript that is one word is given as that word."""
    for d in declarations:
        if d.subscripts:
            yield d, d.base, d.subscripts
        for tree in () if d.is_read else walk(leaves(d.value)):
            if tree.op == "index":
                yield d, tree.value, [arg.value if arg.op == "name" else None for arg in tree.args]


def check_files(declarations: Sequence[Declaration], indices: Mapping[str, int]) -> None:
    """Refuse a file whose shape is not that of the indices with which it is read."""
    for d in declarations:
        if d.source is None or not d.is_read or not isinstance(d.value, list):  # a conveyor's list is packed
            continue
        shape = d.source.values.shape
        if d.subscripts:
            written = [list(dict.fromkeys(s for s in d.subscripts if isinstance(s, str)))]
        else:
            written = [[*map(str, words)] for _, base, words in uses(declarations) if base == d.base]
        alike = [words for words in written if len(words) == len(shape)]
        wrong = [] if alike else written
        for position, length in enumerate(shape):
            sized = [words for words in alike if words[position] in indices]
            wrong += sized * all(indices[words[position]] != length for words in sized)
        if wrong:
            sizes = ", ".join(f"{word} runs to {indices[word]}" for word in wrong[0] if word in indices)
            need = sizes if alike else f"it has {len(wrong[0])} subscript{'s' * (len(wrong[0]) != 1)}"
            remedy = (
                "Correct the file or 'indices'. If a column holds names that are numbers, put it under 'by'."
            )
            if not alike:
                remedy = (
                    "A file is a matrix, or with 'column' a list. If each row gives one element, name the column "
                    "of values under 'column' and those of the subscripts under 'by'."
                )
            cause = f"'{d.source.paths[0].name}' gives '{d.base}' {in_words(shape)}, but {need}"
            raise StudyError(cause, remedy, key=d.key)


def dimensions_of(
    declarations: Sequence[Declaration],
    indices: Mapping[str, int],
    shapes: Mapping[str, tuple[int, ...]],
    index_names: Mapping[str, tuple[str, ...]],
) -> dict[str | Place, Dimension]:
    """By index, and by place."""
    places: list[str | Place] = [
        (base, position) for base, shape in shapes.items() for position in range(len(shape))
    ]
    places += indices
    groups: dict[str | Place, list[str | Place]] = {key: [key] for key in places}
    for _, base, words in uses(declarations) if indices else ():
        for position, (word, length) in enumerate(zip(words, shapes.get(base, ()), strict=False)):
            if isinstance(word, str) and indices.get(word) == length and (base, position) not in groups[word]:
                joined = groups[word] + groups[base, position]
                groups.update(dict.fromkeys(joined, joined))
    named: dict[str | Place, tuple[str, ...]] = dict(index_names.items())
    for d in declarations:
        if d.source is not None and d.source.values.shape == shapes.get(d.base):
            for position, names in enumerate(d.source.names):
                for other in groups[d.base, position] if names else ():
                    with under(*d.key):
                        word = other if isinstance(other, str) else other[0]
                        check_order(named.get(other, ()), names or (), f"'{word}' and '{d.base}'")
                named |= {(d.base, position): names} if names else {}
    found: dict[str | Place, Dimension] = {}
    for key, group in groups.items():
        if key not in found:
            names = next((own for member, own in named.items() if member in group), None)
            found |= dict.fromkeys(group, Dimension(tuple(i for i in indices if i in group), names))
    return found
