# A management strategy evaluation: a harvest rule is tried on a simulated stock, which it sees only through a survey.
title: Testing a harvest rule on a simulated stock
question: Which harvest rate gives the largest mean catch, and which keeps the stock safe?
answer: >-
  Taking {{ largest.best.H | .0% }} of the surveyed biomass gives the largest mean catch,
  {{ largest.objective | .0f }} t a year, but the stock then collapses in {{ largest.collapse | .0% }} of the runs.
  At {{ safe.best.H | .0% }} it collapses in {{ safe.collapse | .0% }}, and the mean catch is {{ safe.objective | .0f }} t.

models:
  stock:
    title: The stock, its survey and the rule
    kind: map
    parameters: {r: 0.5, K: 1000, H: 0.2, sd: 0.25, survey_sd: 0.3}
    variables:
      survey: B*lognormal(-survey_sd^2/2, survey_sd)
      catch: min(H*survey, 0.9*B)               # the quota, as far as it can be caught
      left: B - catch
    initial: {B: K}
    equations:
      B: left*exp(r*(1 - left/K))*lognormal(-sd^2/2, sd)
    run: {until: 60}
    labels: {time: Year, B: Biomass, H: Harvest rate}
    units: {B: t}

analyses:
  rates:
    title: Catch and risk at each harvest rate
    kind: sweep
    over: {H: {from: 0, to: 0.45, step: 0.01}}
    runs: 1000
    measures:
      yield: mean(catch, 21, 60)
      collapse: trough(B) < 0.2*K

  largest:
    title: The largest mean catch
    kind: optimise
    within: {H: [0, 0.45]}
    runs: 1000
    maximise: mean(catch, 21, 60)
    measures: {collapse: trough(B) < 0.2*K}

  safe:
    title: The largest mean catch with a risk of at most 5%
    kind: optimise
    within: {H: [0, 0.45]}
    runs: 1000
    maximise: mean(catch, 21, 60)
    subject_to: [(trough(B) < 0.2*K) <= 0.05]
    measures: {collapse: trough(B) < 0.2*K}

  future:
    title: The stock under the safe rate
    kind: ensemble
    using: safe
    measures: {yield: "mean(catch, 21, 60)", lowest: trough(B)}
    keep: B

figures:
  rates: {from: rates, labels: {yield: Mean catch (t a year), collapse: Share of runs that collapse}}
