# A random choice between two updates: short steps explore a mode, and long steps cross between modes.

target: two_gaussians
method: kernel_mixture
params:
  kernels:
    - {method: metropolis_hastings, params: {sigma_q: 0.5}, weight: 0.3}
    - {method: metropolis_hastings, params: {sigma_q: 6}, weight: 0.7}
  seed: 42
