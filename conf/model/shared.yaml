defaults: [one_factor, _self_]
name: shared
description: "A shared spatial pattern, and a spatial pattern and noise for each outcome"
terms:
  shared:
    min_outcomes: 2
  specific:
    prior: {name: icar, scaled: true}
    loadings: {name: diagonal, sd: half_normal(1)}
