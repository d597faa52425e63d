name: mezzetti_wishart
description: "Mezzetti's separable factor model, with an inverse Wishart spatial correlation"
likelihood: {name: matrix_normal, variance: "inverse_gamma(0.1, 0.1)"}
factors: 1
predictors:
  mean: {intercept: null}  # the outcomes are centred
terms:
  shared:
    prior: {name: inverse_wishart}
    # The paper's `mean: training` would put whatever a quarter of the rows show into the result.
    loadings: {name: matrix_normal, mean: zero}
