# The best series of harvests under a lease of 30 years, when later income counts for less.
title: The best harvests over a lease of 30 years
question: How much should the holder of a lease take each year, if money earns 10% interest?
answer: >-
  Take {{ plan.initial.h | .0f }} t at once, then {{ pick(path.h, time == 10) | .0f }} t a year, and all that is left in the
  last year. The lease is worth {{ plan.initial.value | .0f }} t at today's value.

models:
  stock:
    kind: map
    parameters: {r: 0.5, K: 1000, h: 0}
    variables: {s: x - h}
    initial: {x: K}
    equations:
      x: s + r*s*(1 - s/K)
    labels: {time: Year, x: Stock, h: Harvest, s: Escapement, r: Growth rate, K: Carrying capacity}
    units: {x: t, h: t, s: t}

analyses:
  plan:
    title: The best harvest for each stock and year
    kind: policy
    over: {x: {from: 0, to: K, count: 201}}
    within: {h: [0, x]}
    reward: h
    discount: 1/1.1
    until: 30                     # harvests in the years 0 to 29

  path:
    title: The stock and the harvests under that plan
    kind: simulate
    policy: plan
