# A figure of each kind that sliders can move.
models:
  ricker:
    kind: map
    parameters: {r: 1.5, K: 100, H: 0.1, sd: 0.1, half: K/2}
    variables: {catch: H*N}
    initial: {N: K/10}
    equations: {N: (N - catch)*exp(r*(1 - N/K))}
    labels: {r: '</script><b>"growth"</b> ${alert(1)}', N: "*/ alert(2) /*"}
  noisy:
    kind: map
    parameters: {r: 1.5, sd: 0.1}
    initial: {N: 0.5}
    equations: {N: "N*exp(r*(1 - N))*lognormal(0, sd)"}
  prey:
    kind: ode
    parameters: {a: 1, d: 0.4, K: 3}
    lookups: {season: {x: [0, 10, 20], y: [1, 0.6, 1.2]}}
    variables: {eaten: a*x*y/(1 + x)}
    initial: {x: 1, y: 0.5}
    equations: {x: x*(1 - x/K) - eaten, y: eaten - d*y}
  forced:
    kind: ode
    parameters: {g: 1, cut: 0.6}
    lookups: {season: {x: [0, 10, 20], y: [1, 0.6, 1.2]}}
    initial: {x: 0.1}
    equations: {x: "g*season(time)*x*(1 - x) - if(x > cut, 0.5, 0)"}
  stiff:
    kind: ode
    parameters: {k: 1}
    initial: {u: 1, w: 0}
    equations: {u: -0.1*u, w: 10^k*(u - w)}
  burst:
    kind: ode
    parameters: {p: 0.1}
    initial: {z: 1}
    equations: {z: p*z^2}
  belt:
    kind: stock_flow
    parameters: {beta: 0.0005, wait: 3}
    stocks:
      S: {initial: 1990, non_negative: true}
      I: {initial: 10, conveyor: {transit: wait}}
    flows:
      infection: {from: S, to: I, rate: beta*S*I}
      recovery: {from: I, to: S}
  patches:
    kind: map
    indices: {i: 40, j: 40}
    parameters: {m: 0.1, "rate[i]": 1 + i/40}
    initial: {"n[i]": i/40}
    equations: {"n[i]": "(1 - m)*n[i]*exp(rate[i]*(1 - n[i])) + m*sum(n[j], j)/40"}
  counted:
    parameters: {b: 0.5}
    stocks: {N: 7}
    flows:
      births: {to: N, rate: b*N}
      deaths: {from: N, rate: 0.4*N}
    events:
      cull: {every: 2, set: {N: "binomial(N, 0.8)"}}
    run: {method: gillespie}
analyses:
  counted: {kind: simulate, model: counted, until: 10}
  run: {kind: simulate, model: ricker, until: 30}
  cases: {kind: simulate, model: ricker, until: 20, cases: {low: {set: {H: 0}}, high: {set: {H: 0.4}}}, over: {N: [5, 150]}}
  noise: {kind: simulate, model: noisy, until: 30, seed: 7}
  cycle: {kind: simulate, model: prey, until: 60}
  stepped: {kind: simulate, model: prey, until: 12, method: rk4, dt: 0.25, every: 0.1}
  switch: {kind: simulate, model: forced, until: 20, every: 0.1}
  fast: {kind: simulate, model: stiff, until: 50, every: 0.5}
  burst: {kind: simulate, model: burst, until: 5}
  belt: {kind: simulate, model: belt, until: 30, method: rk4, dt: 1}
  patches: {kind: simulate, model: patches, until: 20, keep: ["n[1]", "n[40]"]}
  plane: {kind: equilibria, model: prey, within: {x: [0, 4], y: [0, 3]}, starts: 50}
  web: {kind: attractor, model: ricker}
  diagram: {kind: orbits, model: ricker, over: {r: {from: 0.5, to: 2.4, count: 40}}, transient: 200, keep: 8}
  yield:
    kind: sweep
    model: ricker
    over: {H: [0.5, 0, 0.1, 0.3]}
    until: 40
    measures: {mean: "mean(catch, 10, 40)", share: trough(N)/half, when: "peak_time(N, 0, 5)"}
  swings: {kind: sweep, model: prey, over: {d: [0.3, 0.5]}, until: 30, measures: {top: peak(y), mean: mean(x)}}
  rest: {kind: sweep, model: prey, over: {d: [0.55, 0.6, 0.7]}, measures: {x: steady(x)}}
figures:
  cases:
    from: cases
    x: time
    by: initial.N
    sliders: {r: [0, 2], K: [10, 200], H: [0, 1]}
    layers:
      - {kind: lines, y: {share: N/cases.parameter.K}}
      - {kind: points, y: log(N), where: N > 50 and case == 'low', lag: 1, case: low}
      - {kind: mark, y: cases.parameter.half}
  orbit:
    sliders: {d: [0.1, 0.8], y: [0.1, 2]}
    layers:
      - {kind: lines, from: cycle, x: x, y: y}
      - {kind: mark, x: cycle.final.x, y: cycle.final.y, label: end}
  high: {kind: lines, from: cases, case: high, x: time, y: N, by: initial.N, sliders: {H: [0, 1]}}
  cycle: {from: cycle}
  fast: {from: fast, sliders: {k: [0, 8]}}
  plane: {from: plane, sliders: {d: [0.1, 0.8], K: [1, 4]}}
  web: {from: web, within: [0, 200], sliders: {r: [0, 3]}}
  diagram: {from: diagram, sliders: {H: [0, 0.5]}}
  yield: {from: yield, sliders: {r: [0.5, 2], K: [50, 200]}}
  swings: {from: swings, sliders: {K: [1, 4]}}
  curve: {kind: curve, model: ricker, within: {N: [0, 200]}, y: [catch, N*exp(r*(1 - N/K))], sliders: {r: [0, 3], H: [0, 1]}}
  rest: {from: rest, sliders: {a: [1, 1.2, 0.1]}}
  belt-diagram: false
  counted-diagram: false
