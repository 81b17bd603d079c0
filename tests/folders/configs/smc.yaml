target:
  data: y.csv
  model: |
    mu ~ normal(0, 5)
    y ~ normal(mu, 1)
method: smc
params: {iterations: 800, particles: 50, seed: 1}
