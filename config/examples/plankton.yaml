title: Blooms and cycles of plankton
question: Do plankton rise and fall because the year drives them, or of their own accord?
answer: >-
  Both can happen. Mixing once a year gives a bloom {{ bloom.delay | .0f }} days later.
  Without any seasons, algae and grazers cycle once the carrying capacity passes {{ enrichment.first.hopf | .3g }}.

models:
  lake:
    title: Algae in a lake that mixes once a year
    kind: ode
    parameters: {growth: 0.3, half: 1, sinking: 0.03, deep: 5, mixed: 0.9}
    variables: {uptake: growth*P*N/(half + N)}
    initial: {N: 0.1, P: 0.1}
    equations:
      N: -uptake
      P: uptake - sinking*P
    events:
      overturn: {every: 365, from: 60, set: {N: N + mixed*(deep - N), P: (1 - mixed)*P}}
    labels: {time: Day, N: Nutrient, P: Algae}

  # The Rosenzweig-MacArthur model.
  grazing:
    title: Algae and their grazers
    kind: ode
    parameters: {K: 2, m: 0.3}
    variables: {eaten: P*Z/(1 + P)}
    initial: {P: 0.5, Z: 0.5}
    equations:
      P: P*(1 - P/K) - eaten
      Z: eaten - m*Z
    labels: {P: Algae, Z: Grazers, K: Carrying capacity}

analyses:
  years:
    title: Three years in the lake
    kind: simulate
    model: lake
    until: 1095
    every: 1
    keep: [N, P]

  bloom:
    title: The bloom of the third year
    kind: values
    model: lake
    values:
      height: peak(P, 790, 1095)
      delay: peak_time(P, 790, 1095) - 790

  enrichment:
    title: Equilibria and cycles in ever richer water
    kind: continuation
    model: grazing
    within: {K: [0.2, 3]}
    cycles: true
