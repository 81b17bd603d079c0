# Gibbs sampling updates one variable at a time, so it slows down as the variables become correlated.
#
# Compare several correlations with `sampler sweep correlated_gibbs`.

constants:
  rho: 0.9
target:
  variables: [x, y]
  mixture:
    - mean: [0, 0]
      covariance: [[1, rho], [rho, 1]]
method: gibbs
params:
  scan: systematic            # or random
  start: [-2.5, 2.5]
  iterations: 3000
  seed: 42

sweep:
  rho: [0, 0.5, 0.9, 0.99]
