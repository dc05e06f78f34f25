"""A sentence for each setting of an analysis that its opening sentence leaves out. ``{}`` is the value."""

from __future__ import annotations

# By "KIND.KEY", or by "KEY" for any kind.
_SENTENCES = {
    "atol": "The solver's absolute tolerance is {}",
    "baseline": "The difference in growth from the case {} is split into contributions",
    "births": "The births or new infections, which R0 counts over a life, are the terms with {}",
    "compare": "The phase is judged from {}",
    "cutoff": "A strategy counts as lost below {}",
    "cycles": "Whether limit cycles are followed too is set to {}",
    "dates": "Dates are read in the order {}",
    "decimal": "The decimal mark is {}",
    "draws_from": "Each run takes one joint draw from the fit {}",
    "dt": "The time step is {}",
    "encoding": "The file is read as {}",
    "ensemble.keep": "The fan chart shows {}",
    "ensemble.within": "Each run draws its own values, evenly and independently: {}",
    "environment": "Residents affect a mutant through {}",
    "errors": "The errors are taken to be {}",
    "every": "The time between rows is {}",
    "fan": "The fan chart is drawn from {} of the runs",
    "feed": "Conveyors are loaded by the {} feed",
    "freeze": "The run holds {} at the initial value",
    "inputs": "The data also give {}",
    "intervals": "Confidence intervals are found by the method {}",
    "keep": "The table keeps {}",
    "measures": "It also computes {}",
    "method": "It is solved by the method {}",
    "missing": "Empty cells may be written as {}",
    "mutants": "The mutants' strategies are {}",
    "mutation": "In each step a share {} of the young mutates",
    "observe": "Each column of the data is compared with an expression of the model: {}",
    "orbits.every": "One step takes the time {}",
    "orbits.keep": "It keeps {} states of each run",
    "origin": "The model starts on {}",
    "period": "It looks for a cycle of period {}",
    "players": "The numbers of players are {}",
    "points": "It takes at least {} steps across the interval",
    "policy": "At each step it makes the choice that {} has found best",
    "policy.among": "The choice is one of these values: {}",
    "policy.discount": "For each step of waiting, a reward is multiplied by {}",
    "policy.nodes": "The mean over each draw is taken with {} nodes",
    "policy.terminal": "The state that is left at the end is worth {}",
    "policy.within": "The bounds of the choice are {}",
    "population": "The trait is carried by {}",
    "residents": "The residents' strategies are {}",
    "risk.within": "Each run draws its own values, evenly and independently: {}",
    "rivals": "The other players' total choice is {}",
    "rtol": "The solver's relative tolerance is {}",
    "runs": "Each measure is the mean of {} random runs, with the same draws at every point",
    "samples": "The sample has {} points",
    "scan": "The search starts from a scan of {} points",
    "seed": "Random numbers come from the seed {}",
    "sheet": "The data are on the sheet {}",
    "spread": "The spread of the errors is {}",
    "starts": "The search starts from {} points",
    "steps": "The behaviour is measured over {} steps",
    "subject_to": "The result must satisfy {}",
    "time": "The data's times are {}",
    "time_unit": "Dates are counted in {}",
    "tolerance": "It is found to within {}",
    "transient": "A transient of length {} is left out",
    "using": "It takes the values found by {}",
    "variables": "It also keeps {}",
    "window": "Growth is averaged over a time of {}",
}
UNSAID = ("kind", "title", "shards", "format")
"""The keys that change no result."""


def sentence_for(kind: str, key: str) -> tuple[str, str]:
    """The words before and after the value."""
    fallback = f"The setting “{key.replace('_', ' ')}” is {{}}"
    before, _, after = (_SENTENCES.get(f"{kind}.{key}") or _SENTENCES.get(key, fallback)).partition("{}")
    return before, after
