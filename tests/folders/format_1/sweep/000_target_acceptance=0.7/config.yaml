name: sweep
target: gamma(3, 2)
method: hmc
params:
  iterations: 128
  seed: 3247884046075857
  burn_in: 30
  chains: 8
  thin: 1
  target_acceptance: 0.7
figures:
  format: png
  dpi: 130
