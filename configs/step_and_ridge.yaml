# A sweep over two settings: the best Metropolis-Hastings step size shrinks as the correlation grows.
#
# `sampler sweep step_and_ridge` runs every combination, and draws the results as heat maps.

constants: {rho: 0.9}
target: multivariate_normal([0, 0], [[1, rho], [rho, 1]])
method: metropolis_hastings
params:
  sigma_q: 1
  iterations: 4000
  seed: 1
sweep:                        # every combination of these values is run
  rho: [0, 0.9, 0.99]
  sigma_q: [0.1, 0.5, 2, 10]
