data:
  table: (an object in Python)
  neighbours: (an object in Python)
  time: year
model:
  likelihood:
    name: poisson
  terms:
    shared:
      prior:
        name: icar
        scaled: true
        islands: normal
        levels: true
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
      over: space
      times: null
      centred: false
      knots: 30
      optional: false
      correlated_with: null
      correlation: uniform(-1, 1)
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
      over: space
      times: null
      centred: false
      knots: 30
      optional: false
      correlated_with: null
      correlation: uniform(-1, 1)
    specific:
      prior:
        name: icar
        scaled: true
        islands: normal
        levels: true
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
      over: space
      times: null
      centred: false
      knots: 30
      optional: false
      correlated_with: null
      correlation: uniform(-1, 1)
    trend:
      prior:
        name: rw1
        scaled: true
        cyclic: false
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
      over: time
      times: null
      centred: false
      knots: 30
      optional: true
      correlated_with: null
      correlation: uniform(-1, 1)
    season:
      prior:
        name: rw2
        scaled: true
        cyclic: true
        trend_sd: 2.5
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
      over: season
      times: null
      centred: false
      knots: 30
      optional: true
      correlated_with: null
      correlation: uniform(-1, 1)
    shared_change:
      prior:
      - name: icar
        scaled: true
        islands: normal
        levels: true
      - name: rw1
        scaled: true
        cyclic: false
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
      over:
      - space
      - time
      times: null
      centred: false
      knots: 30
      optional: true
      correlated_with: null
      correlation: uniform(-1, 1)
    change:
      prior:
      - name: icar
        scaled: true
        islands: normal
        levels: true
      - name: rw1
        scaled: true
        cyclic: false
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
      over:
      - space
      - time
      times: null
      centred: false
      knots: 30
      optional: true
      correlated_with: null
      correlation: uniform(-1, 1)
    cell_noise:
      prior:
      - name: iid
        mean: 0.0
        sum_to_zero: false
      - name: iid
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
      over:
      - space
      - time
      times: null
      centred: false
      knots: 30
      optional: true
      correlated_with: null
      correlation: uniform(-1, 1)
  predictors: {}
  mixture: null
  factors: 1
  name: shared
  description: A shared spatial pattern, and a spatial pattern and noise for each outcome
  max_factors: null
inference:
  name: nuts
  chains: 2
  warmup: 100
  draws: 10
  thin: 1
  max_minutes: 20.0
  target_accept: 0.8
  max_depth: 10
  cores: null
seed: 1
device: cpu
# sha256 of the settings 09e5b61c3cec9f210fb75b10382eba9d5cba0bb262c1efbb467cbd7d37b7a31f, of data.nc 1af655823ae38f61247a30845f0e1601b5de3444a3ce9962e51940e83dcf34c9
