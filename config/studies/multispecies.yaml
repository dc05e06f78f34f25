title: Two stocks under one fishing effort
source: >-
  “Monilajimallit” (Multispecies models), lecture slides for course YE10; no author or institution is named.
question: When does gear that cannot tell two fish stocks apart wipe out the less productive one?
answer: >-
  Under open access the less productive stock dies out if a unit of effort costs less than {{ brink.A.P }} in the slides'
  example. {% if best.C_profit.x == 0 %}Even a sole owner may find it profitable to let it go.{% endif %}
  {% if any(nash.x == 0, case == 'B') %}In a game of our own, {{ lowest(nash.players, case == 'B' and x == 0) }} rival
  fleets are enough to put it at risk.{% endif %}
claims: ../claims/multispecies.csv
chapter: ../../report/chapters/multispecies.md

models:
  # The values are set B. Every result comes from these two equations, so another ecology can take their place.
  fishery:
    kind: ode
    parameters:
      <<: &shared {R: 0.5, S: 0.8, K: 100, L: 150, p1: 3, p2: 1}
      a: 0
      b: 0
      q1: 1
      q2: 1
      c: 7
      own: 0
      others: 0
      E: own + others
      delta: 0
      # The slides' formulas, which are only compared with the computed results.
      x_hat: K*(1 - q1*E/R)
      y_hat: L*(1 - q2*E/S)
      TR_hat: E*(p1*q1*x_hat + p2*q2*y_hat)
    variables:
      P: p1*q1*x + p2*q2*y
    initial: {x: K, y: L}
    equations:
      x: R*x*(1 - x/K) - a*x*y - q1*E*x
      y: S*y*(1 - y/L) + b*x*y - q2*E*y
    labels:
      x: Stock x
      y: Stock y
      R: Growth rate of x
      S: Growth rate of y
      K: Carrying capacity of x
      L: Carrying capacity of y
      p1: Price of x
      p2: Price of y
      a: Harm that y does to x
      b: Good that x does to y
      q1: Catchability of x
      q2: Catchability of y
      c: Cost of effort c
      own: One player's effort
      others: The other players' effort
      E: Effort E
      delta: Discount rate δ
      x_hat: Steady x by the slides' formula
      y_hat: Steady y by the slides' formula
      TR_hat: Revenue by the slides' formula
      P: Revenue from a unit of effort

  # A prey and its predator, each with an effort of its own. The values of a and b are ours.
  gause:
    kind: ode
    parameters: {<<: *shared, a: 0.001, b: 0.004, E1: 0, E2: 0}
    variables:
      F: R*x*(1 - x/K) - a*x*y
      G: S*y*(1 - y/L) + b*x*y
      TR_D: p1*F + p2*G
    initial: {x: K, y: L}
    equations:
      x: F - E1*x
      y: G - E2*y
    labels: {x: Prey x, y: Predator y, p2: Price of the predator p₂}

