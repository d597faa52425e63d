data:
  table: (an object in Python)
  neighbours: (an object in Python)
model:
  likelihood:
    name: poisson
  terms:
    shared:
      prior:
        name: car
        rho: null
        separate: false
        sum_to_zero: false
        diagonal: degree
      loadings:
        name: anchored
        sd: precision_gamma(1, 0.1)
        ratio: normal(0, 10)
      predictor: mean
      factors: null
      outcomes: null
      except_outcomes: null
      min_outcomes: 1
      unless_dispersed: false
      per_component: true
    weight_noise:
      prior:
        name: iid
        mean: 0.0
        sum_to_zero: false
      loadings:
        name: diagonal
        sd: half_normal(1)
      predictor: weights
      factors: null
      outcomes: null
      except_outcomes: null
      min_outcomes: 1
      unless_dispersed: false
      per_component: false
  predictors:
    mean:
      intercept: normal(0, 1)
      coefficients: normal(0, 2.5)
      common: false
      standardise: true
      pooled: true
      intercept_with_offset: true
      per_component: true
    weights:
      intercept: normal(0, 1.5)
      coefficients: normal(0, 1.5)
      common: false
      standardise: true
      pooled: false
      intercept_with_offset: true
      per_component: false
  mixture:
    name: softmax
    components: 2
    membership: cell
  factors: 1
  name: torabi_m1
  description: 'Torabi: a mixture by cell, each component with a shared CAR field with a loading for each
    outcome'
inference:
  name: nuts
  chains: 2
  warmup: 20
  draws: 6
  thin: 1
  max_minutes: 20.0
  target_accept: 0.8
  max_depth: 5
  cores: null
seed: 1
device: cpu
