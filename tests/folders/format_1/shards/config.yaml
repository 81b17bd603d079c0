name: shards
target:
  data: inputs/digits.csv
  model: |
    mu ~ normal(0, 10)
    log_density += -3 * sum(log(1 + (y - mu)^2 / 45))
method: hmc
params:
  iterations: 128
  seed: 1
  burn_in: 40
  chains: 16
  thin: 1
  target_acceptance: 0.85
figures:
  format: png
  dpi: 130
