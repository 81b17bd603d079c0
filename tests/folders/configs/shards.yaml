# There is enough data for the chains to be split into shards.
target:
  data: digits.csv
  model: |
    mu ~ normal(0, 10)
    log_density += -3 * sum(log(1 + (y - mu)^2 / 45))
method: hmc
params: {iterations: 128, burn_in: 40, chains: 16, seed: 1}
