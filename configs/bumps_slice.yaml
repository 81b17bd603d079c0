# Slice sampling: no step size to choose, and no rejections.

target: two_bumps
method: slice
params:
  iterations: 2000
  burn_in: 200
  seed: 42
