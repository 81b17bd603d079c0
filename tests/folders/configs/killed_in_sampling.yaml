target:
  data: {y: [1, 2, 6]}
  model: |
    m[3] ~ normal(0, 2)
    y ~ normal(m, 1)
method: parallel_tempering
params: {temperatures: 3, iterations: 640, burn_in: 50, chains: 4, seed: 1}
