# Stage matrices from files. The plant is invented: put your own matrices in place of the two CSV files.
title: A plant in wet and dry years
question: How fast does an invented plant grow in wet and in dry years, why, and how many dry years can it bear?
answer: >-
  In wet years it grows by a factor of {{ wet.growth_rate | .3f }} a year, with a generation time of
  {{ wet.generation_time | .1f }} years. In dry years the factor is {{ drought.dry.growth_rate | .3f }}.
  If half of the years are dry, its mean log growth is {{ pick(climate.growth, dryness == 0.5) | .3f }} a year.

models:
  plant:
    title: The plant in a constant climate
    kind: map
    indices: {i: 4, j: 4}
    parameters:
      A: {file: life-cycle-wet.csv}
    initial: {n: [100, 20, 10, 5]}
    equations:
      n[i]: sum(A[i, j]*n[j], j)
    labels: {time: Year, n: Plants, i: Stage}

  weather:
    title: The plant when each year is wet or dry by chance
    kind: map
    indices: {i: 4, j: 4}
    parameters:
      A: [{file: life-cycle-wet.csv}, {file: life-cycle-dry.csv}]
      dryness: 0.5
    variables:
      year: if(uniform(0, 1) < dryness, 2, 1)       # one draw a step, which all the stages share
    initial: {n: [100, 20, 10, 5]}
    equations:
      n[i]: sum(A[year, i, j]*n[j], j)
    labels: {time: Year, n: Plants, dryness: Share of dry years}

analyses:
  wet:
    title: Growth, R0 and generation time in wet years
    kind: matrix
    model: plant
    births: ["A[1, j]"]                             # the first row holds the births
  drought:
    title: Why dry years are worse
    kind: matrix
    model: plant
    baseline: wet
    cases:
      wet: {}
      dry: {set: {A: {file: life-cycle-dry.csv}}}
  climate:
    title: Long-run growth against the share of dry years
    kind: sweep
    model: weather
    over: {dryness: {from: 0, to: 1, step: 0.125}}
    measures: {growth: stochastic_growth_rate()}
