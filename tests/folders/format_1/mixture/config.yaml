name: mixture
target: gamma(3, 2)
method: kernel_mixture
params:
  iterations: 705
  seed: 1
  burn_in: 100
  chains: 8
  thin: 4
  kernels:
  - method: hmc
    params: {}
    weight: 1
  - method: slice
    params: {}
    weight: 1
  - method: metropolis_hastings
    params: {}
    weight: 1
  - method: metropolis_hastings
    params:
      proposal: lognormal(log(x), 0.7)
    weight: 1
figures:
  format: png
  dpi: 130
