# Stochastic dynamic programming: a harvest rule that responds to the stock, against the best constant rate.
title: A harvest rule for a stock with good and bad years
question: Does a rule that responds to the stock earn more than the best constant harvest rate, and is it safer?
answer: >-
  The best rule leaves {{ 1000*(1 - rule.initial.H) | .0f }} t in the sea and takes the rest. It is worth
  {{ worth.responsive.mean.income | .0f }} t, against {{ worth.constant.mean.income | .0f }} t for the best constant rate.
  The stock falls below 100 t within 50 years in {{ collapse.responsive.probability | .1% }} of the runs under the rule, and in
  {{ collapse.constant.probability | .0% }} under the constant rate.

models:
  stock:
    kind: map
    parameters: {r: 0.5, K: 1000, sd: 0.3, H: 0.2, beta: 1/1.1}
    variables: {catch: H*x, s: x - catch}
    initial: {x: 1000}
    equations:
      x: max(0, s + r*s*(1 - s/K))*lognormal(-sd^2/2, sd)
    labels:
      {time: Year, x: Stock, H: Harvest rate, catch: Catch, s: Escapement, r: Growth rate, K: Carrying capacity,
       sd: Noise from year to year, beta: Discount factor}
    units: {x: t, catch: t, s: t}

analyses:
  rule:
    title: The best harvest rate for each stock
    kind: policy
    over: {x: {from: 0, to: 2000, count: 201}}
    within: {H: [0, 1]}
    reward: catch
    discount: beta

  rate:
    title: The best constant harvest rate
    kind: optimise
    maximise: total(catch*beta^time, 0, 100)
    within: {H: [0, 1]}
    runs: 200
    scan: 21

  worth:
    title: The discounted catch under each
    kind: ensemble
    runs: 4000
    until: 100
    measures: {income: total(catch*beta^time)}
    cases: &both
      responsive: {policy: rule}
      constant: {using: rate}

  collapse:
    title: The risk of a low stock under each
    kind: risk
    event: x < 100
    runs: 4000
    until: 50
    cases: *both
