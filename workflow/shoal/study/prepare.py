"""From the text of one analysis to its cases, ready to run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from shoal import limits
from shoal.analysis.base import Analysis
from shoal.analysis.fields import by_name, read_grid
from shoal.analysis.policy.following import check_horizon, following
from shoal.analysis.query import Query
from shoal.analysis.random_runs import RandomRuns
from shoal.analysis.registry import analysis_class
from shoal.analysis.scope import Scope
from shoal.errors import Key, ShoalError, StudyError, shorten, under
from shoal.expression.tree import Expr, node, number
from shoal.model.declarations import Override, Value, read_value
from shoal.model.namespace import Namespace
from shoal.numerics import grids
from shoal.schema import read_section
from shoal.study.cases import Case
from shoal.study.draws import read_draws, with_range_notes
from shoal.study.models import Models, is_settable
from shoal.study.rules import rule_of
from shoal.study.spec import check_ids

# What decides the jobs and files of an analysis is the same for all its cases.
_FIXED = ("kind", "cases", "shards", "format", "title")


@dataclass(eq=False)
class Prepared:
    name: str
    raw: Mapping[str, Any]
    cases: list[Case] = field(default_factory=list)
    needs: list[str] = field(default_factory=list)
    """The analyses that it refers to."""
    files: list[Path] = field(default_factory=list)
    """The data and model files that it reads."""

    @property
    def settings(self) -> Analysis:
        """Those of the first case, for what all cases share."""
        return self.cases[0].settings

    def key_of(self, label: str | None, key: Key) -> Key:
        """Where a key that a case uses is written: in the case, or above it."""
        own = (self.raw.get("cases") or {}).get(label) or {}
        if key[:1] == ("set",) and len(key) > 1:
            in_case = key[1] in (own.get("set") or {})
        else:
            in_case = bool(key) and key[0] in own
        return ("cases", label, *key) if label is not None and in_case else key

    @contextmanager
    def in_case(self, label: str | None) -> Iterator[None]:
        try:
            yield
        except ShoalError as error:
            if error.file is None and label is not None:
                error.key = self.key_of(label, error.key) or ("cases", label)
            raise


def prepare(
    name: str,
    raw: object,
    models: Models,
    query: Query,
    folder: Path,
    checked: Callable[[str], Prepared],
    ready: Callable[[str], Prepared],
    forced: Mapping[str, float],
) -> Prepared:
    """``checked`` gives the other analyses, as far as they are known before any has run, and ``ready`` in full."""

    def cases_of(other: str) -> list[Case]:
        return (checked if query.checking else ready)(other).cases

    raw = _mapping(raw, "the analysis")
    kind = analysis_class(raw.get("kind"))
    prepared = Prepared(name, raw)
    with under("set"):
        shared = _mapping(raw.get("set"), "set")
    for label, own in _variants(raw).items():
        merged = {**raw, **own, "set": shared | (own.get("set") or {})}
        with prepared.in_case(label):
            model = models.choose(merged.get("model"), optional=not kind.needs_model)
            draws, using = None, merged.get("using") or []
            if "draws_from" in kind.model_fields and merged.get("draws_from") is not None:
                with under("draws_from"):
                    draws = read_draws(merged["draws_from"], query, models.build(model), merged["set"])
                using = [other for other in _listed(using) if other != draws.source]
                if merged.get("runs") is None:
                    merged["runs"] = kind.model_fields["runs"].default or draws.count
            with under("using"):
                if taken := _taken(using, query, checked):
                    taken = _without_groups(taken, models.build(model).namespace, merged["set"])
            overrides = [Override(k, v, ("analyses", name, "using"), optional=True) for k, v in taken.items()]
            if taken and not any(is_settable(models.build(model), word) for word in taken):
                raise StudyError(
                    "the model has none of the names that this analysis gives", "Use 'set'.", key=("using",)
                )
            for word, value in merged["set"].items():
                with under("set", word):
                    tree, source = read_value(value, folder, query.analyses)
                    tree = tree if source else _resolved(tree, query, models.build(model).namespace)
                key = ("analyses", name, *prepared.key_of(label, ("set", word)))
                overrides.append(Override(word, tree, key, source=source))
            overrides += [
                Override(k, number(v), ("analyses", name), optional=True) for k, v in forced.items()
            ]
            medians = draws.medians(("analyses", name, "draws_from")) if draws else []
            scope = Scope(models.build(model, [*medians, *overrides]), query, folder)
            points = _points(merged.get("for_each"), scope, len(prepared.cases))
            for point in points:
                swept = [Override(k, number(v), ("analyses", name, "for_each", k)) for k, v in point.items()]
                if point:
                    scope = Scope(models.build(model, [*medians, *overrides, *swept]), query, folder)
                if merged.get("policy") is not None:
                    with under("policy"):
                        rule = rule_of(str(merged["policy"]), point, query, cases_of)
                        scope = Scope(following(scope.blueprint, rule), query, folder)
                with limits.repeated(len(points)):
                    limits.CASE_TERMS.check(scope.blueprint.namespace.terms)
                    settings = read_section(kind, merged, scope)
                    system = settings.system(scope.blueprint)
                    if draws:
                        fitted = {case.model for case in checked(draws.source.partition(".")[0]).cases}
                        system = draws.given_to(system, [*overrides, *swept], same_model=model in fitted)
                    if isinstance(settings, RandomRuns):
                        fits = [other for other in query.used if checked(other).settings.kind == "fit"]
                        system = with_range_notes(system, merged.get("within"), fits)
                    check_horizon(system)
                    settings.check(system)
                prepared.cases.append(Case(settings, system, model, label, point))
                prepared.files = list(dict.fromkeys([*prepared.files, *scope.blueprint.files, *scope.files]))
    _introduce(prepared)
    prepared.needs = list(query.used)
    return prepared


def _introduce(prepared: Prepared) -> None:
    """Show each case the others that share its point of ``for_each``."""
    groups: dict[str, list[Case]] = {}
    for case in prepared.cases:
        groups.setdefault(repr(case.point), []).append(case)
    for group in groups.values():
        cases = {case.label: (case.settings, case.system) for case in group}
        for case in group:
            with prepared.in_case(case.label):
                case.settings.meet(cases)


def _mapping(raw: object, what: str) -> dict[str, Any]:
    if raw is not None and not isinstance(raw, dict):
        raise StudyError(f"found '{shorten(raw, 40)}'", f"Write {what} as keys with values.")
    return raw or {}


def _variants(raw: Mapping[str, Any]) -> dict[str | None, dict[str, Any]]:
    variants: dict[str | None, dict[str, Any]] = {}
    with under("cases"):
        cases = _mapping(raw.get("cases"), "the cases")
        limits.CASES.check(len(cases))
        check_ids(cases)
        for label, entry in cases.items():
            with under(label):
                variants[label] = own = _mapping(entry, "the case")
                with under("set"):
                    _mapping(own.get("set"), "set")
                for key in _FIXED:
                    if key in own:
                        raise StudyError(
                            f"a case cannot have its own '{key}'", "Move it up to the analysis.", key=(key,)
                        )
    return variants or {None: {}}


def _listed(raw: Any) -> list[Any]:
    return raw if isinstance(raw, list) else [raw]


def _taken(using: object, query: Query, checked: Callable[[str], Prepared]) -> dict[str, Expr]:
    taken: dict[str, Expr] = {}
    for source in map(str, _listed(using)):
        analysis, _, case = source.partition(".")
        summary = query.result(analysis).summary
        prefix = f"{case}.{checked(analysis).settings.offers}.".lstrip(".")
        found = [key for key in summary if key.startswith(prefix)]
        if not found:
            raise StudyError(
                f"'{shorten(source)}' has no values to hand on",
                "Name a 'fit' or an 'optimise' analysis; if it has cases, write ANALYSIS.CASE.",
            )
        taken |= {
            key.removeprefix(prefix): query.resolved(node("name", (), f"{analysis}.{key}")) for key in found
        }
    return taken


def _without_groups(taken: dict[str, Expr], space: Namespace, given: Mapping[str, Any]) -> dict[str, Expr]:
    """An estimate for each group cannot stand for one value of the model, so ``set`` must choose."""
    owners = {word: word.rpartition("[")[0] for word in taken}
    for word, key in owners.items():
        if space.roles.get(key) in ("parameter", "state") and not {key, key.partition("[")[0]} & {*given}:
            raise StudyError(
                f"each group has its own estimate of '{key}'",
                f'Choose one, as in set: {{{key}: "FIT.estimate.{word}"}}.',
            )
    return {word: value for word, value in taken.items() if owners[word] not in space.roles}


def _resolved(value: Value, query: Query, space: Namespace) -> Value:
    return (
        [_resolved(item, query, space) for item in value]
        if isinstance(value, list)
        else query.resolved(value, space)
    )


def _points(raw: object, scope: Scope, so_far: int) -> list[dict[str, float]]:
    if not raw:
        return [{}]
    with under("for_each"):
        axes = by_name(read_grid, "parameter", "state", sizes=True)(raw, scope)
        limits.CASES.check(so_far + grids.cell_count(axes))
    columns = grids.product(axes)
    return [dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True)]