analyses:
  approach: {kind: simulate, model: fishery, set: {E: 0.3}, until: 40, keep: [x, y]}

  # The steady state as effort rises. Its first branch point is where a stock is lost.
  path:
    kind: continuation
    model: fishery
    within: {E: [0, "1.2*max(R/q1, S/q2)"]}
    cases:
      A: {set: &A {R: 0.05, S: 0.08, K: 150000, L: 400000, p1: 2, p2: 1}}
      B: {}
      C: {set: &C {R: 0.2, p1: 1, p2: 1.5}}
      competition: {set: &competition {a: 0.001, b: -0.004}}      # ours
      predation: {set: &predation {a: 0.001, b: 0.004}}           # ours
  brink:
    kind: values
    model: fishery
    values: {y: steady(y), P: steady(P), margin: steady(P) - c}
    cases:
      A: {set: {<<: *A, E: path.A.first.branch}}
      B: {set: {E: path.B.first.branch}}
      competition: {set: {<<: *competition, E: path.competition.first.branch}}
      predation: {set: {<<: *predation, E: path.predation.first.branch}}
  near_brink:                 # for the slope of P just before the loss
    kind: values
    model: fishery
    values: {margin: steady(P) - c}
    cases:
      B: {set: {E: 0.9999*path.B.first.branch}}
      competition: {set: {<<: *competition, E: 0.9999*path.competition.first.branch}}
      predation: {set: {<<: *predation, E: 0.9999*path.predation.first.branch}}

  # Open access: either a unit of effort just pays its cost, or it does not and nobody fishes.
  open_access:
    kind: solve
    model: fishery
    set: *A
    zero: min(E, 1 - steady(P)/c)
    within: &efforts {E: [0, "max(R/q1, S/q2)"]}
    measures: &stocks {x: steady(x), y: steady(y)}
    scan: 201
    cases:
      dear: {set: {c: 700000}}
      middling: {set: {c: 300000}}
      cheap: {set: {c: 100000}}
      alone: {set: {c: 100000, y: 0}}
  costs:                      # each effort is the open-access effort for the cost P that it earns
    kind: sweep
    model: fishery
    set: *A
    over: {E: {from: 0, to: "max(R/q1, S/q2)", count: 161}}
    measures: {<<: *stocks, P: steady(P)}

  # A sole owner.
  best:
    title: The sole owner's effort
    kind: optimise
    model: fishery
    within: *efforts
    scan: 401
    measures:
      <<: *stocks
      from_x: E*p1*q1*steady(x)
      from_y: E*p2*q2*steady(y)
      TR: E*steady(P)
      TR_hat: TR_hat
      cost: c*E
    cases:
      B_profit: {maximise: E*(steady(P) - c)}
      B_revenue: {maximise: E*steady(P)}
      C_profit: {maximise: E*(steady(P) - c), set: *C}
      C_revenue: {maximise: E*steady(P), set: *C}
  printed:
    kind: optimise
    model: fishery
    within: *efforts
    scan: 101
    measures: {x: x_hat, y: y_hat}
    cases:
      B_profit: {maximise: TR_hat - c*E}
      B_revenue: {maximise: TR_hat}
      C_profit: {maximise: TR_hat - c*E, set: *C}
      C_revenue: {maximise: TR_hat, set: *C}

  # Our addition: a sole owner who discounts, and sets the effort anew every half unit of time.
  impatient:
    title: The best effort under discounting
    kind: policy
    model: fishery
    within: {E: [0, "2*max(R/q1, S/q2)"]}
    dt: 0.5
    reward: 0.5*E*(P - c)
    discount: exp(-0.5*delta)
    for_each: &rates {delta: [0.02, 0.1, 0.2, 0.4]}
    cases:
      both: {over: {x: {from: 0, to: K, count: 61}, y: {from: 0, to: L, count: 61}}}
      alone: {over: {x: {from: 0, to: K, count: 401}}, set: {y: 0}, freeze: [y]}
  settled:
    kind: values
    model: fishery
    values: {x: "mean(x, 300, 400)", y: "mean(y, 300, 400)", E: "mean(E, 300, 400)"}
    for_each: *rates
    cases:
      both: {policy: impatient.both}
      alone: {policy: impatient.alone, set: {y: 0}}
  golden:
    kind: sweep
    model: fishery
    over: *rates
    measures:
      x: K/4*(c/(p1*q1*K) + 1 - delta/R + sqrt((c/(p1*q1*K) + 1 - delta/R)^2 + 8*c*delta/(p1*q1*K*R)))

  # Selective harvest: choose two efforts, or choose the stocks and take what they grow.
  two_efforts:
    title: The best pair of efforts
    kind: optimise
    model: gause
    maximise: steady(p1*E1*x + p2*E2*y)
    within: {E1: [0, R], E2: [0, S]}
    measures: *stocks
    scan: 900
    cases:
      priced: {}
      worthless: {set: {p2: 0}, within: {E1: [0, R], E2: [0, 2*S]}}
  two_stocks: &two_stocks
    kind: optimise
    model: gause
    freeze: [x, y]
    maximise: TR_D
    within: {x: [0, K], y: [0, 2*L]}
    subject_to: [F >= 0, G >= 0]
    scan: 225
  prices:
    <<: *two_stocks
    title: The best stocks at each price
    for_each:
      p2: [0, 0.1, 0.15, 0.16, 0.175, 0.2, 0.225, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.75, 0.9, 1, 1.25, 1.5, 1.75, 2]
  doomed:
    kind: threshold
    model: gause
    when: two_stocks.best.y > 1e-4
    within: {p2: [0, 2]}
    tolerance: 2e-6

  # Our game between identical fleets.
  nash:
    title: The game between fleets
    kind: game
    model: fishery
    players: {from: 1, to: 12, step: 1}
    within: {own: [0, "max(R/q1, S/q2)"]}
    rivals: others
    payoff: own*(steady(P) - c)
    measures: {E: E, <<: *stocks}
    scan: 151
    cases:
      B: {}
      competition: {set: *competition}
      predation: {set: *predation}

