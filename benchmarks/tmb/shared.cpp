// The preset `shared` for Poisson counts, with spatialfx's default priors.
//
// The log risks are themselves random effects, so that sdreport gives their sds from the sparse
// inverse of the Hessian. Zero sums would make that Hessian dense. Instead Q has a slight ridge,
// and the intercepts take up the fields' levels.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(observed);
  DATA_MATRIX(expected);
  DATA_SPARSE_MATRIX(Q);
  PARAMETER_VECTOR(loading);
  PARAMETER_VECTOR(log_specific_sd);
  PARAMETER_VECTOR(log_noise_sd);
  PARAMETER_VECTOR(intercept);
  PARAMETER_VECTOR(shared);
  PARAMETER_MATRIX(specific);
  PARAMETER_MATRIX(log_risk);

  vector<Type> specific_sd = exp(log_specific_sd), noise_sd = exp(log_noise_sd);
  Type log_density = sum(dnorm(loading, Type(0), Type(1), true));
  log_density += sum(dnorm(intercept, Type(0), Type(10), true));
  log_density += sum(dnorm(specific_sd, Type(0), Type(1), true)) + sum(log_specific_sd);
  log_density += sum(dnorm(noise_sd, Type(0), Type(1), true)) + sum(log_noise_sd);

  // Q has no parameters, so its determinant is left out.
  log_density -= 0.5 * (shared * (Q * shared.matrix()).array()).sum();
  for (int j = 0; j < observed.cols(); j++) {
    vector<Type> own = specific.col(j), eta = log_risk.col(j);
    vector<Type> counts = observed.col(j), offset = expected.col(j);
    vector<Type> mean = intercept(j) + loading(j) * shared + specific_sd(j) * own;
    log_density -= 0.5 * (own * (Q * own.matrix()).array()).sum();
    log_density += sum(dnorm(eta, mean, noise_sd(j), true));
    log_density += (counts * eta - offset * exp(eta)).sum();
  }
  return -log_density;
}
