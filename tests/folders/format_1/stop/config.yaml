name: stop
target: gamma(3, 2)
method: hmc
params:
  iterations: 256
  seed: 1
  burn_in: 60
  chains: 4
  thin: 1
  target_acceptance: 0.85
stop:
  mcse: 0.02
figures:
  format: png
  dpi: 130
