# Each kernel keeps a state of its own, and slice sampling is itself a cycle of kernels.
target: gamma(3, 2)
method: kernel_mixture
params:
  kernels:
    - {method: hmc}
    - {method: slice}
    - {method: metropolis_hastings}
    - {method: metropolis_hastings, params: {proposal: "lognormal(log(x), 0.7)"}}
  iterations: 705
  thin: 4
  burn_in: 100
  chains: 8
  seed: 1
