"""Results check themselves: a few runs are repeated more strictly, and what does not hold gets a note.

A repeat has a tighter tolerance, and so other steps. It also starts a trifle higher, and a second one a trifle lower,
which tells a loose tolerance from a result that no tolerance could settle. Maps and fixed steps are not repeated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.measures import READINGS, cautions, is_estimated, is_mean, measure, readings_in
from shoal.analysis.step_bias import cell_bias_notes
from shoal.expression.derivative import rounding_bound
from shoal.expression.evaluate import Array
from shoal.expression.functions import RUN, SEED
from shoal.expression.tree import TIME, Expr, name, names_in, node, number
from shoal.numerics import grids
from shoal.solvers.request import END, RTOL, describe_state, select
from shoal.solvers.solve import LIKE, states_in
from shoal.solvers.system import DEFAULT_RTOL, NUDGE, Changes, System

T = TypeVar("T")
# A repeat's tolerance is this many times tighter, down to what a double allows. Its start differs by this share.
_STRICTER, _TIGHTEST, _NUDGE = 16, 1e-15, 1e-12
# With two repeats and a rerun of each, this share of a large batch costs 2% more. A small one is checked whole.
_SAMPLED, _FEWEST_SAMPLED, _MOST_SAMPLED = 0.005, 16, 512
# A larger model is slow to run, and is repeated once.
_LARGEST_REPEATED_TWICE = 100
# Relative errors: above the first a single run is refined, above the second a note is due, and the third can be seen.
_REFINED_ABOVE, _NOTED_ABOVE, _VISIBLE = 1e-6, 1e-5, 1e-3
_REFINED_RTOL = 1e-13
# A result is sensitive if it magnifies the nudge this many times.
_SENSITIVE = 1e5
# A value that may pass through zero has no digits below this share of the largest size of its terms.
_NEAR_ZERO = 0.1
# A broad peak's time has only half the digits of its height, so times may err this many times more.
_ROUGHER_TIMES = 10
# A value below this is what underflow has left of zero.
_UNDERFLOWED = 1e-290
# This many runs with the same parameters are compared, so that noise which seldom acts is seen too.
_NOISE_PATHS = 64
_TIGHTEN = "Lower 'rtol' (and 'atol', if it is given), or shorten the run."
_SENSITIVE_VALUE = (
    "It changes with the 12th digit of the initial values, as in chaos or on the edge between two outcomes. "
    "Read it earlier in the run, or take a mean over a long one."
)


class Doubt(NamedTuple):
    error: float
    """Relative, and infinite where a repeat has no value."""
    sensitive: bool
    text: str


def notes_of(doubts: Sequence[Doubt]) -> list[str]:
    return [doubt.text for doubt in doubts if doubt.error > _NOTED_ABOVE]


def sample_size(count: int) -> int:
    """How many cells of a batch to repeat."""
    return min(max(int(_SAMPLED * count), _FEWEST_SAMPLED), _MOST_SAMPLED, count)


def sample_of(count: int) -> NDArray[np.intp]:
    """The cells of a batch to repeat: the same for any number of threads and shards, and with both ends."""
    if count == (size := sample_size(count)):
        return np.arange(count)
    return np.union1d(np.random.default_rng(0).integers(count, size=size - 2), [0, count - 1])


def grid_sample(over: Mapping[str, Array], chunk: int) -> tuple[Changes, int]:
    """The points of a grid to repeat, which share the kernel of its chunks, and their number."""
    points, size = grids.sample(over, sample_size(count := grids.cell_count(over)))
    return points | {LIKE: np.asarray(min(count, chunk))}, size


def repeats(system: System, changes: Changes) -> list[Changes]:
    """The changes for each repeat; none unless the method is adaptive."""
    if system.stepped.kind != "ode" or system.stepped.jumps:
        return []
    rtol = np.maximum(np.asarray(changes.get(RTOL.value, system.rtol)) / _STRICTER, _TIGHTEST)
    signs = (1, -1) if len(system.stepped.states) <= _LARGEST_REPEATED_TWICE else (1,)
    return [{**changes, RTOL.value: rtol, NUDGE: sign * _NUDGE} for sign in signs]


def refined(system: System, attempt: Callable[[Changes], tuple[T, list[Doubt]]]) -> tuple[T, list[str]]:
    """A single run and its notes. It is made again more strictly if that helps, unless the user chose the tolerance."""
    found, doubts = attempt({})
    if system.rtol == DEFAULT_RTOL and any(not doubt.sensitive for doubt in doubts):
        found, doubts = attempt({RTOL.value: _REFINED_RTOL})
    return found, notes_of(doubts)


def measure_notes(
    system: System,
    measures: Mapping[str, Expr],
    changes: Changes,
    cells: int,
    reported: Array | None = None,
    again: Array | None = None,
) -> list[str]:
    """All that a user should know about these measures in these cells. The rest is as in ``measure_doubts``."""
    if not cells:
        return []
    remarks = cautions(system, list(measures.values()), changes, cells)
    if is_mean(system, changes):
        remarks += sample_notes(system, list(measures.values())) + cell_bias_notes(
            system, measures, changes, cells
        )
    return remarks + notes_of(measure_doubts(system, measures, changes, cells, reported, again))


def _checked(tree: Expr) -> list[Expr]:
    """Growth rates are not integrated, and an exponent's error is that of a finite mean."""
    return [own for own in readings_in([tree]) if READINGS[own.value].family in ("trajectory", "steady")]


