name: smc
target:
  data: inputs/y.csv
  model: |
    mu ~ normal(0, 5)
    y ~ normal(mu, 1)
method: smc
params:
  iterations: 800
  seed: 1
  particles: 50
  base: auto
figures:
  format: png
  dpi: 130
