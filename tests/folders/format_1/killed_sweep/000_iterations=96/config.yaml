name: killed_sweep
target: gamma(3, 2)
method: hmc
params:
  iterations: 96
  seed: 3247884046075857
  burn_in: 30
  chains: 8
  thin: 1
  target_acceptance: 0.85
figures:
  format: png
  dpi: 130
