"""The engine's programs for a state-space model: three passes over the stages of a run.

A *path* has the draws and the states of every stage, and a multiplier for each observation. Its *cost* is the
negative log density of its draws and of the data. The Hessian of that cost is banded in the states, and the backward
pass eliminates it stage by stage. This is differential dynamic programming (Jacobson and Mayne), and takes a time
in proportion to the number of stages.

All that the passes read is among their items: first the data by group, stage and field, and then any path and
gains by value, cell and stage.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from shoal.analysis.fitting.state_space.equations import Equations
from shoal.analysis.fitting.state_space.terms import Term
from shoal.engine.program import Program, ProgramBuilder, item
from shoal.expression.arrays import stack
from shoal.expression.derivative import tangent
from shoal.expression.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    add_up,
    apply,
    maximum,
    minimum,
    name,
    names_in,
    replace_nodes,
    walk,
    where,
)

STAGES, DATA, CELL, PLANE = (name(f"${key}") for key in ("stages", "data", "cell", "plane"))
"""Inputs: the number of stages, where a run's data and its path begin, and the distance between a path's values."""
TRUST, EXACT, SHARE = (name(f"${key}") for key in ("trust", "exact", "share"))
"""Inputs of the three passes in turn."""
FLATTEST = 0.5
"""The least pivot that counts in the determinant. A draw's own density gives 1. Towards 0, where the most probable
path splits in two, Laplace's method would give an endless likelihood."""
# Newton's step takes a pivot as at least this.
_LEAST_PIVOT = 0.1
# A first path improves each stage's draws this often. A logarithm may fall at most so far, or it could pass zero.
_FIRST_ROUNDS, _LONGEST_FALL = 3, 0.7
Symmetric = dict[tuple[int, int], Expr]
"""The entries (i, j) with i <= j."""


def _eliminate(
    matrix: Symmetric, gradient: list[Expr], count: int, pivot_of: Callable[[Expr], Expr]
) -> list[list[Expr]]:
    """Remove the first unknowns in place. Each gives its pivot, its step, and the multiples of all later unknowns."""
    gains, size = [], len(gradient)
    for j in range(count):
        pivot = pivot_of(matrix[j, j])
        multiples = {i: matrix[j, i] * (1 / pivot) for i in range(j + 1, size)}
        gains.append([pivot, gradient[j] * (1 / pivot), *multiples.values()])
        for i, multiple in multiples.items():
            gradient[i] = gradient[i] - multiple * gradient[j]
            for k in range(i, size):
                matrix[i, k] = matrix[i, k] - multiple * matrix[j, k]
    return gains


def _substitute(gains: Sequence[Sequence[Expr]], share: Expr, known: Sequence[Expr]) -> list[Expr]:
    """The changes of the unknowns that were eliminated, from those of the others."""
    changes = list(known)
    for _, step, *multiples in reversed(gains):
        changes.insert(0, -(share * step + _dot(multiples, changes)))
    return changes[: len(gains)]


