"""What a layer or a table may ask of its study."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from shoal.analysis.base import Analysis
from shoal.analysis.prose import fill, show
from shoal.analysis.query import Query
from shoal.errors import StudyError
from shoal.model.blueprint import Blueprint
from shoal.solvers.system import System

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi omega"
)
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθκλμνξρστφχψω", strict=True))
_OWN_NAMES = {
    "lyapunov": "Lyapunov exponent",
    "R0_sensitivity": "sensitivity of R0",
    "R0_elasticity": "elasticity of R0",
    "aic": "AIC",
    "aicc": "AICc",
    "ess": "effective draws",
    "rhat": "R-hat",
    "estimated": "parameters estimated",
    "comparable_aic": "comparable AIC",
    "hopf": "Hopf",
    "cycle_fold": "fold of cycles",
    "cycle_flip": "period doubling",
    "neimark_sacker": "Neimark–Sacker",
    "on_bound": "on a bound",
    "rivals": "rival optima",
}
# Prefixes of columns and summary keys that hold a value of the model's name that follows.
_QUALIFIERS = {
    **{word: f"{word} {{}}" for word in ("initial", "final", "best", "mean", "median", "lowest", "highest")},
    "se": "standard error of {}",
    "sd": "standard deviation of {}",
    "q05": "5% point of {}",
    "q95": "95% point of {}",
    "estimate": "estimate of {}",
    "lower": "lower limit of {}",
    "upper": "upper limit of {}",
    "first_order": "first-order index of {}",
    "total": "total index of {}",
    "stable": "stable share of {}",
    "reproductive_value": "reproductive value of {}",
    "life_expectancy": "life expectancy of {}",
}
_UNITLESS = ("first_order", "total", "stable", "reproductive_value", "life_expectancy")


class Run(Protocol):
    """One case of an analysis, or one point of its ``for_each``."""

    @property
    def settings(self) -> Analysis: ...
    @property
    def system(self) -> System: ...
    @property
    def tags(self) -> dict[str, Any]: ...


class Source(Protocol):
    """The study, as far as figures need it."""

    @property
    def models(self) -> list[str]: ...
    def blueprint(self, model: str | None) -> Blueprint: ...
    def runs(self, analysis: str, *, checking: bool) -> Sequence[Run]: ...
    def needs(self, analysis: str) -> list[str]: ...


class Quantity(NamedTuple):
    """What an axis or a column shows."""

    words: str
    unit: str = ""
    named: bool = True
    """False for an expression that has no label."""

    def __str__(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words


@dataclass(frozen=True)
class Context:
    source: Source
    query: Query
    labels: Mapping[str, str] = field(default_factory=dict)
    """The figure's or table's own words for columns, expressions and categories."""
    selection: Mapping[str, Any] = field(default_factory=dict)
    """In a panel made by ``split``, the value of each of its columns."""

    @property
    def checking(self) -> bool:
        return self.query.checking

    def text(self, text: str) -> str:
        """A user's text with its ``{{ }}`` filled in."""
        return fill(text, self.query)

    def number(self, source: object) -> float:
        """One number from an expression over results; NaN if it has no value."""
        value = self.query.value(source)
        if isinstance(value, str):
            raise StudyError(f"'{value}' is text, where a number is needed", "Give a number or a result.")
        return float("nan") if value is None else float(value)

    def blueprint(self, model: str | None = None) -> Blueprint:
        """A model by name; the name is optional if the study has one."""
        return self.source.blueprint(model)

    def tags(self, analysis: str) -> list[str]:
        """The columns that tell the runs of an analysis apart: ``case`` and the names of ``for_each``."""
        return list(dict.fromkeys(t for run in self.source.runs(analysis, checking=True) for t in run.tags))

    def run(self, analysis: str, case: str | None = None) -> Run:
        """The settings and system of an analysis: of the case that is named, or that this panel shows."""
        self.query.result(analysis)
        wanted = {**self.selection, **({} if case is None else {"case": case})}
        runs = self.source.runs(analysis, checking=self.checking)
        return next((r for r in runs if all(wanted.get(k, v) == v for k, v in r.tags.items())), runs[0])

    def quantity(
        self, name: str, analysis: str | None = None, blueprint: Blueprint | None = None
    ) -> Quantity:
        """The words and unit of a name: from the figure's labels, or else from the model's."""
        if name in self.labels:
            return Quantity(self.text(self.labels[name]))
        if blueprint is None and analysis is not None:
            blueprint = self.source.runs(analysis, checking=True)[0].system.blueprint
        labels, units = (blueprint.labels, blueprint.units) if blueprint else ({}, {})
        qualifier, _, rest = name.partition(".")
        if qualifier in _QUALIFIERS and rest:
            inner = self.quantity(rest, blueprint=blueprint)
            unit = "" if qualifier in _UNITLESS else inner.unit
            phrase = _QUALIFIERS[qualifier]
            if re.match("[A-Z][a-z]{2}", inner.words):  # a capital must not stand inside the phrase
                phrase = "{}, " + phrase.removesuffix(" {}").removesuffix(" of")
            return Quantity(phrase.format(inner.words), unit)
        base, bracket, subscripts = name.partition("[")
        if stages := blueprint and blueprint.namespace.named_subscripts(name):
            subscripts = f"{', '.join(stages)}]"
        if (
            base in labels
            and blueprint
            and set(subscripts[:-1].split(",")) <= blueprint.namespace.indices.keys()
        ):
            words = labels[base]
        elif name not in labels and subscripts.endswith("]") and (base in labels or stages):
            words = f"{labels[base]} {bracket}{subscripts}" if base in labels else f"{base}[{subscripts}"
        else:
            words = labels.get(name) or _GREEK.get(name) or _plain(name, blueprint)
        return Quantity(words, units.get(name) or units.get(base, ""))

    @staticmethod
    def symbol(name: str) -> str:
        """A name as it is shown: ρ for rho."""
        return _GREEK.get(name, name)

    def category(self, value: object) -> str:
        """The words for one value of a column."""
        text = exact(value)
        if text in self.labels:
            return self.text(self.labels[text])
        return _OWN_NAMES.get(text) or text.replace("_", " ")

    def group(self, values: Mapping[str, Any], analysis: str | None) -> str:
        """The words for the rows that have these values, such as "fished, r = 2"."""
        parts = []
        for column, value in values.items():
            if isinstance(value, str) or exact(value) in self.labels:
                parts.append(self.category(value))
                continue
            words = self.quantity(column, analysis).words
            if isinstance(value, bool):
                parts.append(words if value else "unstable" if words == "stable" else f"not {words}")
            else:
                short = words if len(words) <= 16 or column in self.labels else _GREEK.get(column, column)
                parts.append(f"{short} = {exact(value) if is_short(value) else show(value, '.5g')}")
        return ", ".join(filter(None, parts))


def _plain(name: str, blueprint: Blueprint | None) -> str:
    """A column or summary key such as ``count.fixed_point`` in words. Symbols and the model's names stay."""
    if blueprint and name in blueprint.namespace.roles:
        return name
    if not re.fullmatch(r"[a-z]{2,}([._][a-z]{2,})*", name):
        return _OWN_NAMES.get(name, name)
    return ": ".join(_OWN_NAMES.get(part) or part.replace("_", " ") for part in name.split("."))


def is_short(value: object) -> bool:
    """Whether ``exact`` shows all its digits."""
    return not isinstance(value, float) or value != value or float(f"{value:.7g}") == value


def exact(value: object) -> str:
    """A value that identifies a row, with the digits that tell it from its neighbours."""
    return show(value, ".7g" if isinstance(value, float) else None)
