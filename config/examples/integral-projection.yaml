# An integral projection model is an indexed map over a mesh of sizes.
title: An integral projection model of iceplant
source: Levin and others, ipmr, whose iceplant example gives the vital rates
question: Does the population grow, and which sizes matter most?
answer: >-
  It changes by a factor of {{ kernel.growth_rate | .4f }} a year. R0 is {{ kernel.R0 | .3f }}, and a generation takes
  {{ kernel.generation_time | .1f }} years.

models:
  iceplant:
    kind: map
    indices: {i: points, j: points}
    parameters:
      points: 100
      L: -7.2561845
      U: 3.9787390
      h: (U - L)/points
      s0: 2.6963494
      s1: 0.7312223
      g0: 0.0266147
      g1: 0.889702
      sd_growth: 0.6750853
      establishment: 12/1192
      z[i]: L + (i - 0.5)*h
      survival[j]: 1/(1 + exp(-s0 - s1*z[j]))
      next_size[j]: g0 + g1*z[j]
      flowers[j]: exp(1.568383 + 0.753043*z[j])/(1 + exp(-0.8800598 - 1.1028293*z[j]))
      # Both distributions are cut off at the ends of the mesh, so that no plant is lost there.
      inside[j]: normal_cdf(U, next_size[j], sd_growth) - normal_cdf(L, next_size[j], sd_growth)
      recruits[i]: >-
        normal_pdf(z[i], -2.4114341, 1.6466174)
        / (normal_cdf(U, -2.4114341, 1.6466174) - normal_cdf(L, -2.4114341, 1.6466174))
      G[i, j]: normal_pdf(z[i], next_size[j], sd_growth)/inside[j]
      K[i, j]: survival[j]*G[i, j] + establishment*flowers[j]*recruits[i]
    initial:
      n[i]: 100*recruits[i]
    equations:
      n[i]: h*sum(K[i, j]*n[j], j)
    labels:
      {time: Year, z: Log size, n: Density, K: Kernel, s0: Intercept of survival, s1: Slope of survival,
       g0: Intercept of growth, g1: Slope of growth, sd_growth: Spread of growth, establishment: Recruits for a flower}

analyses:
  kernel: {title: Growth and structure, kind: matrix, births: [establishment]}
  cohort: {title: A population that starts as recruits, kind: simulate, until: 30}
