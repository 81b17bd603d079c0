name: killed_in_sampling
target:
  data:
    y: [1, 2, 6]
  model: |
    m[3] ~ normal(0, 2)
    y ~ normal(m, 1)
method: parallel_tempering
params:
  iterations: 640
  seed: 1
  burn_in: 50
  chains: 4
  thin: 1
  temperatures: 3
  base: auto
figures:
  format: png
  dpi: 130
