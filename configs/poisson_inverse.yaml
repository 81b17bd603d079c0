# Inverse transform sampling of a discrete distribution, whose CDF is a step function.

target: poisson(4)
method: inverse_transform
params:
  seed: 42
