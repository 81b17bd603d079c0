# Slice sampling, which needs no step size and moves at every iteration.

target: two_bumps
method: slice
params:
  iterations: 2000
  burn_in: 200
  seed: 42