def repeated(system: System, trees: Sequence[Expr], changes: Changes, cells: int) -> Array:
    """The values by repeat, measure and cell. There is no repeat if none could differ."""
    others = repeats(system, changes) if any(map(_checked, trees)) else []
    return np.array([measure(system, trees, own, cells).values for own in others])


def measure_doubts(
    system: System,
    measures: Mapping[str, Expr],
    changes: Changes,
    cells: int,
    reported: Array | None = None,
    again: Array | None = None,
) -> list[Doubt]:
    """Runs are spared by ``reported``, the values by measure and cell, and by ``again``, from ``repeated``."""
    measures = {key: tree for key, tree in measures.items() if _checked(tree)}
    trees = list(measures.values())
    if not len(again := repeated(system, trees, changes, cells) if again is None else again):
        return []
    first = np.array(measure(system, trees, changes, cells).values) if reported is None else reported
    doubts = []
    for i, (key, tree) in enumerate(measures.items()):
        errors = _errors(first[i], again[:, i], 0.0)
        if not len(at := np.flatnonzero(errors > _REFINED_ABOVE)):
            continue
        # A measure near zero loses digits by subtraction alone, so the readings in it decide.
        own, moved = _reading_errors(system, _checked(tree), select(changes, at), len(at))
        if (own := np.minimum(own, errors[at])).max() <= _REFINED_ABOVE:
            continue
        worst = int(own.argmax())
        cell, sensitive = at[worst], bool(moved[worst] > _SENSITIVE * _NUDGE)
        other = again[np.nan_to_num(np.abs(again[:, i, cell] - first[i, cell]), nan=np.inf).argmax(), i, cell]
        text = (
            f"{_at(changes, cell)}'{key}' {_digits(errors[cell])}: it is {first[i, cell]:.7g}, but "
            f"{f'{other:.7g}' if math.isfinite(other) else 'has no value'} when the run is repeated more strictly."
            f"{_share(own, cells)} "
        )
        remedy = _SENSITIVE_VALUE if sensitive else _TIGHTEN
        if all(reading.value in ("peak_time", "trough_time") for reading in _checked(tree)):
            remedy = "A quantity that levels off, or has equal peaks, has no one such time. Use first_time or a window."
        doubts.append(Doubt(float(own[worst]), sensitive, text + remedy))
    return doubts


