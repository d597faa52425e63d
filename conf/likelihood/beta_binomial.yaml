name: beta_binomial