figures:
  approach:
    title: The two stocks under a constant effort
    sliders: {E: [0, 1], a: [0, 0.004], b: [-0.006, 0.006]}
    caption: Set B with E = {{ approach.parameter.E }}, starting from the unfished stocks. (a) Over time. (b) In the phase plane.
    from: approach
    kind: lines
    height: 1.6
    y_range: [0, null]
    panels:
      - {x: time, y: [x, y], x_label: Time, y_label: Stock}
      - {x: x, y: y, colour: black, label: "", x_range: [0, null]}
  open-access:
    title: Open access at three costs
    caption: >-
      Set A. Rising effort moves the steady state along the blue path, from the upper right to the origin.
      Effort stops rising where the path meets the zero-profit line. Reconstructed from the titles of three plots.
    x_range: [-8000, 170000]
    y_range: [0, 450000]
    share: [x, y]
    height: 1.9
    panels:
      - title: c = 700 000
        layers:
          - &steady_path {kind: lines, from: path, case: A, x: x, y: y, label: steady states}
          - &zero_profit
            kind: curve
            from: open_access
            case: dear
            within: {x: [0, 170000]}
            y: (c - p1*q1*x)/(p2*q2)
            label: zero profit
            colour: red
            style: dashed
          - &outcome {kind: points, from: open_access, case: dear, x: x, y: y, label: open access, colour: black}
      - title: c = 300 000
        layers: [*steady_path, {<<: *zero_profit, case: middling}, {<<: *outcome, case: middling}]
      - title: c = 100 000
        layers: [*steady_path, {<<: *zero_profit, case: cheap}, {<<: *outcome, case: cheap}]
  cost-sweep:
    title: Open-access stocks against the cost of effort
    sliders: {p2: [0.5, 3, 0.5]}
    caption: >-
      Set A. Fished alone, x dies out only when effort is free.
      {% if brink.A.P > 0 and brink.A.y > 0 %}Fished together with y, it dies out at a positive cost.{% endif %}
    height: 2
    x_label: Cost of effort c
    y_label: Stock
    layers:
      - {kind: lines, from: costs, x: P, y: {"x, fished with y": x, "y, fished with x": y}}
      - kind: curve
        from: costs
        within: {c: [0, highest(costs.P)]}
        y: min(K, c/(p1*q1))
        label: x, fished alone
        colour: grey
        style: dashed
      - {kind: mark, x: brink.A.P, label: "a stock is lost below {{ brink.A.P }}"}
  sustainable-revenue:
    title: Sustainable revenue against effort
    caption: >-
      Profit is the gap between total revenue and cost. The slides' formula is for independent stocks that both
      survive. Once x is lost, it subtracts the value of a negative stock. Reconstructed from the titles of two plots.
    from: best
    x: E
    y_label: Revenue
    height: 2.2
    panels:
      - title: Set B
        case: B_profit
        layers:
          - &parts {kind: lines, y: {from x: from_x, from y: from_y, total: TR}, style: solid}
          - &formula {kind: lines, y: TR_hat, where: TR_hat >= 0, label: slides' formula, colour: black, style: dashed}
          - &cost {kind: lines, y: cost, label: cost, colour: grey}
          - {kind: mark, x: path.B.first.branch, label: a stock is lost}
          - {kind: mark, x: best.B_profit.best.E, y: best.B_profit.TR, label: most profit}
      - title: Set C
        case: C_profit
        layers:
          - *parts
          - *formula
          - *cost
          - {kind: mark, x: path.C.first.branch, label: a stock is lost}
          - {kind: mark, x: best.C_profit.best.E, y: best.C_profit.TR, label: most profit}
  discounting:
    title: The stocks that a sole owner keeps, against the discount rate
    caption: >-
      Our own addition, for set B. Each point is the stock that the best rule leads to from the unfished state.
    height: 1.9
    x: delta
    y_label: Long-run stock
    y_range: [-4, null]
    layers:
      - {kind: lines, from: settled.cases, case: both, y: {"x, fished with y": x, "y, fished with x": y}, marker: circle}
      - {kind: lines, from: golden, y: x, label: "x alone, by the golden rule", colour: grey, style: dashed}
      - {kind: points, from: settled.cases, case: alone, y: x, label: "x, fished alone", colour: black, marker: square}
  predator-extinction:
    title: The best stocks under selective harvest
    caption: >-
      Illustrative parameters of our own. The cross term p₂b − p₁a is negative to the left of its mark.
    height: 1.7
    y_label: Stock at the optimum
    layers:
      - {kind: lines, from: prices.cases, x: p2, y: {prey x: best.x, predator y: best.y}}
      - {kind: mark, x: doomed.value, label: "no predator up to {{ doomed.value | .2f }}"}
      - kind: mark
        x: two_stocks.parameter.p1*two_stocks.parameter.a/two_stocks.parameter.b
        label: the cross term changes sign
  nash-players:
    title: Nash equilibria against the number of players
    caption: >-
      Our own game, with illustrative parameters. Dots are all the symmetric equilibria. The dashed line is the
      first-order solution with both stocks; where it has no dot, one player gains by fishing x out.
    x: players
    x_label: Players n
    columns: 3
    share: x
    height: 1.2
    labels: &ecologies {B: Independent (set B), competition: Competition, predation: Predation, E: Total effort}
    panels:
      - y: E
        split: case
        y_range: [0.2, 0.75]
        layers: &equilibria
          - {kind: lines, from: nash.candidates, where: x > 0, label: first-order solution, colour: grey, style: dashed}
          - {kind: points, from: nash, where: x > 0, label: both stocks survive, colour: blue}
          - {kind: points, from: nash, where: x == 0, label: x is lost, colour: red, marker: square}
      - {y: x, split: case, y_range: [-3, 48], layers: *equilibria}
  # These only give numbers to the text.
  brink: false
  near_brink: false
  impatient: false
  two_efforts: false
  two_stocks: false
  doomed: false

tables:
  parameter-sets:
    title: The parameter sets
    caption: Sets A to C are the slides'. Both catchabilities are 1. The cost is 7, except in set A, where it varies.
    columns: [Set, R, S, K, L, p₁, p₂, a, b]
    rows:
      - [A, path.parameter.A.R, path.parameter.A.S, path.parameter.A.K, path.parameter.A.L,
         path.parameter.A.p1, path.parameter.A.p2, path.parameter.A.a, path.parameter.A.b]
      - [B, path.parameter.B.R, path.parameter.B.S, path.parameter.B.K, path.parameter.B.L,
         path.parameter.B.p1, path.parameter.B.p2, path.parameter.B.a, path.parameter.B.b]
      - [C, path.parameter.C.R, path.parameter.C.S, path.parameter.C.K, path.parameter.C.L,
         path.parameter.C.p1, path.parameter.C.p2, path.parameter.C.a, path.parameter.C.b]
      - [Competition (ours), path.parameter.competition.R, path.parameter.competition.S, path.parameter.competition.K, path.parameter.competition.L,
         path.parameter.competition.p1, path.parameter.competition.p2, path.parameter.competition.a, path.parameter.competition.b]
      - [Predation (ours), path.parameter.predation.R, path.parameter.predation.S, path.parameter.predation.K, path.parameter.predation.L,
         path.parameter.predation.p1, path.parameter.predation.p2, path.parameter.predation.a, path.parameter.predation.b]
  open-access-equilibria:
    title: The open-access equilibria of set A
    from: open_access
    case: [dear, middling, cheap]
    labels: {dear: 700 000, middling: 300 000, cheap: 100 000}
    columns:
      Cost c: case
      Effort E: E | .4f
      Stock x: x
      Stock y: y
      Survivors: if(x > 0, if(y > 0, 'both', 'x only'), if(y > 0, 'y only', 'none'))
  optimal-harvest:
    title: The sole owner's optimum, beside that of the slides' formula
    caption: The value is the revenue or the profit. An optimum of the formula that needs a negative stock cannot be reached.
    columns: [Objective, Effort E, Stock x, Stock y, Value]
    format: .2f
    rows:
      - ["Set B, revenue", best.B_revenue.best.E | .4f, best.B_revenue.x, best.B_revenue.y, best.B_revenue.objective]
      - ["Set B, revenue, by the formula", printed.B_revenue.best.E | .4f, printed.B_revenue.x, printed.B_revenue.y, printed.B_revenue.objective]
      - ["Set B, profit", best.B_profit.best.E | .4f, best.B_profit.x, best.B_profit.y, best.B_profit.objective]
      - ["Set B, profit, by the formula", printed.B_profit.best.E | .4f, printed.B_profit.x, printed.B_profit.y, printed.B_profit.objective]
      - ["Set C, revenue", best.C_revenue.best.E | .4f, best.C_revenue.x, best.C_revenue.y, best.C_revenue.objective]
      - ["Set C, revenue, by the formula", printed.C_revenue.best.E | .4f, printed.C_revenue.x, printed.C_revenue.y, printed.C_revenue.objective]
      - ["Set C, profit", best.C_profit.best.E | .4f, best.C_profit.x, best.C_profit.y, best.C_profit.objective]
      - ["Set C, profit, by the formula", printed.C_profit.best.E | .4f, printed.C_profit.x, printed.C_profit.y, printed.C_profit.objective]
  critical-players:
    title: Critical numbers of players
    caption: >-
      Our own game, with illustrative parameters. The loss of x is possible from the least n at which it is an
      equilibrium, and certain from the least n at which keeping x is not. Up to 12 players are tried.
    columns: [Ecology, First-order threshold, Loss possible, Loss certain]
    rows:
      - - Independent (set B)
        - 10000*(near_brink.B.margin/brink.B.margin - 1) | .2f
        - lowest(nash.players, case == 'B' and x == 0) | d
        - highest(nash.players, case == 'B' and x > 0) + 1 | d
      - - Competition
        - 10000*(near_brink.competition.margin/brink.competition.margin - 1) | .2f
        - lowest(nash.players, case == 'competition' and x == 0) | d
        - highest(nash.players, case == 'competition' and x > 0) + 1 | d
      - - Predation
        - 10000*(near_brink.predation.margin/brink.predation.margin - 1) | .2f
        - lowest(nash.players, case == 'predation' and x == 0) | d
        - highest(nash.players, case == 'predation' and x > 0) + 1 | d
