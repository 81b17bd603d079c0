# The best step shrinks as a ridge narrows. `sampler sweep step_and_ridge` draws both at once as heat maps.
constants: {rho: 0.9}
target: multivariate_normal([0, 0], [[1, rho], [rho, 1]])
method: metropolis_hastings
params:
  sigma_q: 1
  iterations: 4000
  seed: 1
sweep:                        # several entries make a grid
  rho: [0, 0.9, 0.99]
  sigma_q: [0.1, 0.5, 2, 10]
