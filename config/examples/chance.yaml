title: Chance in small populations
question: What does a model of means miss when individuals are born, infected and inherit genes by chance?
answer: >-
  A population of two dies out in {{ lineage.mean.extinct | .0% }} of the runs, although births outnumber deaths.
  One case starts a major outbreak in only {{ outbreaks.mean.major | .0% }}.
  A neutral allele that starts at 20% is fixed in {{ drift.mean.fixed | .0% }}.

models:
  birth_death:
    title: Births and deaths
    kind: stock_flow
    parameters: {b: 1, d: 0.7}
    stocks: {N: 2}
    flows:
      births: {to: N, rate: b*N}
      deaths: {from: N, rate: d*N}
    labels: {N: Population}

  sir:
    title: An epidemic
    kind: stock_flow
    parameters: {beta: 2, gamma: 1, people: 200}
    stocks: {S: people - 1, I: 1, R: 0}
    flows:
      infection: {from: S, to: I, rate: beta*S*I/people}
      recovery: {from: I, to: R, rate: gamma*I}
    labels: {S: Susceptible, I: Infectious, R: Recovered}

  wright_fisher:
    title: Genetic drift
    kind: map
    parameters: {copies: 40}
    initial: {p: 0.2}
    equations:
      p: binomial(copies, p)/copies
    labels: {time: Generation, p: Allele frequency}

  weather:
    title: Logistic growth in a varying environment
    kind: ode
    parameters: {r: 1, K: 100, sigma: 0.5}
    initial: {N: 10}
    equations:
      N: r*N*(1 - N/K)
    noise: {N: sigma*N}
    labels: {N: Population}

analyses:
  lineage:
    title: The fate of two founders
    kind: ensemble
    model: birth_death
    method: gillespie
    until: 8
    measures: {N: final(N), extinct: final(N) == 0}

  epidemic:
    title: The epidemic as differential equations
    kind: simulate
    model: sir
    until: 40

  outbreaks:
    title: The same epidemic among individuals
    kind: ensemble
    model: sir
    method: gillespie
    until: 40
    measures: {size: final(R), major: final(R) > 40}
    keep: I

  drift:
    title: The fate of a neutral allele
    kind: ensemble
    model: wright_fisher
    until: 600
    fan: 0
    measures:
      p: at(p, 10)
      heterozygosity: at(2*p*(1 - p), 10)
      fixed: final(p) == 1
      settled: first_time(p == 0 or p == 1)

  fluctuation:
    title: The population under environmental noise
    kind: ensemble
    model: weather
    dt: 0.01
    until: 20
    measures: {N: final(N)}
