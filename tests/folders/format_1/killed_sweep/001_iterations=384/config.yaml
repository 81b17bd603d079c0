name: killed_sweep
target: gamma(3, 2)
method: hmc
params:
  iterations: 384
  seed: 2272685601621238
  burn_in: 30
  chains: 8
  thin: 1
  target_acceptance: 0.85
figures:
  format: png
  dpi: 130
