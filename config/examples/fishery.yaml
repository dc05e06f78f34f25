# From a table of catches and a survey index to harvest advice. The data are simulated: put your own in their place.
title: Harvest advice from catch and index data (simulated)
question: What state is this simulated stock in, and how much can be caught without much risk of collapse?
answer: >-
  In 2024 the biomass is about {{ assessment.median.stock_now | .2f }} times the level that gives the maximum sustainable
  yield, and that yield lies between {{ assessment.lower.MSY | .0f }} and {{ assessment.upper.MSY | .0f }} t. Of the
  yearly catches tried, {{ highest(collapse.cases.quota, probability < 0.05) | .0f }} t is the largest that keeps the
  risk of collapse within 20 years below 5%.

models:
  stock:
    title: A Schaefer stock with good and bad years
    kind: map
    start: 1990
    parameters: {r: 1, K: 2000, q: 0.01, sd: 0.1, quota: 0}   # the fit replaces all but the quota
    lookups:
      recorded: {file: fishery-simulated.csv, x: year, y: catch}
    variables:
      catch: if(time <= 2024, recorded(time), quota)
      survey: q*B
      stock: B/(K/2)                            # both relative to the maximum sustainable yield
      harvest: (catch/B)/(r/2)
    initial:
      B: K*lognormal(0, sd)                     # unfished in 1990
    equations:
      B: max(B + r*B*(1 - B/K) - catch, 0.001*K)*lognormal(0, sd)
    labels:
      time: Year
      B: Biomass
      survey: Survey index
      r: Growth rate
      K: Carrying capacity
      q: Catchability
      sd: Process noise
      quota: Yearly catch
      stock: B / B at MSY
      harvest: Harvest rate / rate at MSY
    units: {B: t, K: t, catch: t, quota: t}

analyses:
  assessment:
    title: The state-space fit to the survey index
    kind: fit
    data: fishery-simulated.csv
    time: year
    observe: {index: survey}
    errors: lognormal
    process_noise: true
    estimate: {r: [0.01, 2], K: [100, 100000], q: [1e-6, 1], sd: [0.001, 1]}
    priors:
      r: lognormal(log(0.3), 0.5)
      K: lognormal(log(2000), 1)
      sd: lognormal(log(0.1), 0.5)
      sigma: lognormal(log(0.15), 0.5)
    derived: {MSY: r*K/4, stock_now: final(stock), harvest_now: final(harvest)}
    draws: 2000

  collapse:
    title: The risk of falling below a fifth of the unfished biomass
    kind: risk
    draws_from: assessment
    event: B < 0.2*K
    until: 2045
    for_each: {quota: [60, 80, 90, 100, 110, 120]}

# An analysis that no figure or table shows gets its defaults unasked. Here they are named beside the Kobe plot.
figures:
  assessment: {from: assessment}
  assessment-residuals: {from: assessment}
  assessment-states: {from: assessment}
  assessment-posterior: {from: assessment}
  assessment-pairs: {from: assessment}
  kobe:
    title: The Kobe plot
    caption: >-
      The line is the stock's history, and the dots are draws for 2024. Left of the upright line the stock is
      overfished; above the level line it is fished too hard.
    x_range: [0, null]
    y_range: [0, null]
    layers:
      - {kind: mark, x: 1, label: ""}
      - {kind: mark, y: 1, label: ""}
      - {kind: points, from: assessment.draws, x: stock_now, y: harvest_now, label: "2024", colour: grey}
      - {kind: lines, from: assessment.states, x: stock, y: harvest, label: 1990 to 2024}
      - {kind: points, from: assessment.states, where: "mod(time, 10) == 0", x: stock, y: harvest, text: time, label: ""}
    x_label: B / B at MSY
    y_label: Harvest rate / rate at MSY
  risk:
    title: Catch against risk
    kind: lines
    from: collapse.cases
    x: quota
    y: probability
    marker: circle
    y_label: Risk of collapse by 2045

tables:
  estimates:
    title: The priors and the posterior
    from: assessment.estimates
    columns: [parameter, prior, median, lower, upper, ess | .0f, rhat | .3f]
  advice:
    title: Catch against risk
    from: collapse.cases
    columns: {Yearly catch (t): quota, Risk of collapse by 2045: probability | .1%}
