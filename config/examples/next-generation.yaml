# R0 of a disease that mosquitoes carry between hosts. The values are for illustration.
title: The basic reproduction number of a mosquito-borne disease
question: Can the disease spread, and which rates matter most?
answer: >-
  R0 is {{ outbreak.R0 | .2f }}, counting host to mosquito and mosquito to host as a generation each.
  A 1% cut in biting lowers it by {{ pick(outbreak.parameters.R0_elasticity, parameter == 'a') | .2f }}%, and a 1% rise in
  the mosquitoes' death rate by {{ -pick(outbreak.parameters.R0_elasticity, parameter == 'mu') | .2f }}%.

models:
  disease:
    kind: ode
    parameters: {H: 1000, M: 4000, a: 0.3, b: 0.4, c: 0.3, gamma: 0.1, mu: 0.12, nu: 0.1}
    variables:
      new_hosts: a*b*V*(H - I)/H
      new_mosquitoes: a*c*(M - E - V)*I/H
    initial: {I: 1, E: 0, V: 0}
    equations:
      I: new_hosts - gamma*I
      E: new_mosquitoes - (nu + mu)*E
      V: nu*E - mu*V
    labels:
      {I: Infectious hosts, E: Incubating mosquitoes, V: Infectious mosquitoes, H: Hosts, M: Mosquitoes,
       a: Bites by a mosquito, b: Chance that a bite infects a host, c: Chance that a bite infects a mosquito,
       gamma: Recovery rate, mu: Death rate of mosquitoes, nu: Rate at which incubation ends}
    units: {time: day, a: 1/day, gamma: 1/day, mu: 1/day, nu: 1/day}

analyses:
  outbreak: {title: The start of an outbreak, kind: matrix, rare: [I, E, V], births: [new_hosts, new_mosquitoes]}
  course: {title: Its course, kind: simulate, until: 600}
