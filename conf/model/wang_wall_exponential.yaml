defaults: [wang_wall_iid, _self_]
name: wang_wall_exponential
description: "Wang and Wall's common spatial factor, with exponential covariance"
terms:
  shared:
    prior: {name: exponential, sum_to_zero: true}
