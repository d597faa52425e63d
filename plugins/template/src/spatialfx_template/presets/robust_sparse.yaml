name: robust_sparse
description: "Measurements with outliers: DAGAR factors with horseshoe loadings"
likelihood: student_t
factors: 1
terms:
  shared:
    prior: {name: dagar}
    loadings: {name: horseshoe}
