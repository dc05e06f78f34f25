"""The keys of a fit, and the error models that they choose."""

from __future__ import annotations

import itertools
import re
from typing import Annotated, Literal

from pydantic import Field, WithJsonSchema

from shoal.analysis.base import Analysis
from shoal.analysis.fields import DataFile, Within, by_name, read_interval, read_name, read_with
from shoal.analysis.fitting.likelihood import COUNTS, SPREADS, ErrorModel, Errors
from shoal.analysis.scope import Scope
from shoal.data.options import TableOptions
from shoal.errors import StudyError, shorten, suggest, under
from shoal.expression.tree import Expr
from shoal.model.namespace import Namespace, element

_EXPRESSION = WithJsonSchema({"title": "expression", "type": ["number", "string"]})
_COLUMNS = WithJsonSchema(
    {"title": "name: column", "type": "object", "additionalProperties": {"type": "string"}}
)
_NAMES = WithJsonSchema({"title": "names", "type": ["array", "string"], "items": {"type": "string"}})
_PRIOR = WithJsonSchema({"title": "distribution", "type": "string"})
_Unbound = Annotated[Expr, read_with(lambda raw, scope: scope.parse(raw))]
# A derived quantity may name a spread such as sigma.hare, which is no reference to another analysis.
_Derived = Annotated[Expr, read_with(lambda raw, scope: scope.query.resolved(scope.query.parse(raw)))]


def _column(raw: object, scope: Scope) -> str:
    if not isinstance(raw, str | int):
        raise StudyError(f"found '{shorten(raw, 40)}'", "Write the name of a column.")
    return str(raw)


def _listed(raw: object) -> list[object]:
    return raw if isinstance(raw, list) else [raw]


def _columns(raw: object, scope: Scope) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_column(word, scope) for word in _listed(raw)))


def _inputs(raw: object, scope: Scope) -> dict[str, str]:
    return {} if raw == {} else by_name(_column, "parameter")(raw, scope)


def each_element(word: str, space: Namespace) -> list[str]:
    """The elements that a name with letters as subscripts stands for, as ``r[i]`` or ``A[1,j]``; else nothing."""
    found = re.fullmatch(r"([^\[\]]+)\[([\w,]+)\]", space.canonical(word))
    if (
        not found
        or found[0] in space.roles
        or len(shape := space.shapes.get(found[1], ())) != found[2].count(",") + 1
    ):
        return []
    subscripts = found[2].split(",")
    sizes = {letter: size for letter, size in zip(subscripts, shape, strict=True) if not letter.isdigit()}
    points = itertools.product(*(range(1, size + 1) for size in sizes.values())) if sizes else ()
    places = (dict(zip(sizes, point, strict=True)) for point in points)
    return [element(found[1], [at.get(letter, letter) for letter in subscripts]) for at in places]


def _is_spread(word: object, scope: Scope) -> bool:
    return str(word).partition(".")[0] in SPREADS.values() and word not in scope.blueprint.namespace.roles


def _bounds(raw: object, scope: Scope) -> dict[str, tuple[float, float]]:
    """A spread may be listed although the model does not have it."""
    read, spreads = by_name(read_interval, "parameter", "state"), {}
    if not isinstance(raw, dict) or all(_is_spread(word, scope) for word in raw):
        return read({} if isinstance(raw, dict) else raw, scope)
    space, found = scope.blueprint.namespace, dict[str, tuple[float, float]]()
    for word, ends in raw.items():
        if _is_spread(word, scope):
            with under(word):
                if ends in (0, [0, 0]) and word.startswith("sigma"):
                    raise StudyError(
                        "a spread cannot be held at zero",
                        "For data without errors of observation, write 'errors: none' and 'process_noise: true'.",
                    )
                spreads[word] = read_interval(ends, scope)
        elif keys := each_element(str(word), space):
            with under(word):
                shared = read_interval(ends, scope)
                found |= {read_name(key, scope, "parameter", "state"): found.get(key, shared) for key in keys}
        else:
            found |= read({word: ends}, scope)
    return found | spreads


def _by_group(raw: object, scope: Scope) -> tuple[str, ...]:
    space = scope.blueprint.namespace
    for word in _listed(raw):
        if _is_spread(word, scope):
            raise StudyError(
                f"the groups share the spread '{word}'",
                "Give their rows 'weights', or fit each group on its own.",
            )
    words = (key for word in _listed(raw) for key in each_element(str(word), space) or [str(word)])
    return tuple(dict.fromkeys(read_name(word, scope, "parameter", "state") for word in words))


