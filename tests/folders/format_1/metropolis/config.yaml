name: tiny
target:
  data: inputs/y.csv
  model: |
    mu ~ normal(0, 5)
    y ~ normal(mu, 1)
method: metropolis_hastings
params:
  iterations: 1200
  seed: 1
  burn_in: 50
  chains: 4
  thin: 1
  sigma_q: 1.4
figures:
  format: png
  dpi: 130
