# The built-in names that no plugin may take. Any other built-in gives way to a plugin of its name,
# which may be older than it: a release must not break a plugin by adding a name. Add none here.
preset: [
  bailey_hewson, bym, bym2, feng_dean_m1, feng_dean_m2, feng_dean_m3, feng_dean_m4, feng_dean_m5,
  feng_dean_m6, feng_dean_m7, feng_dean_m8, feng_dean_zip_m1, feng_dean_zip_m2, feng_dean_zip_m3,
  feng_dean_zip_m4, feng_dean_zip_m5, feng_dean_zip_m6, feng_dean_zip_m7, feng_dean_zip_m8,
  geostatistical, knorr_held_best, leroux, m_model, mcar, mezzetti_decay, mezzetti_fixed,
  mezzetti_wishart, one_factor, shared, torabi_m1, torabi_m2, torabi_m3, torabi_m4, torabi_m5,
  torabi_m6, wang_wall, wang_wall_exponential, wang_wall_iid
  ]
inference engine: [
  nuts, pyro_nuts, svi
  ]
likelihood: [
  binomial, gaussian, hurdle_poisson, matrix_normal, negative_binomial, poisson,
  zero_inflated_negative_binomial, zero_inflated_poisson
  ]
spatial prior: [
  bym, bym2, car, decay, exponential, fixed, gmcar, icar, iid, inverse_wishart, leroux, matern32,
  matern52
  ]
loading structure: [
  anchored, balanced, cholesky, diagonal, equal, free, lower_triangular, masked, matrix_normal,
  square
  ]
mixture: [
  dirichlet, softmax
  ]
