name: wang_wall_iid
description: "Wang and Wall's common factor, without spatial correlation"
likelihood: poisson
factors: 1
predictors:
  mean: {intercept: "normal(0, 316.228)", intercept_with_offset: false}  # a variance of 1e5
terms:
  shared:
    prior: {name: iid, sum_to_zero: true}
    loadings: {name: free, prior: "normal(0, 316.228)"}