class FitSettings(TableOptions, Analysis):
    data: DataFile
    """A CSV, TSV or xlsx file, relative to the study."""
    time: str | None = None
    """The column of times or dates, or an expression of columns. A curve needs none."""
    observe: dict[str, Annotated[_Unbound, _EXPRESSION]] = Field(min_length=1)
    """Columns, each with the expression that predicts it. An expression may name other columns, and may read
    other times with `total(e, t0, t1)`, `mean(e, t0, t1)` and `at(e, t)`."""
    estimate: Annotated[Within, read_with(_bounds)]
    """Parameters, or states for their initial values, with bounds. No first guess is needed. `r[i]` is one estimate
    for each element, and `r` one for them all."""
    errors: Errors | dict[str, Errors] = "normal"
    """How the data scatter about the model: for all series, or for each observed column. Under `binomial` errors
    the prediction is a probability. `none` goes with `process_noise`."""
    spread: Literal["shared", "separate"] = "shared"
    """Whether series with the same `errors` share one sigma or phi. Naming each under `priors`, as `sigma.COLUMN`,
    also makes them separate."""
    trials: str | dict[str, str] | None = None
    """For binomial errors, the column with the number of trials: for all series, or for each observed column."""
    weights: str | dict[str, str] | None = None
    """A column of weights, given as for `trials`. The variance of a row is sigma² over its weight."""
    standard_errors: str | dict[str, str] | None = None
    """A column of known standard errors, given as for `trials`, in place of sigma. Under lognormal errors
    they are those of the logarithms."""
    inputs: Annotated[dict[str, str], read_with(_inputs), _COLUMNS] | None = None
    """Parameters that take their values from columns; by default those that bear a column's name."""
    groups: Annotated[tuple[str, ...], read_with(_columns), _NAMES] = ()
    """The column, or columns, that tell replicates or treatments apart. Each group is a run of its own."""
    by_group: Annotated[tuple[str, ...], read_with(_by_group), _NAMES] = ()
    """The estimates of which each group has its own."""
    process_noise: bool = False
    """Whether the random draws of a map are integrated out, which makes it a state-space model."""
    derived: dict[str, Annotated[_Derived, _EXPRESSION]] = {}
    """Further quantities to estimate with their intervals: expressions of the parameters, or measures."""
    priors: dict[str, Annotated[_Unbound, _PRIOR]] = {}
    """Prior distributions, such as `r: lognormal(-1.4, 0.5)`, for estimates, spreads, functions of one of them such as
    `sigma^2`, and derived quantities."""
    draws: int | None = Field(None, ge=10, le=200_000)
    """The size of a sample from the posterior. The intervals are then its central 95%."""
    intervals: Literal["corrected", "chi_square", "none"] = "corrected"
    """Where profiles are cut: allowing for a spread estimated from few points, at a deviance of 3.84, or not at all."""
    starts: int | None = Field(None, ge=8, le=10_000)
    """The number of starts in each wave of the search; by default 8 for each estimate, and at least 16."""

    def _check_observed(self, key: str, given: object) -> None:
        for word in given if isinstance(given, dict) else ():
            if word not in self.observe:
                raise StudyError(
                    f"'{shorten(word)}' is not observed", suggest(word, self.observe), key=(key, word)
                )

    def errors_by_series(self) -> dict[str, Errors]:
        errors = dict.fromkeys(self.observe, self.errors) if isinstance(self.errors, str) else self.errors
        self._check_observed("errors", errors)
        for key in self.observe:
            if key not in errors:
                raise StudyError(f"'{key}' has no errors", "Name them for every series.", key=("errors",))
            if errors[key] == "none" and not self.process_noise:
                raise StudyError(
                    "without errors of observation, the scatter must come from the model's noise",
                    "Add 'process_noise: true', or choose other errors.",
                    key=("errors",),
                )
        return {key: errors[key] for key in self.observe}

    def size_columns(self) -> dict[str, tuple[str, str]]:
        """For each series with trials, weights or standard errors: that key, and its column."""
        errors, found = self.errors_by_series(), dict[str, tuple[str, str]]()
        for key in ("trials", "weights", "standard_errors"):
            self._check_observed(key, given := getattr(self, key))
            kinds = ("binomial",) if key == "trials" else ("normal", "lognormal")
            suited = [word for word in errors if errors[word] in kinds]
            if isinstance(given, str):
                given = dict.fromkeys(suited or errors, given)
            for word, text in (given or {}).items():
                if word not in suited:
                    remedy = "For unequal effort, multiply the prediction by its column."
                    raise StudyError(
                        f"'{key}' goes with {' or '.join(kinds)} errors, but '{word}' has {errors[word]}",
                        remedy
                        if key != "trials" and errors[word] in COUNTS
                        else "Change 'errors', or remove it.",
                        key=(key,),
                    )
                if word in found:
                    raise StudyError(
                        f"'{word}' has both weights and standard errors", "Keep one.", key=(key,)
                    )
                found[word] = (key, text)
        for word in errors:
            if errors[word] == "binomial" and word not in found:
                raise StudyError(
                    f"binomial errors need the number of trials for '{word}'",
                    "Add 'trials: COLUMN'.",
                    key=("errors",),
                )
        return found

    def _has_own_spreads(self, kind: Errors) -> bool:
        """A shared spread may be called after its first column, so a study that names a later one means one each."""
        if "spread" in self.model_fields_set:
            return self.spread == "separate"
        later = [key for key, errors in self.errors_by_series().items() if errors == kind][1:]
        patterns = (rf"(?<![\w.]){SPREADS.get(kind)}\.{re.escape(key)}(?!\w)" for key in later)
        return any(
            re.search(pattern, word) for pattern in patterns for word in (*self.priors, *self.estimate)
        )

    def error_models(self) -> list[ErrorModel]:
        series, sizes = list(self.observe), self.size_columns()
        members: dict[tuple[Errors, str | None, str], list[int]] = {}
        for i, (key, kind) in enumerate(self.errors_by_series().items()):
            word = None if key in sizes and sizes[key][0] == "standard_errors" else SPREADS.get(kind)
            apart = self._has_own_spreads(kind) or kind == "none"
            members.setdefault((kind, word, key * apart), []).append(i)
        words = [word for _, word, _ in members]
        return [
            ErrorModel(
                kind, tuple(found), f"{word}.{series[found[0]]}" if word and words.count(word) > 1 else word
            )
            for (kind, word, _), found in members.items()
        ]
