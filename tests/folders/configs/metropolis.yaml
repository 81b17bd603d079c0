target:
  data: three.csv
  model: |
    mu ~ normal(0, 5)
    y ~ normal(mu, 1)
method: metropolis_hastings
params: {sigma_q: 1.4, iterations: 1200, burn_in: 50, chains: 4, seed: 1}