def _errors(first: Array, again: Array, floor: Array | float) -> Array:
    """The largest relative difference among the repeats, which are along the first axis."""
    with np.errstate(all="ignore"):
        errors = np.abs(again - first) / np.fmax(np.fmax(np.abs(first), np.abs(again)), floor)
    errors = np.where(again == first, 0, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)).max(axis=0)
    return np.asarray(np.where(np.isfinite(first), errors, 0))


def _reading_errors(
    system: System, readings: Sequence[Expr], changes: Changes, cells: int
) -> tuple[Array, Array]:
    """By cell: the largest error of a reading, and the largest difference between the two repeats."""
    first, *again = (
        np.array(measure(system, readings, own, cells).values) for own in (changes, *repeats(system, changes))
    )
    floors = np.array([_floor(system, reading, changes, cells) for reading in readings])
    if len(timed := np.flatnonzero([reading.value.endswith("time") for reading in readings])):
        elapsed = np.abs(first[timed] - system.stepped.start)
        floors[timed] = np.where(elapsed > 0, _ROUGHER_TIMES * elapsed, np.inf)  # the start is exact
    errors, moved = _errors(first, np.array(again), floors), _errors(again[0], np.array(again[-1:]), floors)
    return errors.max(axis=0), np.where(np.isfinite(again[0]) == np.isfinite(again[-1]), moved, np.inf).max(
        axis=0
    )


def _floor(system: System, reading: Expr, changes: Changes, cells: int) -> Array:
    """The size against which the error of a smaller reading is measured."""
    model, start = system.stepped, number(system.stepped.start)
    tree, *times = model.inline(reading.args)
    least = np.full(cells, (system.atol or _UNDERFLOWED) / _NOTED_ABOVE)
    is_state = tree.op == "name" and reading.value != "steady"
    if reading.value.endswith("time") or (is_state and _keeps_its_digits(system, tree.value)):
        return least
    (terms,) = rounding_bound([tree])
    if reading.value in ("mean", "total"):
        size = node("reading", [terms, *times], reading.value)
    else:
        end = start if reading.value == "steady" else times[-1] if times else END
        size = node("reading", [terms, start, end], "peak")
    return np.asarray(np.fmax(least, _NEAR_ZERO * measure(system, [size], changes, cells).values[0]))


def _keeps_its_digits(system: System, key: str) -> bool:
    """Whether this is a state whose rate vanishes with it, so that it is accurate however small it gets."""
    model, values = system.stepped, system.values()
    if key not in model.equations or model.lags:
        return False
    own = np.array(model.states) == key
    state = np.where(own, 0.0, np.abs(states_in(model, values, 1)) + 1)
    with np.errstate(all="ignore"):
        return bool(model.field(state, {**values, TIME.value: model.start})[0, own.argmax()] == 0)


