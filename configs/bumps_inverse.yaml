# Inverse transform sampling of a density typed as a formula, with no normalising constant.
#
# The CDF is found by quadrature and inverted numerically. The run reports the error of that inverse,
# and the logarithm of the missing constant.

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

expect:                       # your own checks: a miss makes the exit code 3
  x: {mean: 1.2537, max_mcse: 0.005}
