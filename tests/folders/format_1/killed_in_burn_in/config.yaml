name: killed_in_burn_in
target: multivariate_normal([1, 2], [[1, 0.8], [0.8, 2]])
method: hmc
params:
  iterations: 256
  seed: 1
  burn_in: 300
  chains: 8
  thin: 1
  target_acceptance: 0.85
figures:
  format: png
  dpi: 130
