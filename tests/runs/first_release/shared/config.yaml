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
      min_outcomes: 2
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
    specific:
      prior:
        name: icar
        scaled: true
        islands: normal
      loadings:
        name: diagonal
        sd: half_normal(1)
      predictor: mean
      factors: null
      outcomes: null
      except_outcomes: null
      min_outcomes: 1
      unless_dispersed: false
      per_component: false
  predictors: {}
  mixture: null
  factors: 1
  name: shared
  description: A shared spatial pattern, and a spatial pattern and noise for each outcome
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
