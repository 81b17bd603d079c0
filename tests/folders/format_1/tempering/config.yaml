name: tempering
target: two_bumps
method: parallel_tempering
params:
  iterations: 256
  seed: 1
  burn_in: 60
  chains: 8
  thin: 1
  temperatures: 3
  base: auto
figures:
  format: png
  dpi: 130
