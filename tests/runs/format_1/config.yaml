data:
  table: (an object in Python)
  neighbours: (an object in Python)
model:
  likelihood:
    name: poisson
  terms:
    shared:
      prior:
        name: icar
        scaled: true
        islands: normal
      loadings:
        name: free
        prior: normal(0, 1)
      predictor: mean
      factors: null
      outcomes: null
      except_outcomes: null
      min_outcomes: 1
      unless_dispersed: false
      per_component: false
    noise:
      prior:
        name: iid
        mean: 0.0
        sum_to_zero: false
      loadings:
        name: diagonal
        sd: half_normal(1)
      predictor: mean
      factors: null
      outcomes: null
      except_outcomes: null
      min_outcomes: 1
      unless_dispersed: true
      per_component: false
  predictors: {}
  mixture: null
  factors: 1
  name: one_factor
  description: One shared spatial pattern, and noise for each outcome
inference:
  name: nuts
  chains: 2
  warmup: 100
  draws: 20
  thin: 1
  max_minutes: 20.0
  target_accept: 0.8
  max_depth: 10
  cores: null
seed: 1
device: cpu
