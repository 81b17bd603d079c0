name: gibbs
target:
  model: |
    a ~ normal(0, 2)
    b ~ gamma(3, 2)
    c ~ logistic(1, 1)
    y ~ normal(a, 1)
  data:
    y: [1, 2]
method: gibbs
params:
  iterations: 717
  seed: 1
  burn_in: 50
  chains: 4
  thin: 3
  scan: systematic
  updates:
    b: slice
    c: arms
figures:
  format: png
  dpi: 130
