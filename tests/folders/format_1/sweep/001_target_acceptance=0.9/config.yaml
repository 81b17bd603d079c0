name: sweep
target: gamma(3, 2)
method: hmc
params:
  iterations: 128
  seed: 2272685601621238
  burn_in: 30
  chains: 8
  thin: 1
  target_acceptance: 0.9
figures:
  format: png
  dpi: 130
