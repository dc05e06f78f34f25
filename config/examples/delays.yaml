# The delayed logistic equation, also known as Hutchinson's equation.
title: A population that feels its crowding late
question: How long can the effect of crowding be delayed before a population starts to cycle?
answer: >-
  The population settles at its carrying capacity while the delay is below {{ onset.first.hopf | .4f }}.
  With a longer delay it cycles.

models:
  logistic:
    title: Logistic growth with a delay
    kind: ode
    parameters: {r: 1, K: 100, tau: 1}
    initial: {N: 50}                            # also its value before the start
    equations:
      N: r*N*(1 - delay(N, tau)/K)
    labels: {N: Population, tau: Delay, r: Growth rate, K: Carrying capacity}

analyses:
  course:
    title: Three delays
    kind: simulate
    until: 40
    over: {tau: [0.3, 1.2, 1.8]}

  onset:
    title: Where the equilibrium loses its stability
    kind: continuation
    within: {tau: [0.1, 2.5]}

  swing:
    title: The size of the cycle
    kind: sweep
    over: {tau: {from: 1, to: 2.5, step: 0.05}}
    until: 1000
    measures:
      highest: peak(N, 950, 1000)
      lowest: trough(N, 950, 1000)

figures:
  swing:
    title: The highest and lowest population in the long run
    kind: lines
    from: swing
    x: tau
    y: [highest, lowest]
    y_label: Population