def _dot(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    return add_up(a * b for a, b in zip(left, right, strict=True))


def _normal_matrix(slopes: Sequence[Sequence[Expr]], weights: Sequence[Expr]) -> Symmetric:
    """``slopes`` are by unknown and term."""
    weighted = [[w * slope for w, slope in zip(weights, row, strict=True)] for row in slopes]
    return {(i, j): _dot(weighted[i], slopes[j]) for i in range(len(slopes)) for j in range(i, len(slopes))}


@dataclass(frozen=True, eq=False)
class Passes:
    equations: Equations
    terms: Sequence[Term]
    """One for each series."""
    may_overshoot: Sequence[bool]
    """For each, whether its link is a logarithm of something that noise could take below zero."""
    fields: Sequence[Expr]
    """The names in the terms that stand for one row of data."""
    rows: int
    """The most rows that a stage has."""

    @cached_property
    def inputs(self) -> list[str]:
        return names_in(*self.equations.transition, *(tree for term in self.terms for tree in term))

    def _terms_at(self, stage: Expr) -> list[Term]:
        found = []
        for row in range(self.rows):
            first = DATA + stage * (self.rows * len(self.fields))
            data = {field: item(first + (row * len(self.fields) + k)) for k, field in enumerate(self.fields)}
            found += [Term(*replace_nodes(term, data)) for term in self.terms]
        return found

    def _time(self, stage: Expr) -> dict[Expr, Expr]:
        return {TIME: stage + (self.equations.start - 1)}

    def _stored(self, stage: Expr, first: int, count: int) -> list[Expr]:
        return [item(CELL + stage + PLANE * value) for value in range(first, first + count)]

    @property
    def path_size(self) -> int:
        """The values that a path has for each stage."""
        return len(self.equations.unknowns) + self.rows * len(self.terms)

    def _walk(
        self, choose: Callable[[ProgramBuilder, Expr, list[Expr]], tuple[list[Expr], list[Expr]]]
    ) -> Program:
        """A pass forwards that records a path. ``choose`` gives a stage's draws and multipliers from its states."""
        builder, equations = ProgramBuilder(), self.equations
        stage, cost = builder.registers([0, 0])
        states = builder.registers([1] * len(equations.states))
        draws, multipliers = choose(builder, stage, states)
        here = dict(zip(equations.unknowns, [*draws, *states], strict=True)) | self._time(stage)
        costs = add_up(term.cost for term in self._terms_at(stage))
        observing, *following = replace_nodes([costs, *equations.transition], here)
        builder.record(ONE, stage, stack([*draws, *states, *multipliers]), self.path_size)
        added = observing + _dot(draws, draws) / 2
        builder.assign({stage: stage + 1, cost: cost + added, **dict(zip(states, following, strict=True))})
        return builder.finish(stage >= STAGES, {"cost": cost})

    @cached_property
    def first(self) -> Program:
        """A path that follows the data. Each stage's draws fit the next data, held back by the weight ``$trust``."""
        equations = self.equations

        def choose(builder: ProgramBuilder, stage: Expr, states: list[Expr]) -> tuple[list[Expr], list[Expr]]:
            ahead = dict(zip(equations.states, equations.transition, strict=True))
            ahead |= {**dict.fromkeys(equations.draws, ZERO), TIME: TIME + 1}
            limited = [*self.may_overshoot] * self.rows
            now = zip(self._terms_at(stage), limited, strict=True)
            terms = [pair for pair in now if not set(equations.draws).isdisjoint(walk([pair[0].link]))]
            terms += zip(
                (Term(*replace_nodes(term, ahead)) for term in self._terms_at(stage + 1)),
                limited,
                strict=True,
            )
            slopes = [tangent([term.link for term, _ in terms], {z.value: ONE}) for z in equations.draws]
            pulls = [
                t.precision * (minimum(t.miss, _LONGEST_FALL) if limit else t.miss) for t, limit in terms
            ]
            matrix = _normal_matrix(slopes, [term.precision for term, _ in terms])
            matrix |= {(j, j): matrix[j, j] + TRUST for j in range(len(slopes))}
            gradient = [_dot(row, pulls) + TRUST * z for row, z in zip(slopes, equations.draws, strict=True)]
            changes = _substitute(_eliminate(matrix, gradient, len(slopes), abs), ONE, [])
            draws = [builder.copy(ZERO) for _ in equations.draws]
            here = dict(zip(equations.unknowns, [*draws, *states], strict=True)) | self._time(stage)
            with builder.repeat(_FIRST_ROUNDS):
                builder.assign({z: z + dz for z, dz in zip(draws, replace_nodes(changes, here), strict=True)})
            return draws, [ZERO] * len(limited)

        return self._walk(choose)

    @cached_property
    def backward(self) -> Program:
        """The gains of Newton's step from a path, or of Gauss and Newton's unless ``$exact``.

        Its outputs are the Hessian's ``log_determinant``, its ``least_pivot``, and the ``gain`` that the step promises.
        """
        builder, equations = ProgramBuilder(), self.equations
        count, size = len(equations.draws), len(equations.unknowns)
        stage, log_determinant, gain, least = builder.registers([STAGES - 1, 0, 0, 1])
        # The gradient and the Hessian, by the next states, of the least cost of all later stages.
        later = builder.registers([0] * (size - count))
        bends = {(i, j): builder.register(0) for i in range(size - count) for j in range(i, size - count)}
        # That gradient again, by the stored multipliers. It and they weigh the second derivatives.
        costates = builder.registers([0] * len(later))
        terms, stored = self._terms_at(stage), self._stored(stage, 0, self.path_size)
        slopes = equations.gradients([*(term.link for term in terms), *equations.transition])
        links, moves = [row[: len(terms)] for row in slopes], [row[len(terms) :] for row in slopes]
        multipliers = [*stored[size:], *costates]
        gradient = [_dot(row, [*(term.slope for term in terms), *later]) for row in slopes]
        adjoint = [_dot(row, multipliers) for row in slopes]
        matrix = _normal_matrix(links, [term.weight for term in terms])
        full = [[bends[min(i, j), max(i, j)] for j in range(len(later))] for i in range(len(later))]
        for j, unknown in enumerate(equations.unknowns):
            bent = [_dot(row, moves[j]) for row in full]
            second = tangent([tree for row in slopes[: j + 1] for tree in row], {unknown.value: ONE})
            for i in range(j + 1):
                own = _dot(second[i * len(multipliers) : (i + 1) * len(multipliers)], multipliers)
                matrix[i, j] = matrix[i, j] + _dot(moves[i], bent) + where(EXACT, own, 0)
        for j, draw in enumerate(equations.draws):
            gradient[j], adjoint[j], matrix[j, j] = gradient[j] + draw, adjoint[j] + draw, matrix[j, j] + 1
        gains = _eliminate(matrix, gradient, count, lambda pivot: maximum(abs(pivot), _LEAST_PIVOT))
        for j, (_, _, *multiples) in enumerate(gains):
            adjoint[j + 1 :] = [a - m * adjoint[j] for a, m in zip(adjoint[j + 1 :], multiples, strict=True)]
        kept = [builder.copy(ZERO) for row in gains for _ in row]
        changes: Mapping[Expr, Expr] = {
            **dict(zip(kept, (tree for row in gains for tree in row), strict=True)),
            **dict(zip(later, gradient[count:], strict=True)),
            **dict(zip(costates, adjoint[count:], strict=True)),
            **{register: matrix[count + i, count + j] for (i, j), register in bends.items()},
            log_determinant: log_determinant
            + add_up(apply("log", maximum(row[0], FLATTEST)) for row in gains),
            gain: gain + add_up(pivot * step * step for pivot, step, *_ in gains) / 2,
            least: minimum(least, *(matrix[j, j] for j in range(count))),
        }
        here = dict(zip(equations.unknowns, stored, strict=False)) | self._time(stage)
        builder.assign(zip(changes, replace_nodes(changes.values(), here), strict=True))
        builder.record(ONE, stage, stack(kept), len(kept))
        builder.assign({stage: stage - 1})
        return builder.finish(
            stage < 0, {"log_determinant": log_determinant, "gain": gain, "least_pivot": least}
        )

    @cached_property
    def gain_rows(self) -> list[slice]:
        """Where each draw's gains lie among the values that the backward pass records."""
        size, found = len(self.equations.unknowns), [slice(0)]
        for j in range(len(self.equations.draws)):
            found.append(slice(found[-1].stop, found[-1].stop + size + 1 - j))
        return found[1:]

    @cached_property
    def forward(self) -> Program:
        """The path after a ``$share`` of the step. The draws answer to how far the states have moved.

        A multiplier is the slope that an observation's cost would then have if the model were linear. For precise
        data the true slope would be useless, since the least curvature throws it far off.
        """
        equations, size = self.equations, len(self.equations.unknowns)

        def choose(builder: ProgramBuilder, stage: Expr, states: list[Expr]) -> tuple[list[Expr], list[Expr]]:
            stored = self._stored(stage, 0, self.path_size + self.gain_rows[-1].stop)
            before, gains = stored[:size], [stored[self.path_size :][rows] for rows in self.gain_rows]
            # On the scale on which its noise adds, a state's effects are nearly linear.
            moved = [
                where(new / old > 0, old * apply("log", new / old), new - old)
                if equations.is_multiplied(x)
                else new - old
                for x, new, old in zip(equations.states, states, before[len(gains) :], strict=True)
            ]
            draws = [old + dz for old, dz in zip(before, _substitute(gains, SHARE, moved), strict=False)]
            terms, linear = self._terms_at(stage), builder.registers([0] * len(states))
            steps = [*_substitute(gains, SHARE, linear), *linear]
            direction = {unknown.value: step for unknown, step in zip(equations.unknowns, steps, strict=True)}
            changes = tangent([*(term.link for term in terms), *equations.transition], direction)
            changes[: len(terms)] = [
                t.slope + t.weight * change for t, change in zip(terms, changes, strict=False)
            ]
            there = dict(zip(equations.unknowns, before, strict=True)) | self._time(stage)
            kept = [builder.copy(ZERO) for _ in (*draws, *terms)]
            builder.assign(zip([*kept, *linear], [*draws, *replace_nodes(changes, there)], strict=True))
            return kept[: len(draws)], kept[len(draws) :]

        return self._walk(choose)
