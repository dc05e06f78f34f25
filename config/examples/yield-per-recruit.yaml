# Reference points of a fishery from its ages. The stock is invented.
title: Yield per recruit, Fmax and F0.1
question: Which fishing mortality gives the most from each recruit, and where do further gains become small?
answer: >-
  The yield per recruit is largest at F = {{ Fmax.best.F | .3f }}. Its slope has fallen to a tenth of that of an unfished
  stock at F0.1 = {{ F01.root | .3f }}.

models:
  cohort:
    indices: {a: 15}
    parameters:
      M: 0.2
      F: 0.2
      weight[a]: 5*(1 - exp(-0.3*a))^3
      selectivity[a]: 1/(1 + exp(-2*(a - 2.5)))
    variables:
      Z[a]: M + F*selectivity[a]
      N[1]: 1
      N[a]: N[a - 1]*exp(-Z[a - 1])
      Y: sum(weight[a]*N[a]*F*selectivity[a]/Z[a]*(1 - exp(-Z[a])), a)
    labels: {a: Age, M: Natural mortality, F: Fishing mortality, N: Survivors, Y: Yield per recruit}
    units: {weight: kg, Y: kg, M: 1/year, F: 1/year}

analyses:
  curve:
    title: The yield and its slope
    kind: sweep
    over: {F: {from: 0, to: 1, step: 0.02}}
    measures: {Y: Y, slope: "slope(Y, F)"}
  Fmax: {title: The largest yield, kind: optimise, maximise: Y, within: {F: [0, 1]}}
  F01:
    title: F0.1
    kind: solve
    zero: slope(Y, F) - 0.1*slope(Y, F, 0)
    within: {F: [0, 1]}
