# Inverse transform sampling of a density written as a formula, without its normalising constant.
#
# The CDF is computed by numerical integration and inverted numerically. The run reports the error of that
# inverse, and the log of the normalising constant.

target:
  density: 0.3*exp(-(x-0.3)^2) + 0.7*exp(-(x-2)^2/0.3)
method: inverse_transform
params:
  iterations: 200000
  seed: 42

constants:
  threshold: 2.5
quantities:
  above: x > threshold
quantiles: [0.99]

expect:                       # your own assertions: if one fails, the exit code is 3
  x: {mean: 1.2537, max_mcse: 0.005}
