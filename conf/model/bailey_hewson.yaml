name: bailey_hewson
description: "Bailey and Hewson's mixture of factor models"
likelihood: poisson
factors: 1
mixture: {name: dirichlet, components: 2, membership: area}
predictors:
  mean: {intercept_with_offset: false}
terms:
  shared:
    prior: {name: iid, mean: "normal(0, 10)"}
    # A normal whose precision is Gamma(1, 0.01) is this Student t.
    loadings:
      name: lower_triangular
      prior: student_t(2, 0, 0.1)
      first: half_student_t(2, 0.1)
    per_component: true
  noise:
    prior: iid
    loadings: {name: diagonal, sd: "precision_gamma(1, 0.01)"}
    unless_dispersed: true
