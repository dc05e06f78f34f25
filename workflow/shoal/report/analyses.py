"""An analysis for the reader: what was run, and its headline values."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from shoal.analysis.prose import show
from shoal.errors import ShoalError, shorten
from shoal.report.compose import title_of
from shoal.report.parts import Part, Span, code, counted, grid, paragraph
from shoal.report.setting_sentences import UNSAID, sentence_for
from shoal.study.model_notes import takes_steps
from shoal.study.outputs import Outputs
from shoal.study.study import Study
from shoal.study.tables import summarised

_MOST_VALUES = 20
# For each kind, the first sentence whose keys the analysis has is used. Any other kind has its docstring.
_SENTENCES = {
    "simulate": (
        "The model is run from its initial state, once for each of {over}",
        "The model is run from its initial state",
    ),
    "sweep": ("The model is run for {over}, and each run gives {measures}",),
    "regimes": (
        "The model's long-run behaviour is classified for {over}",
        "The model's long-run behaviour is classified",
    ),
    "orbits": ("The states that the model visits in the long run are recorded for {over}",),
    "matrix": (
        "The model is read as a matrix for {rare} near zero, whose dominant eigenvalue is the growth rate when rare",
        "The model is read as a matrix, whose dominant eigenvalue is the long-run growth rate",
    ),
    "optimise": (
        "The largest value of {maximise} is sought for {within}",
        "The smallest value of {minimise} is sought for {within}",
    ),
    "solve": ("The points at which {zero} is zero are sought for {within}",),
    "threshold": ("The value at which the condition {when} changes is sought for {within}",),
    "values": ("These values are computed: {values}",),
    "equilibria": ("The equilibria and their stability are sought for {within}",),
    "continuation": (
        "The model's equilibria and limit cycles{cycles} are followed for {within}, and changes of stability "
        "are marked",
        "The model's long-run state is followed for {within}, and changes of stability are marked",
    ),
    "game": (
        "Each player chooses {within} and is paid {payoff}. An equilibrium is a choice that all share, and "
        "that none gains by leaving",
    ),
    "attractor": (
        "The attractor that the model reaches from its initial state is found for {over}",
        "The attractor that the model reaches from its initial state is found",
    ),
    "invasion": (
        "Rare mutants with {trait} {mutants} are tried against residents {residents}, to see which can invade",
        "A rare mutant in {trait} is tried against each resident, to see whether it grows",
    ),
    "evolve": (
        "The trait {trait} evolves by mutation and selection among strategies {strategies}",
        "The trait {trait} evolves by mutation and selection",
    ),
    "fit": (
        "The model is fitted to the data in {data} by estimating {estimate}",
        "The model is fitted to the data in {data}",
    ),
    "policy": (
        "For {over}, dynamic programming finds the choice that gives the largest sum of the rewards {reward}",
    ),
    "compare": ("The fits {fits} are ranked by how well they are expected to predict new data",),
    "sensitivity": ("The variance of {measure} is shared out among {within}",),
    "ensemble": (
        "The model is run {runs} times with random draws, and each run gives {measures}",
        "The model is run many times with random draws, and each run gives {measures}",
    ),
    "risk": (
        "The probability that {event} happens is estimated from {runs} random runs",
        "Many random runs estimate the probability that {event} happens",
    ),
}
_RANGES = ("within", "estimate")
_GRIDS = ("residents", "mutants", "strategies")


def describe(study: Study, name: str) -> Part:
    prepared = study.checked(name)
    raw = {key: value for key, value in prepared.raw.items() if value is not None}
    docstring = re.split(r"\.(?:\s|$)", inspect.getdoc(type(prepared.settings)) or "")[0]
    pieces = [" ".join(docstring.split())]
    for sentence in reversed(_SENTENCES.get(raw["kind"], ())):
        if all(raw.get(key) for key in re.findall(r"\{(\w+)\}", sentence)):
            pieces = re.split(r"\{(\w+)\}", sentence)
    spans: list[Span] = []
    for position, piece in enumerate(pieces):
        spans += _phrase(piece, raw.pop(piece)) if position % 2 else [piece]
    spans.append(".")
    if (model := raw.pop("model", None)) and len(study.models.names) > 1:
        called = f"“{title_of(study, 'models', str(model))}”"
        if pieces[0].startswith("The model is "):
            spans[0] = pieces[0].replace("The model", f"The model {called}", 1)
        else:
            spans.append(f" The model is {called}.")
    if "until" in raw:
        spans += [
            " The horizon is time " if raw["kind"] == "policy" else " A run ends at time ",
            _plain(raw.pop("until")),
            ".",
        ]
    methods = {case.system.stepping.method for case in prepared.cases if case.system}
    if methods == {"gillespie"} and takes_steps(prepared.settings):
        raw.pop("method", None)
        spans.append(" Individuals move one at a time, at random moments (Gillespie's method).")
    if "method" in raw and "dt" in raw:
        spans += [" It is solved by ", _plain(raw.pop("method")), " in steps of ", _plain(raw.pop("dt")), "."]
    if (used := _used(raw)) and set(used) <= set(study.analyses):
        titles = _listed([[f"“{title_of(study, 'analyses', other)}”"] for other in used])
        spans += [" It takes the values found by ", *titles, "."]
        del raw["using"]
    if raw.get("set"):
        spans += [" It uses ", *_listed([_setting(study, *pair) for pair in raw.pop("set").items()]), "."]
    if raw.get("for_each"):
        spans += [" It is repeated for ", *_phrase("over", raw.pop("for_each")), "."]
    if cases := raw.pop("cases", None):
        spans += [f" It has {counted(len(cases), 'case')}: "]
        spans += [*_listed([[label, *_in_brackets(keys)] for label, keys in cases.items()]), "."]
    for key, value in raw.items():
        if key not in UNSAID:
            before, after = sentence_for(raw["kind"], key)
            spans += [f" {before}", *_worded(value), f"{after}."]
    return paragraph(*spans, leads=True)


def _setting(study: Study, word: str, value: Any) -> list[Span]:
    """A setting as `name = value`, followed by its number if it refers to a result."""
    spans = [code(f"{word} = {_flow(value)}")]
    if isinstance(value, str):
        query = study.query()
        with suppress(ShoalError):  # it may name parameters, which results do not know
            number = query.value(value)
            spans += [f" ({show(number)})"] * bool(query.used)
    return spans


def _flow(value: Any) -> str:
    """A setting on one line, much as the study writes it."""
    if isinstance(value, Mapping):
        return shorten("{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}", 160)
    if isinstance(value, list):
        return shorten(f"[{', '.join(map(_flow, value[:40]))}]", 100)
    return shorten(str(value).lower() if isinstance(value, bool) else value, 300)


def _plain(value: Any) -> Span:
    return show(value, ".10g") if type(value) in (int, float) else code(_flow(value))


def _worded(value: Any) -> list[Span]:
    if isinstance(value, list):
        return _listed([[_plain(item)] for item in value]) if value else ["none"]
    if isinstance(value, Mapping):
        return _span(value) or _phrase("", value)
    return [_plain(value)]


def _in_brackets(keys: Any) -> list[Span]:
    """What a case changes."""
    changes = [
        _phrase(key, value) if key == "set" else [f"{key.replace('_', ' ')} ", *_worded(value)]
        for key, value in (keys or {}).items()
        if value or key != "set"
    ]
    return [" (", *_listed(changes), ")"] if changes else []


def _listed(items: list[list[Span]], most: int = 12) -> list[Span]:
    rest: list[Span] = [f"{len(items) - most + 1} more"]
    shown = items if len(items) <= most else [*items[: most - 1], rest]
    joints = ["", *[", "] * (len(shown) - 2), " and "]
    return [span for joint, item in zip(joints, shown, strict=False) for span in (joint, *item)]


def _span(values: Any) -> list[Span]:
    """The words for a grid that is given by its ends."""
    if not (isinstance(values, Mapping) and {"from", "to"} <= values.keys()):
        return []
    spacing = [" in steps of ", _plain(values["step"])] if "step" in values else []
    count = [" (", _plain(values["count"]), " values)"] if "count" in values else []
    return ["from ", _plain(values["from"]), " to ", _plain(values["to"]), *spacing, *count]


def _phrase(key: str, value: Any) -> list[Span]:
    if key == "rare":
        return _worded(value)
    if value is True:  # the sentence itself says it
        return []
    if key in _GRIDS:
        return _span(value) or ["at ", _plain(value)]
    if not isinstance(value, Mapping) or key == "data":
        return _worded(value) if key == "fits" else [_plain(value)]
    items: list[list[Span]] = []
    for word, item in value.items():
        if key in _RANGES and isinstance(item, list) and len(item) == 2:
            items.append([code(word), " between ", _plain(item[0]), " and ", _plain(item[1])])
        elif key == "over" and (span := _span(item)):
            items.append([code(word), " ", *span])
        else:
            items.append([code(f"{word} = {_flow(item)}")])
    return _listed(items)


def _used(raw: Mapping[str, Any]) -> list[str]:
    """The analyses that one takes its values from."""
    using = raw.get("using") or []
    return [str(item) for item in using] if isinstance(using, list) else [str(using)]


def estimates(study: Study, model: str) -> dict[str, float]:
    """The fitted values that replace a model's written ones, from its own fits and those that it uses."""
    analyses, found = study.spec.analyses, dict[str, float]()
    involved = {
        other
        for name, raw in analyses.items()
        if raw.get("model", model) == model
        for other in (name, *_used(raw))
    }
    for name, raw in analyses.items():
        if raw["kind"] == "fit" and name in involved:
            summary = study.result(name).summary
            for word in getattr(study.checked(name).settings, "estimate", ()):
                value = summary.get(f"estimate.{word}")
                # With several fits of one name, or cases or groups, no single value stands for it.
                found[word] = value if isinstance(value, float) and word not in found else math.nan
    return found


def headlines(study: Study, name: str, tabled: Collection[float] = ()) -> list[Part]:
    """The summary, less the numbers that a table of the report has. A whole number may be there by chance."""
    summary = {
        key: value
        for key, value in summarised(study.result(name).summary).items()
        if not (isinstance(value, float) and value % 1 and value in tabled)
    }
    roles = study.checked(name).cases[0].system.blueprint.namespace.roles
    # With many values, those of the states come before those of the variables.
    keys = sorted(summary, key=lambda key: roles.get(key.rpartition(".")[2]) == "variable")
    keys = [key for key in summary if key in keys[:_MOST_VALUES]]
    table = grid(
        "Results"
        if len(keys) == len(summary)
        else f"Results: {len(keys)} of the {len(summary)} in summary.json",
        {
            "Quantity": [[words] for words in Outputs(study).summary_words(name, keys)],
            "Value": [[_value(summary[key])] for key in keys],
        },
        numeric=["Value"],
    )
    return [table | {"upright": True}] if keys else []


def _value(value: object) -> str:
    return show(value, ".6g" if type(value) is float and abs(value) < 1e4 else None)
