name: geostatistical
description: "For points: a shared exponential field, and a field and noise for each outcome"
likelihood: poisson
factors: 1
terms:
  shared:
    prior: {name: exponential}
    loadings: {name: free, prior: "normal(0, 1)"}
    min_outcomes: 2
  noise:
    prior: iid
    loadings: {name: diagonal, sd: half_normal(1)}
    unless_dispersed: true
  specific:
    prior: {name: exponential}
    loadings: {name: diagonal, sd: half_normal(1)}
