name: hmc
target: gamma(3, 2)
method: hmc
params:
  iterations: 256
  seed: 1
  burn_in: 60
  chains: 8
  thin: 1
  target_acceptance: 0.85
figures:
  format: png
  dpi: 130