def path_doubts(
    system: System,
    trees: Sequence[Expr],
    times: Array,
    changes: Changes,
    cells: int,
    reported: Array | None = None,
) -> list[Doubt]:
    """For the states among the trees, or else for all. ``reported`` are the trees' rows, by tree, cell and time."""
    if not (others := repeats(system, changes)) or not (cells and system.stepped.states):
        return []
    if not (
        states := [
            i for i, tree in enumerate(trees) if tree.op == "name" and tree.value in system.stepped.equations
        ]
    ):
        return path_doubts(system, [*map(name, system.stepped.states)], times, changes, cells)

    def rows(own: Changes) -> Array:
        return system.trajectories(trees, times, own, cells)[0]

    first = (rows(changes) if reported is None else reported)[states]
    again = np.array([rows(own)[states] for own in others])
    sizes = np.maximum.accumulate(np.abs(first), axis=2)
    # A state that holds nothing but the rounding of the others has no digits to lose.
    floor = np.maximum(sizes, (_TIGHTEST * sizes.max(axis=0) + (system.atol or 0.0)) / _REFINED_ABOVE)
    errors = _errors(first, again, floor)
    if (error := float(errors.max(initial=0))) <= _REFINED_ABOVE:
        return []
    state, cell, _ = np.unravel_index(errors.argmax(), errors.shape)
    sensitive = bool(_errors(again[0], again[-1:], floor)[:, cell].max() > _SENSITIVE * _NUDGE)
    word, astray = trees[states[state]].value.lstrip("$"), errors[:, cell].max(axis=0) > _VISIBLE
    text = f"{word} {_digits(error)}, by a repeat of the run with a tighter tolerance."
    if astray.any():
        text = (
            f"the path is reliable up to about t = {_rounded(times[max(astray.argmax() - 1, 0)], times[0])}. After "
            f"that, a repeat with a tighter tolerance differs in {word} by up to {100 * min(error, 1):.3g}%."
        )
    text = _at(changes, int(cell)) + text
    remedy = (
        "Small errors grow quickly, as in chaos or on the edge between two outcomes, so a tighter tolerance would "
        "help only for a while."
    )
    share = _share(errors.max(axis=(0, 2)), cells)
    text = text[0].upper() + text[1:] if text.startswith("the ") else text
    return [Doubt(error, sensitive, f"{text}{share} {remedy if sensitive else _TIGHTEN}")]


def is_random(system: System, trees: Sequence[Expr]) -> bool:
    """Whether the model or these measures draw noise."""
    model = system.stepped
    return model.draws_noise or SEED.value in names_in(*model.inline(trees), *model.initial.values())


def noisy_values(system: System, tree: Expr, changes: Changes) -> Array | None:
    """A measure in several runs of one cell. None if it is a mean, or if they agree, as while noise is set to zero."""
    if system.sample is not None or not is_random(system, [tree]):
        return None
    if (readings := readings_in([tree])) and all(map(is_estimated, readings)):
        return None
    (values,) = measure(system, [tree], {**changes, RUN.value: np.arange(_NOISE_PATHS)}, _NOISE_PATHS).values
    return values if len(np.unique(values)) > 1 else None


def noise_notes(system: System, what: str, tree: Expr, changes: Changes) -> list[str]:
    """For an answer that was tuned to a measure, at the one cell of ``changes``."""
    if (values := noisy_values(system, tree, changes)) is None:
        return []
    return [
        f"The model draws noise, and {what} is tuned to one path of it, so it moves with 'seed'. Over "
        f"{_NOISE_PATHS} paths, the measure there ranges from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}. "
        "Add 'runs: 1000' to use the mean of many paths."
    ]


def sample_notes(system: System, trees: Sequence[Expr]) -> list[str]:
    """For measures that are means."""
    if system.sample is None or system.sample.draws or is_random(system, trees):
        return []
    return ["The model draws no noise, so all runs are alike and 'runs' changes nothing."]


def sampled(changes: Changes, cells: NDArray[np.intp], like: int) -> Changes:
    """The changes of some cells, which then share the kernel of a batch of ``like``."""
    return {**select(changes, cells), LIKE: like}


def _at(changes: Changes, cell: int) -> str:
    own = {key: float(np.ravel(value)[0]) for key, value in select(changes, [cell]).items() if key[0] != "$"}
    return f"At {describe_state(list(own), list(own.values()))}, " if own else ""


def _digits(error: float) -> str:
    digits = math.floor(-math.log10(min(error, 1)))
    return f"is good to only about {digits} digit{'s' * (digits > 1)}" if digits > 0 else "is not reliable"


def _share(errors: Array, cells: int) -> str:
    count = np.count_nonzero(errors > _NOTED_ABOVE)
    return f" Of {cells:,} runs that were repeated, {count:,} did not hold." if cells > 1 else ""


def _rounded(time: float, start: float) -> str:
    """To two digits of the time that has passed."""
    return f"{round(time, 1 - math.floor(math.log10(time - start))) if time > start else start:.12g}"
