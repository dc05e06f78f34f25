# Logistic growth and diffusion along a line, as an indexed ODE over a mesh of places.
title: Fisher's travelling wave
question: How fast does an invader spread?
answer: >-
  Between times 30 and 40 the front moves at a speed of {{ speed.found | .2f }}. In the long run it approaches
  2 sqrt(r D), which is {{ speed.theory | .2f }}.

models:
  line:
    kind: ode
    indices: {i: points}
    parameters:
      r: 1
      D: 1
      points: 200
      dx: 100/points
      x[i]: (i - 0.5)*dx
    variables:
      occupied: dx*sum(u[i], i)
    initial:
      u[i]: if(x[i] < 5, 1, 0)
    equations:                                      # nothing crosses either end
      u[i]: r*u[i]*(1 - u[i]) + D*(u[max(i - 1, 1)] - 2*u[i] + u[min(i + 1, points)])/dx^2
    labels: {x: Place, u: Density, r: Growth rate, D: Diffusion coefficient, occupied: Occupied length}

analyses:
  invasion: {title: The invasion, kind: simulate, until: 40, every: 0.25, atol: 1e-14}
  speed:
    title: The speed of the front
    kind: values
    values:
      found: (invasion.final.occupied - pick(invasion.occupied, time == 30))/10
      theory: 2*sqrt(r*D)
